"""A task: one input partition of one pipeline, with the order of steps that makes it exactly-once."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

import structlog

from tailcast.streamer.core.errors import DiskError
from tailcast.streamer.core.observations import Rejection
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.recovery import Recovery
from tailcast.streamer.daemon.sides import SideInputs, side_positions, with_sides
from tailcast.streamer.engine.cautions import Cautions
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.outputs.dead_letters import dead_letter_messages, log_rejections
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.outputs.records import forecast_messages
from tailcast.streamer.sniffing.intent import FirstValues, settings_warnings
from tailcast.streamer.transport.endpoints import open_sides
from tailcast.streamer.transport.interfaces import Chunk, Position

log = structlog.get_logger()

_LEAST_RETRY_SECONDS = 2.0
_FAULTS_LOGGED_AT_ONCE = 10


class Task:
    """Owns the engine of one partition, and allows a snapshot only of state that is committed."""

    def __init__(self, context: PipelineContext, partition: int, owners: SeriesOwners, monitor: Monitor) -> None:
        self.partition = partition
        self._context, self._owners, self._monitor = context, owners, monitor
        self._snapshots = context.snapshots(partition)
        self._resources = ExitStack()
        self._cautions = Cautions()
        self._side_sources = self._resources.enter_context(open_sides(context.config, context.pipeline))
        self._recovery: Recovery | None = Recovery(context, partition, self._side_sources)
        self.engine, self.position, self._revisions = self._recovery.engine, Position(0), self._recovery.revisions
        self._first_values = FirstValues(context.pipeline)
        for text in settings_warnings(context.pipeline) if partition == 0 else ():
            log.warning(text)
        self._unsaved = False
        self._ahead = False
        """While this is set, the state is not that of `position`, and must not be saved."""
        self._on_commit: Callable[[], None] | None = None
        self._save_at = time.monotonic() + context.config.snapshot_seconds

    def recover(self) -> Iterator[None]:
        """Bring the state to the committed position, publishing nothing. Yields between batches."""
        recovery = self._recovery
        assert recovery
        self._ahead = True
        for result in recovery.steps():
            if result is not None:
                self._monitor.replayed(self.partition, recovery.engine, result)
            self._ahead = False
            yield
            self._ahead = True
        self.engine, self.position, self._revisions = recovery.engine, recovery.position, recovery.revisions
        self._recovery, self._unsaved, self._ahead = None, recovery.unsaved, False
        self.sides = SideInputs(self._side_sources, self.engine, self.position)
        self._owners.add(self.partition, self.engine, self.engine.names)
        # With several partitions, a series' own is known only when its first record arrives.
        if len(self._context.source.partitions) == 1:
            self._train(self._context.history.series)
        self._monitor.saved(self.partition, self._snapshots.writer.keep)
        self._monitor.recovered(self.partition, self.engine)

    def process(self, chunk: Chunk, side: int | None = None) -> None:
        """Start the commit of a batch. If this or `confirm` raises, the task must be thrown away."""
        self.confirm()
        if chunk.replaces:
            self._save_now(or_fail=True)
        if side is None:
            self._train(chunk.observations.series)
            for text in self._first_values.add(chunk.observations):
                log.warning(text, partition=self.partition)
        self._ahead = True
        with self._monitor.processing.time():
            result, rejections, forecasts, dead_letters = self._context.compute(partial(self._forecast, chunk, side))
        sides = side_positions(self.position)
        if side is not None:
            sides[side] = chunk.end
        position = self._revisions.attach(with_sides(chunk.end if side is None else self.position, sides))

        def on_commit() -> None:
            # Only now is the state committed, and fit for a snapshot.
            self.position, self._unsaved, self._ahead = position, True, False
            self._monitor.committing.observe(time.monotonic() - started)
            self._monitor.committed(self.partition, self.engine, result, rejections, forecasts, dead_letters)
            log_rejections("dead letter", chunk.records, rejections)
            _log_faults(result)
            for caution in self._cautions.new(result.rounds):
                log.warning(caution.text, model=caution.model, series=caution.series)

        # Output and position commit together, so a crash leaves both or neither.
        started = time.monotonic()
        self._context.sink.commit(self.partition, position, forecasts, dead_letters)
        self._on_commit = on_commit

    def confirm(self) -> None:
        on_commit, self._on_commit = self._on_commit, None
        if on_commit:
            self._context.sink.confirm(self.partition)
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

    def save(self) -> None:
        """Start a snapshot, if there is committed state that has none."""
        if self._ahead or not (self._recovery.unsaved if self._recovery else self._unsaved):
            return
        if self._recovery:
            self._recovery.save_progress()
        else:
            self._snapshots.save(self.engine, self.position)
        self._unsaved, self._save_at = False, time.monotonic() + self._context.config.snapshot_seconds

    def close(self) -> None:
        self._resources.close()

    def _forecast(
        self, chunk: Chunk, side: int | None
    ) -> tuple[EngineResult, list[Rejection], list[Message], list[Message]]:
        settings, result = self.engine.settings, self.engine.process(chunk.observations, side)
        if side is None and len(self._context.source.partitions) > 1:
            self._owners.add(self.partition, self.engine, chunk.observations.series)
        rejections = [
            r for r in chunk.rejections + result.rejections if r.record not in chunk.reread or r.cause == "conflict"
        ]
        if side is not None and self.partition:  # Every task reads a side input, and one speaks for them all.
            rejections = []
        dead_letters = dead_letter_messages(settings.name, chunk.records, rejections)
        return result, rejections, forecast_messages(settings, result), dead_letters

    def _train(self, series: Sequence[str]) -> None:
        if self._context.pipeline.history:
            self._ahead = True
            trained = self._context.compute(partial(self._context.history.train, self.engine, series))
            self._ahead = False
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
