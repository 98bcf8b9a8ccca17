"""The broker, and the settings of a pipeline's topics."""

from contextlib import closing

from tailcast.streamer.check.findings import Findings, failed, passed, warning
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import DeniedError, TailcastError
from tailcast.streamer.transport.kafka.calls import close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.connection import security_protocol
from tailcast.streamer.transport.kafka.driver import BATCH_BYTES
from tailcast.streamer.transport.kafka.group import members
from tailcast.streamer.transport.kafka.mirror import STATE_SETTINGS
from tailcast.streamer.transport.kafka.names import names_of
from tailcast.streamer.transport.kafka.sink import create_outputs

_DAY_SECONDS = 86_400
_LEAST_MESSAGE_BYTES = BATCH_BYTES + 1000


def check_broker(settings: Kafka) -> Findings:
    with closing(Cluster(settings)) as cluster:
        count = len(cluster.ask(cluster.admin.describe_cluster)["brokers"])
        yield passed(
            f"Kafka at {cluster.name} answers: {count} broker{'s' * (count != 1)}, "
            f"{security_protocol(settings)}, driver {cluster.driver.name}"
        )
    if settings.sasl and settings.sasl.mechanism == "PLAIN" and not settings.tls:
        yield warning("SASL PLAIN without `tls` sends the password in the clear")


def check_retention(settings: Kafka, topic: str, snapshot_seconds: float) -> Findings:
    with closing(Cluster(settings)) as cluster:
        found = cluster.topic_settings(topic)
    seconds, size = int(found.get("retention.ms", -1)) / 1000, int(found.get("retention.bytes", -1))
    # Recovery may have to start from the older of two snapshots, after the group has noticed the failure.
    needed = 2 * snapshot_seconds + settings.session_seconds
    if seconds < 0:
        yield passed(f"topic {topic!r} has no limit of retention time")
    elif seconds < needed:
        yield failed(
            TailcastError(
                f"topic {topic!r} has a retention of {_span(seconds)}, and a recovery may need the last "
                f"{_span(needed)}: two snapshot intervals and a session. Lengthen retention.ms, or shorten "
                "snapshot_seconds"
            )
        )
    elif seconds < _DAY_SECONDS:
        yield warning(f"topic {topic!r} has a retention of {_span(seconds)}; a longer outage loses input")
    else:
        yield passed(f"topic {topic!r} has a retention of {_span(seconds)}, and a recovery needs {_span(needed)}")
    if size >= 0:
        yield warning(f"topic {topic!r} keeps {size:,} bytes a partition (retention.bytes), so a burst shortens that")


def check_outputs(settings: Kafka, pipeline: Pipeline, partitions: int | None) -> Findings:
    """`partitions` is the input's, or None while something is wrong: no topic is created then."""
    names = names_of(settings, pipeline)
    with closing(Cluster(settings)) as cluster:
        created = create_outputs(cluster, names, partitions) if partitions else []
        for topic in (names.forecasts, names.dead_letters):
            if cluster.describe(topic) is None:
                yield passed(f"output topic {topic!r} is yet to be created")
            elif int(cluster.topic_settings(topic)["max.message.bytes"]) < _LEAST_MESSAGE_BYTES:
                yield failed(TailcastError(f"output topic {topic!r} cannot take a batch; raise its max.message.bytes"))
            elif cluster.is_compacted(topic):
                yield warning(f"output topic {topic!r} is compacted, so it keeps one record of each series")
            else:
                yield passed(f"output topic {topic!r} {'was created' if topic in created else 'exists'}")
        if settings.mirror:
            yield from _check_mirror(cluster, names.state, partitions)
        # Under the pipeline's own prefix, which is how access is granted, and yet no task's id.
        close_all(cluster.writer(f"{names.group}.check"))
        running = len(members(cluster, names.group))
        yield passed(
            f"transactions work, and group {names.group!r} has {running} running process{'es' * (running != 1)}"
        )


def _check_mirror(cluster: Cluster, topic: str, partitions: int | None) -> Findings:
    try:
        created = bool(partitions) and cluster.ensure_topic(topic, partitions or 1, STATE_SETTINGS)
        found = cluster.topic_settings(topic) if cluster.describe(topic) else None
    except DeniedError as error:
        yield warning(f"snapshots cannot be mirrored, so a takeover replays the whole input: {error}")
        return
    if found is None:
        yield passed(f"state topic {topic!r} is yet to be created")
    elif found.get("cleanup.policy") != "compact":
        yield warning(f"state topic {topic!r} lets the last snapshot expire; set cleanup.policy=compact")
    elif int(found["max.message.bytes"]) < _LEAST_MESSAGE_BYTES:
        yield failed(TailcastError(f"state topic {topic!r} cannot take a chunk; raise its max.message.bytes to 1 MB"))
    else:
        yield passed(f"state topic {topic!r} {'was created' if created else 'exists'}, and is compacted")


def _span(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((_DAY_SECONDS, "days"), (3600, "hours"), (60, "minutes"), (0, "seconds"))
        if seconds >= 2 * size
    )
    return f"{seconds / (size or 1):.4g} {unit}"
