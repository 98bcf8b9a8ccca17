"""Bringing a partition's state to its committed position, under today's settings, publishing nothing.

The phases run in this order: the first for all partitions at once, and the rest in `Recovery.steps`.
docs/recovery.md works through an example.

1. Claim the partition, with `Sink.claim`. Only then is its committed position final.
2. Choose the newest sound snapshot that is not ahead of that position.
3. Restore it, and plan a new revision if the config or a user's request calls for one.
4. Catch up: replay the input, and repeat each revision at the offset where it was first made.
5. Record the new revision, if there is one.

A reset of the whole pipeline takes the place of phases 2 to 4.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import structlog
from pydantic import ValidationError

from tailcast.models.options import explain
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon import compatibility
from tailcast.streamer.daemon.compatibility import Differences, compare
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.editions import as_built, stored_settings
from tailcast.streamer.daemon.replaying import replay
from tailcast.streamer.daemon.revisions import RebuildRequest, Revisions, Training
from tailcast.streamer.daemon.sides import progress
from tailcast.streamer.daemon.snapshots import Found, stored_engine
from tailcast.streamer.daemon.starting import PUBLISH_FROM, starting_position
from tailcast.streamer.engine.backfill import BackfillEngine, merge_backfill
from tailcast.streamer.engine.choosing import new_engine
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.transport.interfaces import Position, Source
from tailcast.streamer.transport.marks import MARKS, marks_made, with_marks
from tailcast.streamer.transport.placement import PLACEMENT
from tailcast.streamer.transport.side_positions import side_positions, with_sides

log = structlog.get_logger()

_FULL_RESET = RebuildRequest(from_input=False)


def carry_over(earlier: Position, position: Position) -> Position:
    """A source's positions say only where it is. What was decided about the partition comes from the last commit."""
    decided = {key: earlier.detail[key] for key in (PLACEMENT, PUBLISH_FROM, MARKS) if key in earlier.detail}
    return replace(position, detail={**position.detail, **decided}) if decided else position


