"""The marks of a pipeline whose output is a topic. Each task's are in the partition of its own number."""

import time
from collections.abc import Generator
from contextlib import closing, suppress

from kafka import errors

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, POLL_SECONDS
from tailcast.streamer.transport.kafka.calls import PATIENCE_SECONDS, close_all
from tailcast.streamer.transport.kafka.cluster import EVERY_RECORD, Cluster
from tailcast.streamer.transport.kafka.driver import Reader
from tailcast.streamer.transport.kafka.names import Names

# A backtest of the topic needs every mark for as long as the input has the records around it.
MARK_SETTINGS = EVERY_RECORD | {"retention.ms": "-1"}
_SETTLING_SECONDS = 10.0
_FIRST_STRETCH = 200


def create_mark_topic(cluster: Cluster, names: Names, partitions: int) -> bool:
    """Create it, or add partitions to it. Return whether it had to be created."""

    assert names.marks

    def extend() -> None:
        with suppress(errors.InvalidPartitionsError):  # Another worker has just done so.
            cluster.admin.create_partitions({names.marks: partitions})

    created = cluster.ensure_topic(names.marks, partitions, MARK_SETTINGS, like=names.input)
    if (found := cluster.describe(names.marks)) and found.partitions < partitions:
        cluster.ask(extend)
    return created


def newest_marks(settings: Kafka, topic: str, partition: int, last_number: int) -> Generator[bytes, None, None]:
    """The newest first. The topic is read backwards in growing stretches, since a recovery needs only the last few."""
    with closing(Cluster(settings)) as cluster:
        if (found := cluster.describe(topic)) is None or partition >= found.partitions:
            return
        first = cluster.first_offsets(topic, [partition])[partition]
        reader = cluster.reader(topic)
        try:
            # A commit's records can become readable a moment after its offsets do.
            settled_at = time.monotonic() + _SETTLING_SECONDS
            while True:
                end = cluster.end_offsets(topic, [partition])[partition]
                start = max(end - _FIRST_STRETCH, first)
                keys, marks = _read(cluster, reader, topic, partition, range(start, end))
                if any(int(key) >= last_number for key in keys if key.isdigit()) or time.monotonic() > settled_at:
                    break
                time.sleep(POLL_SECONDS)
            yield from reversed(marks)
            while start > first:
                stretch = range(max(start - 4 * (end - start), first), start)
                yield from reversed(_read(cluster, reader, topic, partition, stretch)[1])
                start = stretch.start
        finally:
            close_all(reader)


def _read(
    cluster: Cluster, reader: Reader, topic: str, partition: int, offsets: range
) -> tuple[list[bytes], list[bytes]]:
    """The keys and the values."""
    keys, values = [], []
    offset, moved_at = offsets.start, time.monotonic()
    with cluster.translating():
        reader.seek({partition: offset})
        while offset < offsets.stop:
            if fetched := reader.read(BATCH_RECORDS, POLL_SECONDS).get(partition):
                offset, moved_at = fetched.end, time.monotonic()
                for key, value, at in zip(fetched.keys, fetched.values, fetched.offsets, strict=True):
                    if key and value and at in offsets:
                        keys.append(key)
                        values.append(value)
            elif time.monotonic() - moved_at > PATIENCE_SECONDS:
                raise UnavailableError(f"Kafka at {cluster.name} does not serve partition {partition} of {topic!r}")
    return keys, values
