"""A topic's partitions as inputs of their own, which share one connection. Only one can be followed at a time."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping

from tailcast.streamer.transport.interfaces import POLL_SECONDS, Chunk, Position
from tailcast.streamer.transport.kafka.source import KafkaSource


class _Replay:
    """The replays that were asked for before any of them began. They are read together, and sorted out."""

    def __init__(self, source: KafkaSource) -> None:
        self._source = source
        self.spans: dict[int, tuple[Position, Position | None]] = {}
        self.chunks: Iterator[Chunk] | None = None
        self._fetched: dict[int, deque[Chunk]] = {}

    def of(self, partition: int) -> Iterator[Chunk]:
        own = self._fetched.setdefault(partition, deque())
        self.chunks = self.chunks or self._source.replay_together(self.spans)
        while True:
            while own:
                yield own.popleft()
            if (chunk := next(self.chunks, None)) is None:
                return
            self._fetched.setdefault(chunk.partition, deque()).append(chunk)


class PartitionView:
    """One partition of a topic, as the only one of a source."""

    partitions = (0,)

    def __init__(self, source: KafkaSource, partition: int, replays: list[_Replay]) -> None:
        """All views of a source share `replays`, which holds the latest."""
        self._source, self._partition, self._replays = source, partition, replays

    def origin(self, partition: int, committed: Position | None) -> Position:
        return self._source.origin(self._partition, committed)

    def end_offset(self, partition: int) -> int:
        return self._source.end_offset(self._partition)

    def verify(self, partition: int, position: Position) -> None:
        self._source.verify(self._partition, position)

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        if self._replays[0].chunks or self._partition in self._replays[0].spans:
            self._replays[0] = _Replay(self._source)
        self._replays[0].spans[self._partition] = start, end
        return self._replays[0].of(self._partition)

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._source.follow({self._partition: positions[0]})

    def poll(self, seconds: float = POLL_SECONDS) -> list[Chunk]:
        return self._source.poll(seconds)

    def offline(self) -> Collection[int]:
        return [0] * (self._partition in self._source.offline())

    def is_drained(self) -> bool:
        return self._source.is_drained()

    def lag(self) -> int:
        return self._source.lag()

    def close(self) -> None:
        """Whoever opened the source closes it."""


def partition_views(source: KafkaSource) -> list[PartitionView]:
    replays = [_Replay(source)]
    return [PartitionView(source, partition, replays) for partition in source.partitions]