class Recovery:
    """Rebuilds the engine of one partition as it was at the last commit.

    When `steps` ends, `engine` is that engine, `position` is the committed position, and `revisions` is what every
    later commit must carry.
    """

    def __init__(
        self, context: PipelineContext, partition: int, sides: Sequence[Source], request: RebuildRequest | None = None
    ) -> None:
        self._context = context
        self._partition = partition
        self._sides = sides
        self._request = request
        self._pipeline = context.pipeline
        self._source = context.source
        self._snapshots = context.snapshots(partition)
        self.engine = new_engine(self._pipeline)
        self.position = Position(0)
        self.revisions = Revisions()
        self.unsaved = False
        """Whether the state is newer than its snapshot, or the disk or the mirror lacks that snapshot."""
        self.savable = False
        """Whether the state between steps is fit for a snapshot. It is not while a revision is still to be made."""

    def steps(self, committed: Position) -> Iterator[EngineResult | None]:
        """From the position that the claim gave. Yields between batches, with each one's result if it is as it was
        published."""
        if self._request == _FULL_RESET:
            self._reset(committed)
            self._record()
            return

        found, committed = self._choose_snapshot(committed)
        self.revisions = committed_revisions = Revisions.of(committed)
        origin = self._origin(committed)

        restored_revision = self._restore(found, origin, progress(committed))
        del found  # It is as large as the state.
        self._source.verify(self._partition, self.position)
        log.info("recovering", partition=self._partition, start=self.position.offset, committed=committed.offset)

        yield from self._catch_up(restored_revision, origin, committed)

        if self.revisions != committed_revisions:
            self._record()

    def save_progress(self) -> None:
        """Start a snapshot of the state so far, so that a long replay that is stopped need not start again."""
        if self.savable and self.unsaved:
            self._snapshots.save(self.engine, self.revisions.attach(self.position))
            self.unsaved = False

    # Phase 1: claim

    def first_position(self) -> Position:
        """What a claim commits where it finds no position. It comes before any snapshot, so a snapshot means that
        the position was lost."""
        orphan = self._snapshots.find(None)
        if orphan is None:
            if self._request != _FULL_RESET:  # A partition that was added to the topic is not a new pipeline's.
                for partition, position in islice(self._context.sink.positions().items(), 1):
                    self._source.verify(partition, position)
            return starting_position(self._context, self._partition, self._origin(None))
        if self._request == _FULL_RESET and not self._same_input(orphan.position):
            return orphan.position  # Kafka drops the offsets of a topic that is deleted.
        self._source.verify(self._partition, orphan.position)
        raise TailcastError(
            f"pipeline {self._pipeline.name!r} has a snapshot, and no record of what it has published: "
            + self._context.sink.cure_for_lost_position(self._partition, orphan.position)
        )

    # Phase 2: choose a snapshot

    def _choose_snapshot(self, committed: Position) -> tuple[Found | None, Position]:
        """Also returns the committed position, with its detail filled in and checked against today's inputs."""
        self._source.verify(self._partition, committed)
        found = self._snapshots.find(committed)
        outage = self._snapshots.mirror_outage
        if found and outage and found.position.offset < self._source.origin(self._partition, None).offset:
            raise outage  # The input no longer reaches back to this snapshot, and the mirror may have a later one.
        if not committed.detail:
            # Another tool has set the offset. It says nothing of the sides or revisions, so they are the snapshot's.
            known = found.position if found else self._origin(committed)
            committed = Position(committed.offset, known.detail)
        committed_sides = side_positions(committed)
        is_same_count = len(committed_sides) == len(self._sides)
        if is_same_count or self._pipeline.books:  # Their topic of prices can say itself that it has changed.
            for side, position in zip(self._sides, committed_sides, strict=False):
                side.verify(0, position)
        if not is_same_count:
            raise compatibility.other_sides(self._pipeline.name)
        return found, committed

    # Phase 3: restore, and plan

    def _restore(self, found: Found | None, origin: Position, end: list[int]) -> int:
        """Set `engine` and `position`, and plan `revisions`. Return the revision that the engine is at."""
        committed = self.revisions
        revision = committed.revision + 1  # Used only if something changes.
        to_train = list(self._request.models) if self._request else []

        if self._request and not self._request.models:
            # A rebuild of the whole pipeline makes every earlier snapshot void.
            if found and self._compare(found, leniently=True).timing:
                raise compatibility.other_sides(self._pipeline.name)
            found = None
            self.revisions = Revisions(revision=revision, at=end, void_before=revision, start=committed.start)

        if found is None:
            self.position = origin
            self.unsaved = False
            restored_revision = self.revisions.void_before
        else:
            restored_revision = Revisions.of(found.position).revision
            trained_since = list(committed.trained_after(restored_revision))
            self._keep_editions(found, rebuilt=[*trained_since, *to_train])
            differences = self._compare(found)
            to_train += [name for name in differences.added if name not in trained_since]
            compatibility.refuse_changes(self._pipeline.name, differences, [*trained_since, *to_train])
            self._open(found)
            if differences.removed:
                log.warning("dropping the state of models that have left the config", models=differences.removed)
            if differences.exist:
                self.revisions = replace(committed, revision=revision, at=end)

        is_new_revision = self.revisions != committed or bool(to_train)
        configured = {model.name for model in self._pipeline.model}
        trainings = {name: training for name, training in self.revisions.models.items() if name in configured}
        for name in to_train:
            trainings[name] = Training(revision, self._training_start(name, origin, end[0]), end)
        self.revisions = replace(self.revisions, models=trainings)
        if is_new_revision:
            self.revisions = replace(self.revisions, revision=revision, at=end)
        return restored_revision

    def _keep_editions(self, found: Found, rebuilt: Sequence[str]) -> None:
        """From here on, a default means what it meant when the snapshot's state was built."""
        with suppress(ValueError):  # `_compare` reports settings that are not valid.
            self._pipeline = as_built(self._pipeline, stored_settings(found.snapshot.manifest), rebuilt)

    def _compare(self, found: Found, leniently: bool = False) -> Differences:
        try:
            return compare(found.snapshot.manifest, self._pipeline)
        except ValueError as error:
            if leniently:
                return Differences(pipeline=[], models={}, added=[], removed=[], timing=False, exist=True)
            detail = explain(error) if isinstance(error, ValidationError) else str(error)
            cause = f"its settings are not valid: {'; '.join(detail.splitlines())}"
            raise compatibility.unreadable(self._pipeline.name, cause) from error

    def _open(self, found: Found) -> None:
        try:
            self.engine = stored_engine(found.snapshot)
        except (ValueError, KeyError) as error:
            raise compatibility.unreadable(self._pipeline.name, error) from None
        self.position = found.position
        self.unsaved = not self._snapshots.everywhere
        log.info("restored a snapshot", partition=self._partition, snapshot=str(found.path or "mirrored"))

    def _training_start(self, model: str, origin: Position, end: int) -> int:
        """The offset from which a model learns. One that is reset learns from no input."""
        if self._request and not self._request.from_input and model in self._request.models:
            return end
        first = self._source.origin(self._partition, None).offset
        if first > origin.offset:
            log.warning(
                "retention has removed the start of the input, so the model learns from its history and the rest",
                model=model,
                partition=self._partition,
            )
        return min(max(first, origin.offset), end)

    # Phase 4: catch up

    def _catch_up(self, restored_revision: int, origin: Position, committed: Position) -> Iterator[EngineResult | None]:
        """Each revision since the snapshot is made again where it was made, so that the replay is what happened."""
        trainings = self.revisions.trained_after(restored_revision)
        stops = {tuple(training.at) for training in trainings.values()}
        for revisions in (Revisions.of(committed), self.revisions):
            if revisions.revision > restored_revision:
                stops.add(tuple(revisions.at))
        self.savable = not stops

        for stop in sorted(stops):
            yield from self._replay(stop, committed)
            due = {name: training for name, training in trainings.items() if tuple(training.at) == stop}
            # With no model to train, the engine still has to take up today's settings.
            starts = sorted({training.since for training in due.values()}) or [stop[0]]
            for since in starts:
                models = [name for name, training in due.items() if training.since == since]
                yield from self._train(models, origin, since, stop, committed)

        yield from self._replay(progress(committed), committed)
        self.position = self.revisions.attach(carry_over(committed, self.position))
        self.savable = True

    def _replay(self, end: Sequence[int], committed: Position) -> Iterator[EngineResult | None]:
        steps = replay(self._context, self._partition, self._sides, self.engine, self.position, end, committed)
        for position, result in steps:
            self.position = position
            self.unsaved = True
            yield result if self.savable else None

    def _train(
        self, models: Sequence[str], origin: Position, since: int, at: Sequence[int], committed: Position
    ) -> Iterator[None]:
        """Train these models apart, on the history and the input from `since` to `at`, and merge them in."""
        if self._pipeline.books:  # No model can be added to books, so only limits and the like have changed.
            arrays, self.engine = self.engine.state(), new_engine(self._pipeline)
            self.engine.restore(arrays)
            self.unsaved = True
            return
        backfill = BackfillEngine(self._pipeline, models, self.engine)
        if models:
            log.info("training", models=models, partition=self._partition, start=since, end=at[0])
            self._context.compute(partial(backfill.learn_history, self._context.history.train))
        if models and since < at[0]:
            sides = []
            for side, side_origin in zip(self._sides, side_positions(origin), strict=True):
                retained = side.origin(0, None)  # Of a side input, whatever is still there.
                sides.append(retained if retained.offset > side_origin.offset else side_origin)
            start = with_sides(replace(origin, offset=since), sides)
            for _ in replay(self._context, self._partition, self._sides, backfill, start, at, committed):
                yield None
        self.engine = merge_backfill(self._pipeline, self.engine, backfill)
        self.unsaved = True

    # In place of phases 2 to 4: reset

    def _reset(self, committed: Position) -> None:
        """An empty state, at the first record that is still there and was never read."""
        start = self._source.origin(self._partition, None)
        if self._pipeline.input.file:
            self._source.verify(self._partition, committed)
            start = Revisions.detach(committed)
        elif self._same_input(committed):
            unread = max(start.offset, committed.offset)
            offset = min(unread, self._source.end_offset(self._partition))
            start = Position(offset, {**start.detail, "origin": offset})
        start = with_marks(start, marks_made(committed))  # Their numbers run on.

        # The new revision must outrank every snapshot, even one that is ahead of the commit.
        newest = self._snapshots.find(None)
        snapshot_revision = Revisions.of(newest.position).revision if newest else 0
        revision = 1 + max(Revisions.of(committed).revision, snapshot_revision)
        self.revisions = Revisions(revision=revision, at=[], void_before=revision, start=with_sides(start, []))
        self.position = self.revisions.attach(self._origin(None))
        self.savable = True

    # Phase 5: record

    def _record(self) -> None:
        """The commit comes first. If the snapshot never follows, the next recovery makes the revision again."""
        self._context.sink.stage(self._partition, self.position, [], [])
        self._context.sink.commit()
        self.unsaved = True
        self.save_progress()
        self._snapshots.writer.finish()

    # Used by several phases

    def _origin(self, committed: Position | None) -> Position:
        """Where an empty state starts to read: at the last reset, or else where the pipeline first started."""
        committed_sides: Sequence[Position | None] = side_positions(committed) if committed else []
        committed_sides = committed_sides or [None] * len(self._sides)
        sides = [side.origin(0, end) for side, end in zip(self._sides, committed_sides, strict=True)]
        start = self.revisions.start or self._source.origin(self._partition, committed)
        return with_sides(start, sides)

    def _same_input(self, position: Position) -> bool:
        topic_id = self._source.origin(self._partition, None).detail.get("topic_id")
        return bool(position.detail.get("topic_id", topic_id) == topic_id)
