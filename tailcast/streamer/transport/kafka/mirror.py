"""Snapshots in a compacted topic, from which a machine with an empty disk takes over.

A snapshot is one transaction in the partition of the same number: its bytes in chunks, keyed `0`, `1` and so on,
and last a `head` that counts them. Each uses the keys of the one before, so compaction keeps one snapshot.
"""

import json
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import Any

from kafka import errors

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import FencedError, UnavailableError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.calls import PATIENCE_SECONDS, close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import BATCH_BYTES, OutOfRangeError, Writer
from tailcast.streamer.transport.kafka.names import Names, names_of

_CHUNKS_AT_ONCE = 16
_TRANSACTION_SECONDS = 600
_HEAD = "head"
STATE_SETTINGS = {
    "cleanup.policy": "compact",
    # Only closed segments are compacted, and by default one stays open for a gigabyte or a week.
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
    "max.message.bytes": str(1_048_588),
}


class KafkaMirror:
    """Stores and fetches the newest snapshot of one partition."""

    def __init__(self, cluster: Cluster, names: Names, partition: int, partitions: int) -> None:
        self._cluster, self._topic = cluster, names.state
        self._partition, self._partitions = partition, partitions
        # Not the task's own id, whose transactions would have to wait for this one.
        self._transactional_id = f"{names.group}.{partition}.state"
        self._writer: Writer | None = None
        self._head: dict[str, Any] | None = None
        """As it was last seen or written."""

    def rank(self) -> list[int] | None:
        self._head = self._find_head()
        return self._head["rank"] if self._head else None

    def fetch(self) -> bytes:
        """Whether the bytes are whole is for their checksum to say."""
        assert self._head
        end = self._head["offset"]
        return b"".join(value or b"" for _, _, value in self._records(max(end - self._head["chunks"], 0), end))

    def store(self, parts: Sequence[bytes | memoryview], rank: list[int]) -> None:
        try:
            self._store(parts, rank)
        except FencedError:  # By another owner. Whether an earlier or a later one, the head tells.
            self._store(parts, rank)

    def close(self) -> None:
        writer, self._writer = self._writer, None
        close_all(writer)

    def _store(self, parts: Sequence[bytes | memoryview], rank: list[int]) -> None:
        try:
            if self._writer is None:
                self._ensure_partition()
                self._writer = self._cluster.writer(self._transactional_id, _TRANSACTION_SECONDS)
                head = self._find_head()
                if head and head["rank"] > rank and head["rank"] != (self._head or {}).get("rank"):
                    return self.close()  # This process has lost the partition, and must not undo its owner's work.
                self._head = head
            self._write(self._writer, parts, rank)
        except Exception:
            self.close()
            raise

    def _write(self, writer: Writer, parts: Sequence[bytes | memoryview], rank: list[int]) -> None:
        def send(messages: Sequence[Message]) -> None:
            writer.send(self._topic, messages, self._partition)
            writer.flush()

        count = -(-sum(map(len, parts)) // BATCH_BYTES)
        head: dict[str, Any] = {"chunks": count, "rank": rank}
        self._cluster.call(writer.begin)
        if surplus := [Message(str(key), b"") for key in range(count, (self._head or head)["chunks"])]:
            self._cluster.call(partial(send, surplus))
        chunks = (Message(str(key), chunk) for key, chunk in enumerate(_chunks(parts)))
        while some := list(islice(chunks, _CHUNKS_AT_ONCE)):
            self._cluster.call(partial(send, some))
        self._cluster.call(partial(send, [Message(_HEAD, json.dumps(head).encode())]))
        self._cluster.call(writer.commit)
        self._head = head

    def _ensure_partition(self) -> None:
        cluster = self._cluster
        cluster.ensure_topic(self._topic, self._partitions, STATE_SETTINGS)

        def extend() -> None:
            with suppress(errors.InvalidPartitionsError):  # Another task has just done so.
                cluster.admin.create_partitions({self._topic: self._partitions})

        if not self._exists():
            cluster.call(extend)

    def _exists(self) -> bool:
        found = self._cluster.describe(self._topic)
        return found is not None and self._partition < found.partitions

    def _find_head(self) -> dict[str, Any] | None:
        """From the end backwards, since the topic may hold many snapshots that are yet to be compacted away."""
        if not self._exists():
            return None
        first = self._cluster.first_offsets(self._topic, [self._partition])[self._partition]
        end, span = self._cluster.end_offsets(self._topic, [self._partition])[self._partition], 2
        while end > first:
            start = max(end - span, first)
            heads = [(offset, value) for offset, key, value in self._records(start, end) if key == _HEAD.encode()]
            for offset, value in reversed(heads):
                with suppress(ValueError, TypeError, KeyError):
                    head = json.loads(value or b"")
                    return {"chunks": int(head["chunks"]), "rank": [*map(int, head["rank"])], "offset": offset}
            end, span = start, 4 * span
        return None

    def _records(self, start: int, end: int) -> Iterator[tuple[int, bytes | None, bytes | None]]:
        with closing(self._cluster.reader(self._topic)) as reader, self._cluster.translating():
            reader.seek({self._partition: start})
            moved_at = time.monotonic()
            with suppress(OutOfRangeError):
                while start < end:
                    for fetched in reader.read(_CHUNKS_AT_ONCE, 0.05).values():
                        records = zip(fetched.offsets, fetched.keys, fetched.values, strict=True)
                        yield from (record for record in records if record[0] < end)
                        start, moved_at = fetched.end, time.monotonic()
                    if time.monotonic() - moved_at > PATIENCE_SECONDS:
                        raise UnavailableError(f"Kafka at {self._cluster.name} does not serve {self._topic!r}")


def mirrored_snapshots(settings: Kafka, pipeline: Pipeline) -> Iterator[tuple[str, bytes]]:
    """Each partition's, with a name for it. This only reads."""
    names = names_of(settings, pipeline)
    with closing(Cluster(settings)) as cluster:
        topic = cluster.describe(names.state)
        for partition in range(count := topic.partitions if topic else 0):
            mirror = KafkaMirror(cluster, names, partition, count)
            if mirror.rank() is not None:
                yield f"topic {names.state}, partition {partition}", mirror.fetch()


def _chunks(parts: Sequence[bytes | memoryview]) -> Iterator[bytes]:
    chunk = bytearray()
    for given in parts:
        part = memoryview(given)
        while len(part):
            room = BATCH_BYTES - len(chunk)
            chunk += part[:room]
            part = part[room:]
            if len(chunk) == BATCH_BYTES:
                yield bytes(chunk)
                chunk.clear()
    if chunk:
        yield bytes(chunk)
