"""Bringing a partition's state to its committed position, under today's settings, publishing nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import structlog

from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon import compatibility
from tailcast.streamer.daemon.compatibility import Differences, compare
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.replaying import replay
from tailcast.streamer.daemon.revisions import RebuildRequest, Revisions, Training
from tailcast.streamer.daemon.sides import offsets, side_positions, with_sides
from tailcast.streamer.daemon.snapshots import Found, stored_engine
from tailcast.streamer.engine.backfill import BackfillEngine, merge_backfill
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.transport.interfaces import Position, Source

log = structlog.get_logger()


class Recovery:
    def __init__(
        self, context: PipelineContext, partition: int, sides: Sequence[Source], order: RebuildRequest | None = None
    ) -> None:
        self._context, self._partition, self._sides, self._order = context, partition, sides, order
        self._pipeline, self._source = context.pipeline, context.source
        self._snapshots = context.snapshots(partition)
        self.engine, self.position, self.changes = Engine(self._pipeline), Position(0), Revisions()
        self.unsaved = False
        self.savable = False
        """Whether the state between steps is fit for a snapshot."""

    def steps(self) -> Iterator[EngineResult | None]:
        """Yields between batches, with each one's result if it is as it was published."""
        committed = self._context.sink.claim(self._partition) or self._first_commit()
        if self._order == RebuildRequest(from_input=False):
            return self._reset(committed)
        self._source.verify(self._partition, committed)
        found = self._snapshots.find(committed)
        # An offset that another tool has set says nothing of the sides or the changes, which are then the snapshot's.
        if not committed.detail:
            committed = Position(committed.offset, (found.position if found else self._origin(committed)).detail)
        self.changes, end, self._committed = Revisions.of(committed), offsets(committed), committed
        if len(end) != 1 + len(self._sides):
            raise compatibility.other_sides(self._pipeline.name)
        for side, position in zip(self._sides, side_positions(committed), strict=True):
            side.verify(0, position)

        before, origin = self.changes, self._origin(committed)
        restored = self._restore(found, origin, end)
        del found  # It is as large as the state.
        self._source.verify(self._partition, self.position)
        log.info("recovering", partition=self._partition, start=self.position.offset, committed=end[0])

        # Each change since the snapshot is made again where it was made, so that the replay is what happened.
        pending = {name: t for name, t in self.changes.models.items() if t.revision > restored}
        stops = sorted(
            [t.at for t in pending.values()] + [c.at for c in (before, self.changes) if c.revision > restored]
        )
        self.savable = not stops
        for stop in (at for j, at in enumerate(stops) if at not in stops[:j]):
            yield from self._replay(stop)
            due = {name: pending.pop(name) for name in list(pending) if pending[name].at == stop}
            for since in sorted({t.since for t in due.values()}) or [stop[0]]:
                yield from self._train([name for name in due if due[name].since == since], origin, since, stop)
        yield from self._replay(end)
        self.position, self.savable = self.changes.attach(self.position), True
        if self.changes != before:
            self._record()

    def save_progress(self) -> None:
        if self.savable and self.unsaved:
            self._snapshots.save(self.engine, self.changes.attach(self.position))
            self.unsaved = False

    def _restore(self, found: Found | None, origin: Position, end: list[int]) -> int:
        """Take up the snapshot, note what must change, and return the revision that the state is at."""
        order, changes, revision = self._order, self.changes, self.changes.revision + 1
        if order and not order.models:
            if found and self._compare(found, leniently=True).timing:
                raise compatibility.other_sides(self._pipeline.name)
            found, self.changes = None, Revisions(revision, end, revision, changes.start)
        if found is None:
            self.position, self.unsaved, restored = origin, False, self.changes.void_before
            wanted = order.models if order else ()
        else:
            restored, differences = Revisions.of(found.position).revision, self._compare(found)
            settled = [name for name, training in changes.models.items() if training.revision > restored]
            wanted = (*(order.models if order else ()), *(n for n in differences.added if n not in settled))
            compatibility.refuse_changes(self._pipeline.name, differences, [*settled, *wanted])
            self._open(found)
            if differences.removed:
                log.warning("dropping the state of models that have left the config", models=differences.removed)
            if differences.exist:
                self.changes = replace(changes, revision=revision, at=end)
        if self.changes != changes or wanted:
            names = [model.name for model in self._pipeline.model]
            trained = {name: training for name, training in self.changes.models.items() if name in names}
            trained |= {name: Training(revision, self._since(name, origin, end[0]), end) for name in wanted}
            self.changes = replace(self.changes, revision=revision, at=end, models=trained)
        else:
            self.changes = replace(
                changes,
                models={m.name: changes.models[m.name] for m in self._pipeline.model if m.name in changes.models},
            )
        return restored

    def _compare(self, found: Found, leniently: bool = False) -> Differences:
        try:
            return compare(found.snapshot.manifest, self._pipeline)
        except ValueError as error:
            if leniently:
                return Differences([], {}, [], [], timing=False, exist=True)
            raise compatibility.unreadable(self._pipeline.name, "its settings are not valid") from error

    def _open(self, found: Found) -> None:
        try:
            self.engine = stored_engine(found.snapshot)
        except (ValueError, KeyError) as error:
            raise compatibility.unreadable(self._pipeline.name, error) from None
        self.position, self.unsaved = found.position, not self._snapshots.everywhere
        log.info("restored a snapshot", partition=self._partition, snapshot=str(found.path or "mirrored"))

    def _since(self, model: str, origin: Position, end: int) -> int:
        if self._order and not self._order.from_input and model in self._order.models:
            return end
        first = self._source.origin(self._partition, None).offset
        if first > origin.offset:
            log.warning(
                "retention has removed the start of the input, so the model learns from its history and the rest",
                model=model,
                partition=self._partition,
            )
        return min(max(first, origin.offset), end)

    def _replay(self, end: Sequence[int]) -> Iterator[EngineResult | None]:
        steps = replay(self._context, self._partition, self._sides, self.engine, self.position, end, self._committed)
        for position, result in steps:
            self.position, self.unsaved = position, True
            yield result if self.savable else None

    def _train(self, models: Sequence[str], origin: Position, since: int, at: Sequence[int]) -> Iterator[None]:
        backfill = BackfillEngine(self._pipeline, models, self.engine)
        if models:
            log.info("training", models=models, partition=self._partition, start=since, end=at[0])
            self._context.compute(partial(backfill.learn_history, self._context.history.train))
        if models and since < at[0]:
            # Of a side input, whatever is still there.
            pairs = zip(self._sides, side_positions(origin), strict=True)
            sides = [max(start, side.origin(0, None), key=lambda p: p.offset) for side, start in pairs]
            start = with_sides(replace(origin, offset=since), sides)
            for _ in replay(self._context, self._partition, self._sides, backfill, start, at, self._committed):
                yield None
        self.engine, self.unsaved = merge_backfill(self._pipeline, self.engine, backfill), True

    def _origin(self, committed: Position | None) -> Position:
        ends: Sequence[Position | None] = (committed and side_positions(committed)) or [None] * len(self._sides)
        sides = [side.origin(0, end) for side, end in zip(self._sides, ends, strict=True)]
        return with_sides(self.changes.start or self._source.origin(self._partition, committed), sides)

    def _first_commit(self) -> Position:
        """It comes before any snapshot. So a snapshot without one means that it was lost."""
        if (orphan := self._snapshots.find(None)) is not None:
            if self._order == RebuildRequest(from_input=False) and not self._same_input(orphan.position):
                return orphan.position  # Kafka drops the offsets of a topic that is deleted.
            self._source.verify(self._partition, orphan.position)
            raise TailcastError(
                f"pipeline {self._pipeline.name!r} has a snapshot, and no record of what it has published: "
                + self._context.sink.cure_for_lost_position(self._partition, orphan.position)
            )
        self.position = self._origin(None)
        self._commit()
        return self.position

    def _same_input(self, position: Position) -> bool:
        now = self._source.origin(self._partition, None).detail.get("topic_id")
        return bool(position.detail.get("topic_id", now) == now)

    def _reset(self, committed: Position) -> None:
        """An empty state, at the first record that is still there and was never read."""
        start = self._source.origin(self._partition, None)
        if self._pipeline.input.file:
            self._source.verify(self._partition, committed)
            start = Position(committed.offset, {k: v for k, v in committed.detail.items() if k != "changes"})
        elif self._same_input(committed):
            offset = min(max(start.offset, committed.offset), self._source.end_offset(self._partition))
            start = Position(offset, {**start.detail, "origin": offset})
        newest = self._snapshots.find(None)
        revision = 1 + max(
            Revisions.of(position).revision for position in (committed, newest.position if newest else start)
        )
        self.changes = Revisions(revision, [], revision, with_sides(start, []))
        self.position, self.savable = self.changes.attach(self._origin(None)), True
        self._record()

    def _record(self) -> None:
        """The commit comes first. If the snapshot never follows, the next recovery makes the change again."""
        self._commit()
        self.unsaved = True
        self.save_progress()
        self._snapshots.writer.finish()

    def _commit(self) -> None:
        self._context.sink.commit(self._partition, self.position, [], [])
        self._context.sink.confirm(self._partition)
