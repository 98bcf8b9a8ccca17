"""A task's side inputs. Each is read whole, and its positions travel in the detail of the task's own."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import structlog

from tailcast.streamer.core.times import format_time
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.transport.interfaces import Chunk, Position, Source

log = structlog.get_logger()

# Beyond these, the input that is ahead is left unread, so that memory stays bounded.
MOST_WAITING = 200_000
_MOST_AHEAD = 100_000
_REPORT_SECONDS = 60


def side_positions(position: Position) -> list[Position]:
    return [Position(**stored) for stored in position.detail.get("sides", ())]


def with_sides(position: Position, sides: Sequence[Position]) -> Position:
    detail = {key: value for key, value in position.detail.items() if key != "sides"}
    return replace(position, detail=detail | ({"sides": [asdict(side) for side in sides]} if sides else {}))


def offsets(position: Position) -> list[int]:
    """The input's, then each side input's."""
    return [one.offset for one in (position, *side_positions(position))]


class SideInputs:
    """Reads a task's side inputs, no further ahead of the main input than memory allows."""

    def __init__(self, sources: Sequence[Source], engine: Engine, position: Position) -> None:
        self._sources, self._engine = sources, engine
        self._reported_at: float | None = None
        for source, start in zip(sources, side_positions(position), strict=True):
            source.follow({0: start})

    def poll(self) -> list[tuple[int, Chunk]]:
        return [(j, chunk) for j, source in self._wanted() for chunk in source.poll()]

    def is_drained(self) -> bool:
        return all(source.is_drained() for _, source in self._wanted())

    def report(self) -> None:
        """Call when idle. Says what the pipeline is waiting for, now and then."""
        if not (awaited := self._engine.awaited()):
            self._reported_at = None
        elif self._reported_at is None or time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at, rows = time.monotonic(), self._engine.waiting.rows
            fields = [field for j in awaited for field in self._engine.sides[j].settings.fields]
            log.warning(
                "waiting for a side input", fields=fields, to_cover=format_time(int(rows.time[0])), rows=len(rows.time)
            )

    def _wanted(self) -> list[tuple[int, Source]]:
        awaited, sides = self._engine.awaited(), self._engine.sides
        return [(j, source) for j, source in enumerate(self._sources) if j in awaited or sides[j].ahead < _MOST_AHEAD]
