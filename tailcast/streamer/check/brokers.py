"""The brokers: the connection, and the settings that a pipeline depends on."""

from contextlib import closing, suppress

from kafka.admin import ConfigResource

from tailcast.streamer.check.findings import Findings, could_not_check, failed, passed, warning
from tailcast.streamer.config.kafka import Kafka, SchemaRegistry
from tailcast.streamer.core.errors import DeniedError, TailcastError
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.connection import security_protocol
from tailcast.streamer.transport.kafka.registry import open_registry

_INTERNAL_TOPICS = {
    "offsets.topic.replication.factor": "the committed offsets",
    "transaction.state.log.replication.factor": "the state of transactions",
}


def check_broker(settings: Kafka) -> Findings:
    with closing(Cluster(settings)) as cluster:
        brokers = cluster.ask(cluster.admin.describe_cluster)["brokers"]
        count = len(brokers)
        yield passed(
            f"Kafka at {cluster.name} answers: {count} broker{'s' * (count != 1)}, "
            f"{security_protocol(settings)}, driver {cluster.driver.name}"
        )
        found = _broker_settings(cluster, brokers[0]["broker_id"])
    if settings.sasl and settings.sasl.mechanism in ("PLAIN", "OAUTHBEARER") and not settings.tls:
        secret = "password" if settings.sasl.mechanism == "PLAIN" else "token"
        yield warning(f"SASL {settings.sasl.mechanism} without `tls` sends the {secret} in the clear")
    if settings.replication and settings.replication > count:
        yield failed(TailcastError(f"kafka.replication is {settings.replication}, and {count} brokers are running"))
    if not found:
        yield could_not_check("the broker's limits on sessions, and its own topics", "DescribeConfigs on the cluster")
        return
    least = int(found.get("group.min.session.timeout.ms") or 0) / 1000
    most = int(found.get("group.max.session.timeout.ms") or 1_800_000) / 1000
    if not least <= settings.session_seconds <= most:
        yield failed(
            TailcastError(
                f"kafka.session_seconds is {settings.session_seconds:g}, and the broker allows {least:g} to {most:g}"
            )
        )
    for key, what in _INTERNAL_TOPICS.items():
        if count > 1 and found.get(key) == "1":
            yield warning(f"the cluster keeps one copy of {what} ({key}), so losing one broker stops the pipelines")


def check_registry(settings: SchemaRegistry) -> Findings:
    registry = open_registry(settings)
    registry.greet()
    yield passed(f"{registry.name} answers")
    if (settings.username or settings.token_file) and not settings.url.startswith("https:"):
        yield warning(f"the login to {registry.name} is sent in the clear; use https://")


def _broker_settings(cluster: Cluster, broker: int) -> dict[str, str]:
    """Empty where this client may not see them."""
    resource = ConfigResource("BROKER", str(broker))
    with suppress(DeniedError):
        found = cluster.ask(lambda: cluster.admin.describe_configs([resource], config_filter="all"))
        return {key: entry["value"] for key, entry in found["broker"][str(broker)].items()}
    return {}
