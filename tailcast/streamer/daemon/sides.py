"""A task's side inputs. Each is read whole, and its positions travel in the detail of the task's own."""

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import structlog

from tailcast.streamer.config.endpoints import SideInput
from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.times import NO_TIME, format_time
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.transport.endpoints import open_side
from tailcast.streamer.transport.interfaces import Chunk, Position, Source
from tailcast.streamer.transport.marks import marks_made
from tailcast.streamer.transport.side_positions import side_positions

log = structlog.get_logger()

# Beyond these, the input that is ahead is left unread, so that memory stays bounded.
MOST_WAITING = 200_000
_MOST_AHEAD = 100_000
_REPORT_SECONDS = 60


def offsets(position: Position) -> list[int]:
    """The input's, then each side input's."""
    return [one.offset for one in (position, *side_positions(position))]


def progress(position: Position) -> list[int]:
    """The offsets, and then how many marks have been made, if any. Several marks may lie at the same offsets."""
    marks = marks_made(position)
    return [*offsets(position), marks] if marks else offsets(position)


class SideInputs:
    """One task's place in each side input. It reads no further ahead of the main input than memory allows."""

    def __init__(self, engine: Engine, position: Position) -> None:
        self._engine = engine
        self.positions = side_positions(position)
        self._reported_at: float | None = None

    def wants(self, side: int) -> bool:
        if self._engine.settings.waits_for_marks:  # A mark says that all of it has been read.
            return True
        return side in self._engine.awaited() or self._engine.sides[side].ahead < _MOST_AHEAD

    def report(self) -> None:
        """Call when idle. Says what the pipeline is waiting for, now and then."""
        if not (awaited := self._engine.awaited()):
            self._reported_at = None
        elif self._reported_at is None or time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at, rows = time.monotonic(), self._engine.waiting.rows
            fields = [field for j in awaited for field in self._engine.sides[j].settings.fields]
            log.warning(
                "waiting for a side input",
                fields=fields,
                to_cover=format_time(int(rows.time[rows.time != NO_TIME][0])),
                rows=len(rows.time),
            )


class SideReader:
    """Reads one side input for all of a process's tasks, and never waits for it."""

    def __init__(self, config: Config, side: SideInput, number: int) -> None:
        self._open = partial(open_side, config, side)
        self._number = number
        self._is_topic = side.topic is not None
        self._sources: dict[int | None, Source] = {}
        """A topic has one, under None. A file's source tracks one reader's progress, so each task has its own."""
        self._offset: int | None = None

    def poll(self, tasks: Mapping[int, SideInputs]) -> dict[int, Chunk]:
        """By partition, the next chunk of each task that has one."""
        wanting = self._wanting(tasks)
        found = self._poll_topic(wanting) if self._is_topic and wanting else self._poll_files(wanting)
        for partition, chunk in found.items():
            tasks[partition].positions[self._number] = chunk.end
        return found

    def is_drained(self, tasks: Mapping[int, SideInputs]) -> bool:
        wanting = self._wanting(tasks)
        if self._is_topic and wanting:
            offsets = {position.offset for position in wanting.values()}
            return offsets == {self._offset} and self._sources[None].is_drained()
        return all(partition in self._sources and self._sources[partition].is_drained() for partition in wanting)

    def forget(self, partition: int) -> None:
        if source := self._sources.pop(partition, None):
            source.close()

    def close(self) -> None:
        for source in self._sources.values():
            source.close()

    def _wanting(self, tasks: Mapping[int, SideInputs]) -> dict[int, Position]:
        return {p: sides.positions[self._number] for p, sides in tasks.items() if sides.wants(self._number)}

    def _poll_topic(self, wanting: Mapping[int, Position]) -> dict[int, Chunk]:
        """The tasks that are furthest behind go first. They all meet at the topic's end, and then share each read."""
        if None not in self._sources:
            self._sources[None] = self._open()
        source = self._sources[None]
        start = min(wanting.values(), key=lambda position: position.offset)
        if start.offset != self._offset:
            source.follow({0: start})
            self._offset = start.offset
        found = {}
        for chunk in source.poll(0):
            self._offset = chunk.end.offset
            for partition, position in wanting.items():
                if position.offset == start.offset:
                    detail = {**chunk.end.detail, "origin": position.detail["origin"]}
                    found[partition] = replace(chunk, end=Position(chunk.end.offset, detail))
        return found

    def _poll_files(self, wanting: Mapping[int, Position]) -> dict[int, Chunk]:
        found = {}
        for partition, position in wanting.items():
            if partition not in self._sources:
                self._sources[partition] = self._open()
                self._sources[partition].follow({0: position})
            for chunk in self._sources[partition].poll(0):
                found[partition] = chunk
        return found
