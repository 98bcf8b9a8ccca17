"""Reading what has been published, from its start: every partition of a topic, or a file of JSON lines."""

import time
from collections.abc import Generator
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from tailcast.streamer.config.endpoints import Endpoint
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, POLL_SECONDS

_BLOCK_BYTES = 1 << 20
_RECOUNT_SECONDS = 10.0


class Arrived(NamedTuple):
    """Some committed records of one partition."""

    partition: int
    records: list[bytes]
    times: list[float]  # when each was written, in seconds since 1970


Round = tuple[list[Arrived], int]
"""What has come, and how many records or bytes are still to be read."""


def follow(kafka: Kafka | None, endpoint: Endpoint) -> Generator[Round, None, None]:
    """Never ends, and waits only briefly for each round. It joins no group and creates nothing.

    It raises `UnavailableError`, or returns if the file or topic was replaced. All must then be read again.
    """
    if endpoint.file:
        return _follow_file(endpoint.file)
    assert kafka and endpoint.topic
    return _follow_topic(kafka, endpoint.topic)


def _follow_file(path: Path) -> Generator[Round, None, None]:
    offset, identity = 0, None
    while True:
        lines, found = [], path.stat() if path.exists() else None
        if offset and (found is None or found.st_size < offset or found.st_ino != identity):
            return
        if found and found.st_size > offset:
            with path.open("rb") as file:
                file.seek(offset)
                lines = [line for line in file.readlines(_BLOCK_BYTES) if line.endswith(b"\n")]
            offset, identity = offset + sum(map(len, lines)), found.st_ino
        if found and lines:
            yield [Arrived(0, [line.rstrip() for line in lines], [found.st_mtime] * len(lines))], found.st_size - offset
        else:
            time.sleep(POLL_SECONDS)
            yield [], 0


def _follow_topic(kafka: Kafka, topic: str) -> Generator[Round, None, None]:
    from tailcast.streamer.transport.kafka.cluster import Cluster
    from tailcast.streamer.transport.kafka.driver import OutOfRangeError

    with closing(Cluster(kafka)) as cluster:
        while (found := cluster.describe(topic)) is None:  # No worker has started yet.
            time.sleep(10 * POLL_SECONDS)
            yield [], 0
        offsets = cluster.first_offsets(topic, range(found.partitions))
        ends, counted_at = cluster.end_offsets(topic, offsets), time.monotonic()
        with closing(cluster.reader(topic)) as reader, suppress(OutOfRangeError), cluster.translating():
            reader.seek(offsets)
            while True:
                arrived = []
                for partition, fetched in reader.read(BATCH_RECORDS, POLL_SECONDS).items():
                    offsets[partition] = fetched.end
                    kept = [(value, at) for value, at in zip(fetched.values, fetched.timestamps, strict=True) if value]
                    arrived.append(Arrived(partition, [value for value, _ in kept], [at / 1000 for _, at in kept]))
                if time.monotonic() > counted_at + _RECOUNT_SECONDS:  # This also notices a broker that has gone.
                    ends, counted_at = cluster.end_offsets(topic, offsets), time.monotonic()
                yield arrived, sum(max(end - offsets[partition], 0) for partition, end in ends.items())
