"""A task: one input partition of one pipeline, with the order of steps that makes it exactly-once."""

import json
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from functools import partial

import structlog

from tailcast.streamer.core.errors import DiskError, UsageError
from tailcast.streamer.core.observations import Records, Rejection
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.recovery import Recovery, carry_over
from tailcast.streamer.daemon.sides import SideInputs, offsets
from tailcast.streamer.daemon.silence import Silence
from tailcast.streamer.daemon.starting import without_early_forecasts
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.outputs.dead_letters import dead_letter_messages, log_rejections
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.outputs.records import forecast_messages
from tailcast.streamer.sniffing.intent import FirstValues, settings_warnings
from tailcast.streamer.transport.interfaces import Chunk, Mark, Position, Source
from tailcast.streamer.transport.marks import marks_made, with_marks
from tailcast.streamer.transport.placement import Placement
from tailcast.streamer.transport.side_positions import side_positions, with_sides

log = structlog.get_logger()

_LEAST_RETRY_SECONDS = 2.0
_FAULTS_LOGGED_AT_ONCE = 10


class Task:
    """Owns the engine of one partition, and allows a snapshot only of state that is committed.

    A batch goes through `process`, which stages its output in the sink. The task manager then commits the batches of
    all its tasks together, and calls `committed` on each.
    """

    def __init__(self, context: PipelineContext, partition: int, sides: Sequence[Source], monitor: Monitor) -> None:
        """`sides` are for its recovery alone."""
        self.partition = partition
        self._context = context
        self._monitor = monitor
        self._snapshots = context.snapshots(partition)
        self.silence = Silence()
        self._first_values = FirstValues(context.pipeline)
        for text in settings_warnings(context.pipeline) if partition == 0 else ():
            log.warning(text)
        self._recovery: Recovery | None = Recovery(context, partition, sides)
        self.first_position = self._recovery.first_position
        self.engine = self._recovery.engine
        self.position = Position(0)
        self._revisions = self._recovery.revisions
        self._placement = Placement()
        self._newcomers: Sequence[str] = ()
        self._unsaved = False
        self.is_ahead = False
        """While this is set, the state is not that of `position`, and must not be saved."""
        self._on_commit: Callable[[], None] | None = None
        self._save_at = time.monotonic() + context.config.snapshot_seconds

    def recover(self, committed: Position) -> Iterator[None]:
        """Bring the state to the committed position, publishing nothing. Yields between batches."""
        recovery = self._recovery
        assert recovery
        self.is_ahead = True
        for result in recovery.steps(committed):
            if result is not None:
                self._monitor.replayed(self.partition, recovery.engine, without_early_forecasts(result, committed))
            self.is_ahead = False
            yield
            self.is_ahead = True
        self.engine = recovery.engine
        self.position = recovery.position
        self._revisions = recovery.revisions
        self._placement = Placement.of(self.position)
        self._unsaved = recovery.unsaved
        self._recovery = None
        self.is_ahead = False
        # With several partitions, a series' own is known only when its first record arrives.
        if len(self._context.source.partitions) == 1 or self.engine.settings.books:
            self._train(self._context.history.series)
        self._monitor.saved(self.partition, self._snapshots.writer.keep)
        self._monitor.recovered(self.partition, self.engine, self.position.offset)
        self.sides = SideInputs(self.engine, self.position)
        self.silence.broken()
        self._newcomers = self.engine.names if self._context.strays else ()
        self._note_owner()

    def is_at(self, committed: Position) -> bool:
        """Whether the state is that of this position, so that it needs no recovery."""
        is_recovered = self._recovery is None and not self.is_ahead
        return is_recovered and json.loads(json.dumps(asdict(self.position))) == asdict(committed)

    def process(self, chunk: Chunk, side: int | None = None) -> None:
        """Forecast a batch and stage its output. If this or the commit raises, the task must be thrown away."""
        assert not self.is_ahead
        if chunk.replaces:
            self._save_now(or_fail=True)
        if len(chunk.records.data) and self._ends_silence(side):
            self.silence.broken()
        if side is None:
            chunk = self._without_strays(chunk)
            self._train(chunk.observations.series)
            for text in self._first_values.add(chunk.observations):
                log.warning(text, partition=self.partition)
        self.is_ahead = True
        with self._monitor.processing.time():
            result, rejections, forecasts, dead_letters = self._context.compute(partial(self._forecast, chunk, side))
        position = self._position_after(self.position, chunk, side)
        self._stage(position, result, [(chunk.records, rejections)], forecasts, dead_letters)

    def _ends_silence(self, side: int | None) -> bool:
        return side is None or self.engine.settings.waits_for_marks

    def due_mark(self, has_read_sides: Callable[[], bool]) -> int | None:
        """The time through which the input's silence now says that it is complete, if that would close anything."""
        return self.silence.due(self.engine.pending_mark, lambda: self._is_caught_up() and has_read_sides())

    def mark(self, through: int) -> None:
        """As `process`, for a mark. It is committed with what it causes, so that a replay can make it again."""
        assert not self.is_ahead
        self.is_ahead = True
        mark = Mark(marks_made(self.position) + 1, through, offsets(self.position))
        result = without_early_forecasts(self._context.compute(partial(self.engine.mark, through)), self.position)
        forecasts = forecast_messages(self.engine.settings, result)
        self.silence.marked()
        self._context.sink.stage_mark(self.partition, mark)
        self._stage(with_marks(self.position, mark.number), result, [], forecasts, [])

    def _is_caught_up(self) -> bool:
        source = self._context.source
        if self._context.pipeline.input.file:
            return source.is_drained()
        return self.partition not in source.offline() and source.end_offset(self.partition) <= self.position.offset

    def _stage(
        self,
        position: Position,
        result: EngineResult,
        rejected: Sequence[tuple[Records, Sequence[Rejection]]],
        forecasts: Sequence[Message],
        dead_letters: Sequence[Message],
    ) -> None:
        def on_commit() -> None:
            # Only now is the state committed, and fit for a snapshot.
            self.position = position
            self._unsaved = True
            self.is_ahead = False
            rejections = [rejection for _, own in rejected for rejection in own]
            self._monitor.committed(
                self.partition, self.engine, position.offset, result, rejections, forecasts, dead_letters
            )
            for records, own in rejected:
                log_rejections("dead letter", records, own)
            _log_faults(result)
            self._note_owner()

        # Output and position commit together, so a crash leaves both or neither.
        self._context.sink.stage(self.partition, position, forecasts, dead_letters)
        self._on_commit = on_commit

    def committed(self) -> None:
        """Call once the sink has committed what `process` staged."""
        on_commit, self._on_commit = self._on_commit, None
        assert on_commit
        on_commit()

    def tend(self) -> None:
        """Call between batches."""
        writer = self._snapshots.writer
        if writer.busy_on_disk:
            return
        while writer.news:
            if writer.news.popleft() is None:
                self._monitor.snapshot_failures.inc()
                self._unsaved, self._save_at = True, max(self._save_at, time.monotonic() + _LEAST_RETRY_SECONDS)
            else:
                self._monitor.saved(self.partition, writer.keep)
        if time.monotonic() >= self._save_at:
            self.save()
        if writer.unmirrored:
            writer.mirror_if_due()

    def save(self) -> None:
        """Start a snapshot, if there is committed state that has none."""
        if self.is_ahead or not (self._recovery.unsaved if self._recovery else self._unsaved):
            return
        if self._recovery:
            self._recovery.save_progress()
        else:
            self._snapshots.save(self.engine, self.position)
        self._unsaved, self._save_at = False, time.monotonic() + self._context.config.snapshot_seconds

    def _without_strays(self, chunk: Chunk) -> Chunk:
        """Reject the records of series that belong on another partition."""
        if finder := self._context.strays:
            engine = self.engine
            if new := engine.unknown(chunk.observations.series):
                settled = filter(engine.has_accepted, engine.names)
                self._placement = finder.review(self._placement, chunk, new, settled)
                self._newcomers = new
        return self._placement.screen(chunk)

    def _note_owner(self) -> None:
        """Only a worker that has both partitions can see this, so it changes no output."""
        newcomers, self._newcomers = self._newcomers, ()
        try:
            self._context.owners.add(self.partition, self.engine, newcomers)
        except UsageError as error:
            log.error(str(error))

    def _position_after(self, position: Position, chunk: Chunk, side: int | None) -> Position:
        sides = side_positions(position)
        if side is None:
            position = carry_over(position, chunk.end)
        else:
            sides[side] = chunk.end
        return self._revisions.attach(self._placement.attach(with_sides(position, sides)))

    def _forecast(
        self, chunk: Chunk, side: int | None
    ) -> tuple[EngineResult, list[Rejection], list[Message], list[Message]]:
        settings = self.engine.settings
        result = without_early_forecasts(self.engine.process(chunk.observations, side), self.position)
        rejections = [
            r for r in chunk.rejections + result.rejections if r.record not in chunk.reread or r.cause == "conflict"
        ]
        if side is not None and self.partition:  # Every task reads a side input, and one speaks for them all.
            rejections = []
        dead_letters = dead_letter_messages(settings.name, chunk.records, rejections)
        return result, rejections, forecast_messages(settings, result), dead_letters

    def _train(self, series: Sequence[str]) -> None:
        if self._context.pipeline.history:
            self.is_ahead = True
            trained = self._context.compute(partial(self._context.history.train, self.engine, series))
            self.is_ahead = False
            # Saved before anything is published from it: a later edit of the history must not change a replay.
            if trained:
                self._unsaved = True
                self._save_now(or_fail=False)

    def _save_now(self, or_fail: bool) -> None:
        writer = self._snapshots.writer
        self._unsaved = self._unsaved or writer.lost
        self.save()
        writer.finish()
        if or_fail and writer.lost:
            raise DiskError(f"{writer.disk_failure}. Free some space, or make it writable; the pipeline then goes on")


def _log_faults(result: EngineResult) -> None:
    faults = [(model.name, *fault) for models in result.rounds for model in models for fault in model.faults]
    for model, series, reason in faults[:_FAULTS_LOGGED_AT_ONCE]:
        log.error("a model failed for one series", model=model, series=series, reason=reason)
    if len(faults) > _FAULTS_LOGGED_AT_ONCE:
        log.error("a model failed for one series", more=len(faults) - _FAULTS_LOGGED_AT_ONCE)
