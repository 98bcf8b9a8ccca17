"""Giving each client those settings of `kafka.client` that it knows, under its own names."""

from collections.abc import Mapping
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UsageError

_PYTHON_CLIENTS = (KafkaAdminClient, KafkaConsumer, KafkaProducer)


def for_python_client(settings: Kafka, client: Any) -> dict[str, Any]:
    """`client` is one of kafka-python's three classes."""
    defaults: Mapping[str, Any] = client.DEFAULT_CONFIG
    found = {}
    for name, value in settings.client.items():
        if (key := name.replace(".", "_")) in defaults:
            found[key] = _like_default(name, value, defaults[key])
    return found


def unknown_to_python(settings: Kafka) -> list[str]:
    known = {key for client in _PYTHON_CLIENTS for key in client.DEFAULT_CONFIG}
    return [name for name in settings.client if name.replace(".", "_") not in known]


def _like_default(name: str, value: Any, default: Any) -> Any:
    """Other clients take every value as text, and kafka-python fails late on one that is not of its type."""
    if name == "compression.type":
        if value not in ("none", "gzip", "snappy", "lz4", "zstd"):
            raise UsageError("kafka.client: `compression.type` should be none, gzip, snappy, lz4 or zstd")
        return None if value == "none" else value
    if isinstance(default, bool):
        if str(value).lower() not in ("true", "false"):
            raise UsageError(f"kafka.client: `{name}` should be true or false")
        return str(value).lower() == "true"
    if isinstance(default, int | float):
        if not str(value).isdecimal():
            raise UsageError(f"kafka.client: `{name}` should be a whole number")
        return int(value)
    return value
