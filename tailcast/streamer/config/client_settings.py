"""The `kafka.client` table: settings that are passed to the Kafka client, unless they would break the guarantee."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

ClientValue = bool | int | float | str

# Patterns of names, in the spellings of librdkafka, kafka-python and the Java client, with why each is refused.
_REFUSED = {
    "*password* *secret* *jaas* ssl.key.pem": "a secret is never written in the config; see `password_env`",
    "acks request.required.acks enable.idempotence enable.gapless.guarantee *retries delivery.report.only.error": (
        "output could be lost or doubled"
    ),
    "transactional.id": "each worker's transactional id is how an old owner is fenced; `kafka.group` sets its start",
    "isolation.level": "aborted records would be read",
    "enable.auto.* auto.commit.*": "offsets must be committed in the same transaction as the output",
    "auto.offset.reset": "lost input would be skipped in silence; `input.start` says where a new pipeline starts",
    "check.crcs": "damaged records would be read",
    "enable.partition.eof queue.buffering.max.messages queue.buffering.max.kbytes batch.size": (
        "tailcast's batches depend on it"
    ),
    "partitioner*": "a series' forecasts could move to another partition, and lose their order",
    "allow.auto.create.topics": "a topic could be created with the wrong settings",
    "*serializer": "tailcast reads and writes the bytes itself",
    "group.* partition.assignment.strategy": "tailcast manages the group; see `kafka.group`",
    "session.timeout.ms heartbeat.interval.ms max.poll.interval.ms": "it follows from `kafka.session_seconds`",
    "bootstrap.servers metadata.broker.list": "give `kafka.brokers`",
    "security.protocol sasl.* ssl.context ssl.check.hostname ssl.endpoint.* enable.ssl.* ssl.ca* ssl.cert* ssl.key*": (
        "give `kafka.tls` and `kafka.sasl`, which apply to every connection"
    ),
}


def checked_client_settings(given: Any) -> dict[str, ClientValue]:
    """By their names with dots. No message quotes a value, which may be a secret."""
    if not isinstance(given, dict):
        raise ValueError("should be a table of the client's settings")
    settings = dict(_flattened(given, ""))
    for name, value in settings.items():
        for patterns, reason in _REFUSED.items():
            if any(fnmatchcase(name.removeprefix("topic."), pattern) for pattern in patterns.split()):
                raise ValueError(f"`{name}` cannot be set: {reason}")
        if not isinstance(value, ClientValue):
            raise ValueError(f"`{name}` should be text, a number, true or false")
    return settings


def _flattened(table: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads `linger.ms = 5`, without quotes, as a table within a table."""
    for key, value in table.items():
        name = prefix + key.lower().replace("_", ".")
        if isinstance(value, dict):
            yield from _flattened(value, f"{name}.")
        else:
            yield name, value
