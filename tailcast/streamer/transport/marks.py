"""Marks: a task's record that its input was complete through some time, at some offsets.

The engine reads no clock, so the daemon turns a silence into a mark, and commits it with what it causes. A replay
reads the marks back and applies each at its offsets, and so repeats the live run.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np

from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.transport.interfaces import Chunk, Mark, Position, Source

MARKS = "marks"
"""In a position's detail: how many marks the partition has made."""


def marks_made(position: Position | None) -> int:
    return position.detail.get(MARKS, 0) if position else 0


def with_marks(position: Position, count: int) -> Position:
    return replace(position, detail={**position.detail, MARKS: count}) if count else position


def encode_mark(mark: Mark) -> bytes:
    return msgspec.json.encode(mark._asdict())


def marks_between(start: Position, end: Position, newest_first: Iterable[bytes], place: str) -> list[Mark]:
    """Those made after `start`, up to `end`. No more is read of what `place` has stored than it takes to find them."""
    numbers = range(marks_made(start) + 1, marks_made(end) + 1)
    found: dict[int, Mark] = {}
    for line in newest_first if numbers else ():
        try:
            mark = Mark(**msgspec.json.decode(line))
        except (msgspec.DecodeError, TypeError):  # A line that a crash cut short, and that was never committed.
            continue
        if mark.number in numbers:
            found.setdefault(mark.number, mark)  # In a file, a number comes again if its first commit failed.
        if len(found) == len(numbers):
            break
    if lost := len(numbers) - len(found):
        raise TailcastError(
            f"{lost:,} of the pipeline's marks are missing from {place}, so a replay would not repeat what was "
            "published. Put them back, or restore a later snapshot; or go on without the state, after "
            "`tailcast state CONFIG --reset --pipeline PIPELINE`"
        )
    # A replay that starts part of the way into the input has no use for the marks before it.
    return [found[number] for number in numbers if found[number].offsets[0] >= start.offset]


class Cursor:
    """Replays one partition of an input in stretches, each of which ends where a mark was made."""

    def __init__(
        self,
        source: Source,
        partition: int,
        start: Position,
        end: Position | None,
        is_topic: bool,
        screen: Callable[[Iterator[Chunk]], Iterator[Chunk]] = iter,
    ) -> None:
        """A topic's chunks go through `screen`."""
        self.position = start
        self._source, self._partition, self._end = source, partition, end
        # A topic is read straight through and cut, since starting to read it takes far longer than a stretch does.
        self._chunks = screen(source.replay(partition, start, end)) if is_topic else None
        self._rest: Chunk | None = None

    def until(self, offset: int | None) -> Iterator[Chunk]:
        """With None, to the end."""
        if self._chunks is None:
            is_the_end = offset is None or (self._end is not None and offset >= self._end.offset)
            end = self._end if is_the_end or offset is None else Position(offset)
            chunks = self._source.replay(self._partition, self.position, end)
        else:
            chunks = self._cut(self._chunks, offset)
        for chunk in chunks:
            self.position = chunk.end
            yield chunk

    def _cut(self, chunks: Iterator[Chunk], offset: int | None) -> Iterator[Chunk]:
        while offset is None or self.position.offset < offset:
            if (chunk := self._rest or next(chunks, None)) is None:
                return
            self._rest = None
            if offset is not None and chunk.end.offset > offset:
                chunk, self._rest = split_chunk(chunk, offset)
            yield chunk


def interleaved(cursors: Sequence[Cursor], marks: Sequence[Mark]) -> Iterator[tuple[int, Chunk] | Mark]:
    """Each input's chunks, with its number, and each mark at its place among them. The first input comes last."""
    for mark in [*marks, None]:
        for number in [*range(1, len(cursors)), 0]:
            for chunk in cursors[number].until(mark.offsets[number] if mark else None):
                yield number, chunk
        if mark:
            yield mark


def split_chunk(chunk: Chunk, offset: int) -> tuple[Chunk, Chunk]:
    """Both parts keep all the records, which their observations and rejections point into."""
    first_after = int(np.searchsorted(chunk.records.numbers, offset))
    is_before = chunk.observations.record < first_after
    before = replace(
        chunk,
        end=replace(chunk.end, offset=offset),
        observations=chunk.observations.take(np.flatnonzero(is_before)),
        rejections=[rejection for rejection in chunk.rejections if rejection.record < first_after],
    )
    after = replace(
        chunk,
        observations=chunk.observations.take(np.flatnonzero(~is_before)),
        rejections=[rejection for rejection in chunk.rejections if rejection.record >= first_after],
    )
    return before, after
