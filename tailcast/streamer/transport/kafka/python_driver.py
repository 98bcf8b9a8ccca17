"""The driver that is always there: kafka-python."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors
from kafka.partitioner.default import murmur2

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.connection import client_settings
from tailcast.streamer.transport.kafka.driver import Fetched, GroupOffset, OutOfRangeError


def consumer(settings: Kafka, **more: Any) -> Any:
    # The defaults would commit by themselves, read aborted records, and skip lost ones in silence.
    safe = {
        "enable_auto_commit": False,
        "isolation_level": "read_committed",
        "auto_offset_reset": "none",
        "allow_auto_create_topics": False,
        "fetch_max_wait_ms": 100,
        "metrics_enabled": False,
    }
    return KafkaConsumer(**client_settings(settings) | safe | more)


class PythonDriver:
    name = "kafka-python"
    failure: type[Exception] = errors.KafkaError

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings

    def reader(self, topic: str) -> "_Reader":
        return _Reader(consumer(self._settings, retry_backoff_ms=10), topic)

    def writer(self, transactional_id: str | None, timeout_seconds: int) -> "_Writer":
        return _Writer(
            KafkaProducer(
                **client_settings(self._settings),
                transactional_id=transactional_id,
                enable_idempotence=True,
                transaction_timeout_ms=1000 * timeout_seconds,
                allow_auto_create_topics=False,
                linger_ms=50,
                batch_size=512 * 1024,
                retry_backoff_ms=5,
                metrics_enabled=False,
            )
        )


class _Reader:
    def __init__(self, client: Any, topic: str) -> None:
        self._client, self._topic = client, topic
        self._offsets: dict[Any, int] = {}

    def seek(self, offsets: Mapping[int, int]) -> None:
        self._offsets = {TopicPartition(self._topic, partition): offset for partition, offset in offsets.items()}
        self._client.assign(list(self._offsets))
        for where, offset in self._offsets.items():
            self._client.seek(where, offset)

    def read(self, most: int, seconds: float) -> dict[int, Fetched]:
        try:
            polled = self._client.poll(timeout_ms=1000 * seconds, max_records=most)
        except errors.OffsetOutOfRangeError:
            raise OutOfRangeError from None
        found = {}
        for where, before in self._offsets.items():
            if (reached := self._client.position(where, timeout_ms=0)) > before:
                records = polled.get(where, ())
                self._offsets[where] = reached
                found[where.partition] = Fetched(
                    [record.key for record in records],
                    [record.value for record in records],
                    [record.offset for record in records],
                    [record.timestamp for record in records],
                    reached,
                )
        return found

    def close(self) -> None:
        self._client.close()


@lru_cache(maxsize=1 << 17)
def _hash(key: str) -> int:
    return murmur2(key.encode()) & 0x7FFFFFFF


class _Writer:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: list[Any] = []

    def claim(self) -> None:
        self._client.init_transactions()

    def begin(self) -> None:
        self._client.begin_transaction()

    def send(self, topic: str, messages: Sequence[Message], partition: int | None = None) -> None:
        if not messages:
            return
        # The client's own partitioner hashes each key anew, in Python.
        count, send = len(self._client.partitions_for(topic)), self._client.send
        self._sent += [
            send(topic, value, partition=partition)
            if key is None
            else send(topic, value, key.encode(), partition=_hash(key) % count if partition is None else partition)
            for key, value in messages
        ]

    def flush(self) -> None:
        """The client's `flush` only logs a failure, so each send is checked."""
        sent, self._sent = self._sent, []
        self._client.flush()
        for future in sent:
            if not future.succeeded():
                future.get()

    def commit(self, offset: GroupOffset | None = None) -> None:
        self.flush()
        if offset:
            where, value = TopicPartition(offset.topic, offset.partition), (offset.offset, offset.metadata, -1)
            self._client.send_offsets_to_transaction({where: OffsetAndMetadata(*value)}, offset.group)
        self._client.commit_transaction()

    def close(self) -> None:
        self._client.close(timeout=1)
