"""A task's side inputs. Each is read whole, and its positions travel in the detail of the task's own."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import structlog

from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.times import format_time
from tailcast.streamer.transport.interfaces import Chunk, Position, Source

log = structlog.get_logger()

# Beyond these, the input that is ahead is left unread, so that memory stays bounded.
MOST_WAITING = 200_000
_MOST_AHEAD = 100_000
_REPORT_SECONDS = 60


def side_positions(position: Position) -> list[Position]:
    return [Position(**stored) for stored in position.detail.get("sides", ())]


def is_ahead(position: Position, committed: Position) -> bool:
    pairs = zip([position, *side_positions(position)], [committed, *side_positions(committed)], strict=False)
    return any(one.offset > other.offset for one, other in pairs)


class SideInputs:
    def __init__(self, sources: Sequence[Source], engine: Engine) -> None:
        self._sources, self._engine = sources, engine
        self.positions = [source.origin(0, None) for source in sources]
        self._reported_at: float | None = None

    def attach(self, position: Position) -> Position:
        sides = {"sides": [asdict(side) for side in self.positions]} if self._sources else {}
        return replace(position, detail={**position.detail, **sides})

    def replay(self, restored: Position | None, committed: Position) -> Iterator[tuple[int, Chunk]]:
        """The join does not care for the order of arrival, so each input may be replayed on its own."""
        starts = side_positions(restored) if restored else []
        # An offset that another tool has set says nothing of the sides, which then go on from the snapshot.
        ends = side_positions(committed) or starts
        if len(ends) != len(self._sources):
            raise UsageError(
                f"pipeline {self._engine.settings.name!r} has run with other side inputs, so a rebuild could not tell "
                "what it has published. Put them back; or start afresh, with another `group`, `state` and output"
            )
        for j, (source, end) in enumerate(zip(self._sources, ends, strict=True)):
            source.verify(0, end)
            self.positions[j] = starts[j] if starts else source.origin(0, end)
            for chunk in source.replay(0, self.positions[j], end):
                self.positions[j] = chunk.end
                yield j, chunk
        for source, position in zip(self._sources, self.positions, strict=True):
            source.follow({0: position})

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
