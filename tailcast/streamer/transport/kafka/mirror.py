"""Snapshots in a compacted topic, from which a machine with an empty disk takes over.

A snapshot is one transaction in the partition of the same number: its bytes, compressed, in chunks keyed `0`, `1` and
so on, and last a `head` that counts them. Each uses the keys of the one before, so compaction keeps one snapshot.
"""

import json
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import cached_property, partial
from itertools import islice
from typing import NamedTuple

import zstandard
from kafka import errors

from tailcast.state_store.codec import DamagedError
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import FencedError, UnavailableError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Parts
from tailcast.streamer.transport.kafka.calls import PATIENCE_SECONDS, close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import BATCH_BYTES, OutOfRangeError, Writer
from tailcast.streamer.transport.kafka.names import Names, names_of

TRANSACTION_SECONDS = 600
STATE_SETTINGS = {"cleanup.policy": "compact"}
_PREFERRED_SETTINGS = {
    # Only closed segments are compacted, and by default one stays open for a gigabyte or a week.
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
    "max.message.bytes": str(1_048_588),
}
_HEAD = "head"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_CHUNKS_AT_ONCE = 16
_WRITERS_AT_ONCE = 4
_LAST_MARKER_SECONDS = 1.0
_DAY_SECONDS = 86_400
_UNKNOWN_RETENTION_PAUSE_SECONDS = 900
# Starting a producer costs about as much as writing this, so many small snapshots are limited as a few large ones are.
_LEAST_CHARGE_BYTES = 250_000


class _Head(NamedTuple):
    chunks: int
    rank: list[int]
    offset: int


class StateTopic:
    """What the mirrors of one pipeline's partitions share: the topic, a few producers at a time, and a daily limit."""

    def __init__(self, cluster: Cluster, names: Names, partitions: int) -> None:
        self.cluster = cluster
        self.names = names
        self.partitions = partitions
        self.turns = threading.Semaphore(_WRITERS_AT_ONCE)
        self.keeps_writers = partitions <= _WRITERS_AT_ONCE
        self._creating = threading.Lock()

    def ensure(self) -> bool:
        """Create it, or add partitions to it. Return whether it had to be created."""
        cluster, topic = self.cluster, self.names.state

        def extend() -> None:
            with suppress(errors.InvalidPartitionsError):  # Another worker has just done so.
                cluster.admin.create_partitions({topic: self.partitions})

        with self._creating:
            created = cluster.ensure_topic(
                topic, self.partitions, STATE_SETTINGS, like=self.names.input, preferred=_PREFERRED_SETTINGS
            )
            found = cluster.describe(topic)
            if found and found.partitions < self.partitions:
                cluster.ask(extend)
        return created

    def has(self, partition: int) -> bool:
        found = self.cluster.describe(self.names.state)
        if found and partition in found.offline:
            raise UnavailableError(
                f"Kafka at {self.cluster.name}: partition {partition} of {self.names.state!r} has no leader"
            )
        return found is not None and partition < found.partitions

    def pause_after(self, size: int) -> float:
        """The seconds in which one partition earns that many bytes of the daily limit."""
        bytes_per_day = 1e9 * self.cluster.settings.mirror_gigabytes_per_day / self.partitions
        charge = size if self.keeps_writers else max(size, _LEAST_CHARGE_BYTES)
        return min(_DAY_SECONDS * charge / bytes_per_day, self._longest_pause)

    @cached_property
    def _longest_pause(self) -> float:
        """Whatever the limit, the input must still hold all that came after the mirrored snapshot."""
        if self.names.input is None:
            return _DAY_SECONDS
        settings = self.cluster.topic_settings(self.names.input)
        is_known = settings is not None and int(settings.get("retention.bytes", -1)) < 0
        longest = _DAY_SECONDS if is_known else _UNKNOWN_RETENTION_PAUSE_SECONDS
        retention_ms = int((settings or {}).get("retention.ms", -1))
        return min(longest, retention_ms / 4000) if retention_ms >= 0 else longest


