"""The driver that is always there: kafka-python."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.client_settings import for_python_client, unknown_to_python
from tailcast.streamer.transport.kafka.connection import client_settings
from tailcast.streamer.transport.kafka.driver import BATCH_BYTES, Fetched, GroupOffset, OutOfRangeError
from tailcast.streamer.transport.kafka.python_fixes import KNOWN_RELEASE, mend_producer
from tailcast.streamer.transport.kafka.record_batches import Outgoing
from tailcast.streamer.transport.partitioners import murmur2_hash

if KNOWN_RELEASE:
    from tailcast.streamer.transport.kafka import python_batches

# So few messages are sent sooner one by one than as a batch.
_FEW = 2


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
    return KafkaConsumer(**client_settings(settings) | safe | for_python_client(settings, KafkaConsumer) | more)


class PythonDriver:
    """Makes readers and writers with kafka-python."""

    name = "kafka-python"
    failure: type[Exception] = errors.KafkaError

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        if unknown := unknown_to_python(settings):
            raise UsageError(f"kafka.client: kafka-python has no setting `{unknown[0]}`")

    def reader(self, topic: str) -> "_Reader":
        return _Reader(consumer(self._settings, retry_backoff_ms=10), topic)

    def writer(self, transactional_id: str | None, timeout_seconds: int) -> "_Writer":
        writing = {
            "transactional_id": transactional_id,
            "enable_idempotence": True,
            "transaction_timeout_ms": 1000 * timeout_seconds,
            "allow_auto_create_topics": False,
            "linger_ms": 50,
            "batch_size": BATCH_BYTES,
            "retry_backoff_ms": 5,
            "metrics_enabled": False,
        }
        given = for_python_client(self._settings, KafkaProducer)
        return _Writer(KafkaProducer(**client_settings(self._settings) | writing | given))


class _Reader:
    def __init__(self, client: Any, topic: str) -> None:
        self._client, self._topic = client, topic
        self._offsets: dict[Any, int] = {}
        if KNOWN_RELEASE:
            python_batches.read_whole_batches(client)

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
            if (reached := self._position(where)) > before:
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

    def _position(self, where: Any) -> int:
        if KNOWN_RELEASE:  # Each call of `position` looks at every partition.
            return self._client._subscription.assignment[where].position.offset
        return self._client.position(where, timeout_ms=0)


@lru_cache(maxsize=1 << 17)
def _hash(key: str) -> int:
    return murmur2_hash(key.encode())


class _Writer:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._sent: list[Any] = []
        mend_producer(client)

    def claim(self) -> None:
        self._client.init_transactions()

    def begin(self) -> None:
        self._client.begin_transaction()

    def send(self, topic: str, messages: Sequence[Message], partition: int | None = None) -> None:
        if not messages:
            return
        for number, own in self._by_partition(topic, messages, partition).items():
            can_fill = KNOWN_RELEASE and number is not None and len(own) > _FEW
            outgoing = Outgoing.of(own) if can_fill else None
            at = 0
            while at < len(own):
                key = own[at].key
                self._sent.append(
                    self._client.send(topic, own[at].value, None if key is None else key.encode(), partition=number)
                )
                at += 1
                if outgoing:
                    at += python_batches.fill_batch(self._client, TopicPartition(topic, number), outgoing, at)

    def _by_partition(
        self, topic: str, messages: Sequence[Message], partition: int | None
    ) -> Mapping[int | None, Sequence[Message]]:
        """The client's own partitioner hashes each key every time, in Python. It is left those without a key."""
        count = len(self._client.partitions_for(topic))
        if partition is not None or count == 1:
            return {partition or 0: messages}
        by_partition = defaultdict(list)
        for message in messages:
            by_partition[None if message.key is None else _hash(message.key) % count].append(message)
        return by_partition

    def flush(self) -> None:
        """The client's `flush` only logs a failure, so each send is checked."""
        sent, self._sent = self._sent, []
        self._client.flush()
        for future in sent:
            if not future.succeeded():
                future.get()

    def commit(self, offsets: Sequence[GroupOffset] = ()) -> None:
        self.flush()
        if offsets:
            by_partition = {
                TopicPartition(each.topic, each.partition): OffsetAndMetadata(each.offset, each.metadata, -1)
                for each in offsets
            }
            self._client.send_offsets_to_transaction(by_partition, offsets[0].group)
        self._client.commit_transaction()

    def close(self) -> None:
        self._client.close(timeout=1)