class KafkaMirror:
    """Stores and fetches the newest snapshot of one partition."""

    def __init__(self, state: StateTopic, partition: int) -> None:
        self._state = state
        self._cluster = state.cluster
        self._topic = state.names.state
        self._partition = partition
        # Not the worker's own id, whose transactions would have to wait for this one.
        self._transactional_id = f"{state.names.group}.{partition}.state"
        self._writer: Writer | None = None
        self._head: _Head | None = None
        """As it was last seen or written."""
        self._end: int | None = None
        """Where the partition ended then."""
        self._closed = False

    def rank(self) -> list[int] | None:
        exists = self._state.has(self._partition)
        self._end = self._end_offset() if exists else None
        self._head = self._find_head(self._end) if self._end else None
        return self._head.rank if self._head else None

    def fetch(self) -> bytes:
        """Whether the bytes are whole is for their checksum to say."""
        assert self._head
        records = self._records(max(self._head.offset - self._head.chunks, 0), self._head.offset)
        data = b"".join(value or b"" for _, _, value in records)
        if not data.startswith(_ZSTD_MAGIC):  # Earlier releases did not compress.
            return data
        try:
            return zstandard.ZstdDecompressor().decompressobj().decompress(data)
        except zstandard.ZstdError:
            raise DamagedError("its checksum does not match") from None

    def store(self, load: Callable[[], tuple[Parts, list[int]]]) -> float:
        with self._state.turns:
            parts, rank = load()
            try:
                size = self._store(parts, rank)
            except FencedError:  # By another owner. Whether an earlier or a later one, the head tells.
                size = self._store(parts, rank)
            if not self._state.keeps_writers:
                self._close_writer()
        return self._state.pause_after(size)

    def close(self) -> None:
        self._closed = True
        self._close_writer()

    def _close_writer(self) -> None:
        writer, self._writer = self._writer, None
        close_all(writer)

    def _store(self, parts: Parts, rank: list[int]) -> int:
        try:
            if self._closed:
                raise UnavailableError("the mirror is closed")
            if self._writer is None:
                if not self._state.has(self._partition):
                    self._state.ensure()
                self._writer = self._cluster.writer(self._transactional_id, TRANSACTION_SECONDS)
                if self._is_overtaken(rank):
                    self._close_writer()  # This process has lost the partition, and must not undo its owner's work.
                    return 0
            return self._write(self._writer, parts, rank)
        except Exception:
            self._end = None
            self._close_writer()
            raise

    def _is_overtaken(self, rank: list[int]) -> bool:
        """Whether a later snapshot has been stored since this mirror last looked."""
        end = self._end_offset()
        if end == self._end:
            return False
        head = self._find_head(end)
        if head and head.rank > rank and (self._head is None or head.rank != self._head.rank):
            return True
        self._head, self._end = head, end
        return False

    def _write(self, writer: Writer, parts: Parts, rank: list[int]) -> int:
        def send(messages: Sequence[Message]) -> None:
            writer.send(self._topic, messages, self._partition)
            writer.flush()

        chunks = _compressed_chunks(parts)
        old_count = self._head.chunks if self._head else 0
        self._cluster.call(writer.begin)
        # The chunks must come directly before the head, so keys that are no longer needed are emptied first.
        surplus = [Message(str(key), b"") for key in range(len(chunks), old_count)]
        messages = iter(surplus + [Message(str(key), chunk) for key, chunk in enumerate(chunks)])
        while some := list(islice(messages, _CHUNKS_AT_ONCE)):
            self._cluster.call(partial(send, some))
        head = json.dumps({"chunks": len(chunks), "rank": rank}).encode()
        self._cluster.call(partial(send, [Message(_HEAD, head)]))
        self._cluster.call(writer.commit)
        head_offset = (self._end or 0) + len(surplus) + len(chunks)
        self._head = _Head(len(chunks), rank, head_offset)
        self._end = head_offset + 2  # The transaction's marker follows the head.
        return sum(map(len, chunks))

    def _end_offset(self) -> int:
        return self._cluster.end_offsets(self._topic, [self._partition])[self._partition]

    def _find_head(self, end: int) -> _Head | None:
        """From the end backwards, since the topic may hold many snapshots that are yet to be compacted away."""
        first = self._cluster.first_offsets(self._topic, [self._partition])[self._partition] if end else 0
        span = 2
        while end > first:
            start = max(end - span, first)
            heads = [(offset, value) for offset, key, value in self._records(start, end) if key == _HEAD.encode()]
            for offset, value in reversed(heads):
                with suppress(ValueError, TypeError, KeyError):
                    head = json.loads(value or b"")
                    return _Head(int(head["chunks"]), [*map(int, head["rank"])], offset)
            end = start
            span *= 4
        return None

    def _records(self, start: int, end: int) -> Iterator[tuple[int, bytes | None, bytes | None]]:
        with closing(self._cluster.reader(self._topic)) as reader, self._cluster.translating():
            reader.seek({self._partition: start})
            moved_at = time.monotonic()
            has_moved = False
            with suppress(OutOfRangeError):
                while start < end:
                    for fetched in reader.read(_CHUNKS_AT_ONCE, 0.05).values():
                        records = zip(fetched.offsets, fetched.keys, fetched.values, strict=True)
                        yield from (record for record in records if record[0] < end)
                        start = fetched.end
                        moved_at = time.monotonic()
                        has_moved = True
                    waited = time.monotonic() - moved_at
                    if has_moved and start == end - 1 and waited > _LAST_MARKER_SECONDS:
                        return  # Some brokers, Redpanda among them, compact a transaction's marker away.
                    if waited > PATIENCE_SECONDS:
                        raise UnavailableError(f"Kafka at {self._cluster.name} does not serve {self._topic!r}")


def mirrored_snapshots(settings: Kafka, pipeline: Pipeline) -> Iterator[tuple[str, bytes]]:
    """Each partition's, with a name for it. This only reads."""
    names = names_of(settings, pipeline)
    with closing(Cluster(settings)) as cluster:
        topic = cluster.describe(names.state)
        state = StateTopic(cluster, names, topic.partitions if topic else 0)
        for partition in range(state.partitions):
            mirror = KafkaMirror(state, partition)
            if mirror.rank() is not None:
                try:
                    data = mirror.fetch()
                except DamagedError:
                    data = b""  # The caller reports it as unsound.
                yield f"topic {names.state}, partition {partition}", data


def _compressed_chunks(parts: Parts) -> list[bytes]:
    compressor = zstandard.ZstdCompressor(level=1, write_checksum=True)
    chunker = compressor.chunker(size=sum(map(len, parts)), chunk_size=BATCH_BYTES)
    chunks = [chunk for part in parts for chunk in chunker.compress(part)]
    return chunks + list(chunker.finish())  # type: ignore[no-untyped-call]
