"""One pipeline's loop. Each has its own thread, so one that waits for its input holds up no other."""

import threading
import time
from contextlib import closing, suppress
from functools import partial
from typing import Literal

import structlog

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import (
    DiskError,
    InputNotReadyError,
    StalledError,
    TailcastError,
    UnavailableError,
    fill_in,
)
from tailcast.streamer.daemon.context import PipelineContext, open_context
from tailcast.streamer.daemon.signals import AbandonedError, InterruptibleRunner
from tailcast.streamer.daemon.task_manager import TaskManager
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.endpoints import open_sides, open_source
from tailcast.streamer.transport.interfaces import Position, Source
from tailcast.streamer.transport.side_positions import side_positions

log = structlog.get_logger()

BUSY_SECONDS = 10.0
_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 15.0
_LONGEST_LOCAL_PAUSE_SECONDS = 2.0
_UNTIL_IDLE_PATIENCE_SECONDS = 60.0
_STALL_PAUSE_SECONDS = 1.0
_REPORT_SECONDS = 30.0
_ASK_OTHERS_SECONDS = 0.5
_TRANSIENT = (UnavailableError, InputNotReadyError, DiskError)


class PipelineThread(threading.Thread):
    """Runs one pipeline, and connects again after a transient failure."""

    def __init__(
        self, config: Config, pipeline: Pipeline, metrics: Monitor, stop: threading.Event, until_idle: bool
    ) -> None:
        super().__init__(name=pipeline.name, daemon=True)
        self._config = config
        self._pipeline = pipeline
        self._metrics = metrics
        self._stopping = stop
        self._until_idle = until_idle
        self._history = TrainingHistory(pipeline)
        self._compute = InterruptibleRunner(stop)
        self.status: Literal["recovering", "running", "busy", "waiting", "stopped"] = "recovering"
        self.heartbeat = time.monotonic()
        self.failure: Exception | None = None
        self._unsaved: TailcastError | None = None
        """Why a stop now, between two connections, would leave state unsaved."""
        self._unmirrored: dict[int, list[int]] = {}
        """The ranks of the snapshots that make up that state."""
        self._working_at = time.monotonic()
        self._pause = _FIRST_PAUSE_SECONDS
        self._stalled_at: float | None = None
        self._stall_reported_at = 0.0

    def run(self) -> None:
        structlog.contextvars.bind_contextvars(pipeline=self.name)
        try:
            self._serve_with_retries()
        except Exception as error:
            fill_in(error, "PIPELINE", self.name)
            self.failure = error
        finally:
            self.status = "stopped"

    def _serve_with_retries(self) -> None:
        reported, reported_at = "", 0.0
        while not self._stopping.is_set():
            try:
                return self._serve()
            except _TRANSIENT as error:
                now = self.heartbeat = time.monotonic()
                local = not isinstance(error, UnavailableError)
                if self._until_idle and (local or now - self._working_at > _UNTIL_IDLE_PATIENCE_SECONDS):
                    raise
                self.status = "waiting"
                fill_in(error, "PIPELINE", self.name)
                self._metrics.retries.inc()
                pause = min(self._pause, _LONGEST_LOCAL_PAUSE_SECONDS if local else _LONGEST_PAUSE_SECONDS)
                if not local or str(error) != reported or now - reported_at > _REPORT_SECONDS:
                    log.warning(str(error), retry_in_seconds=pause)
                    reported, reported_at = str(error), now
                self._pause = 2 * pause
                self._stopping.wait(pause)
        if self._unsaved:
            raise self._unsaved

    def _serve(self) -> None:
        """Every attempt starts from the snapshots, so no state outlives a commit that failed."""
        with (
            open_context(self._config, self._pipeline, self._history, self._compute) as context,
            closing(context.sink.join()) as group,
            closing(_manager_class(self._pipeline)(context, group, self._metrics)) as manager,
        ):
            self.status = "recovering"
            self._compute.while_waiting = partial(self._during_computation, manager)
            try:
                self._follow(context, manager)
            except AbandonedError:
                log.warning("stopping without waiting for the batch in hand; the next start does it again")
            except _TRANSIENT:
                self.status = "waiting"
                manager.save()  # The input may never be replayable again.
                if manager.tasks and self._pipeline.output.topic:
                    self._unsaved = context.unsaved(manager.tasks) or self._unsaved
                    self._unmirrored |= context.unmirrored_ranks(manager.tasks)
                raise
            self._stop_cleanly(context, manager)

    def _stop_cleanly(self, context: PipelineContext, manager: TaskManager) -> None:
        """All of it comes before the group is left, so that the next owner finds the snapshots."""
        manager.save()
        context.finish_snapshots([*manager.tasks, *manager.leaving])
        if self._unsaved and not manager.is_settled and not self._is_mirrored_since(context):
            raise self._unsaved
        with suppress(UnavailableError):  # The next owner then fences this process, which does no harm.
            context.sink.release(list(manager.tasks))
        engines = [task.engine for task in manager.running.values()]
        warming_up = {
            model.name: sum(engine.warming_up(model.name) for engine in engines) for model in self._pipeline.model
        }
        log.info("stopped", series=sum(engine.series_count for engine in engines), warming_up=warming_up)

    def _is_mirrored_since(self, context: PipelineContext) -> bool:
        """Whether this worker or another has made up for what an earlier connection left unsaved."""
        left = self._unmirrored.items()
        return bool(left) and all(context.snapshots(partition).is_mirrored(rank) for partition, rank in left)

    def _during_computation(self, manager: TaskManager, seconds: float) -> None:
        """A long batch is alive, since a restart would only begin it again. But it is not ready, and it lags."""
        self.heartbeat = time.monotonic()
        manager.measure_lag()
        if self.status == "running" and seconds > BUSY_SECONDS:
            self.status = "busy"

    def _wait_out(self, error: StalledError, manager: TaskManager) -> None:
        """The partitions and their state are kept meanwhile."""
        now = self.heartbeat = time.monotonic()
        if self._stalled_at is None or now - self._stall_reported_at > _REPORT_SECONDS:
            log.warning(str(error), retry_in_seconds=_STALL_PAUSE_SECONDS)
            self._stall_reported_at = now
        self._stalled_at = self._stalled_at or now
        if self._until_idle and now - self._stalled_at > _UNTIL_IDLE_PATIENCE_SECONDS:
            raise error
        self.status = "waiting"
        self._metrics.retries.inc()
        manager.save()
        manager.measure_lag()
        self._stopping.wait(_STALL_PAUSE_SECONDS)

    def _follow(self, context: PipelineContext, manager: TaskManager) -> None:
        announced, asked_at = None, -_ASK_OTHERS_SECONDS
        while not self._stopping.is_set():
            try:
                worked = manager.turn()
            except StalledError as error:
                self._wait_out(error, manager)
                continue
            self.heartbeat = time.monotonic()
            if self._stalled_at is not None:
                if not worked and not manager.is_drained():  # The records that stalled have yet to be fetched again.
                    continue
                self._stalled_at = None
            if not manager.is_settled:
                self.status = "recovering"
                self._working_at = self.heartbeat if worked else self._working_at
                continue
            self.status = "running"
            self._working_at = self.heartbeat
            self._unsaved = None
            self._unmirrored.clear()
            if announced != (partitions := sorted(manager.running)):
                announced, series = partitions, sum(task.engine.series_count for task in manager.running.values())
                log.info("running", series=series, partitions=len(partitions), assigned=partitions)
            else:
                self._pause = _FIRST_PAUSE_SECONDS
            if self._until_idle and not worked and self.heartbeat - asked_at > _ASK_OTHERS_SECONDS:
                if not manager.is_drained():
                    continue
                asked_at = self.heartbeat
                if _others_are_drained(context, [p for p in context.source.partitions if p not in partitions]):
                    return


def _manager_class(pipeline: Pipeline) -> type[TaskManager]:
    if pipeline.books is None:
        return TaskManager
    from tailcast.streamer.daemon.book_tasks import BookTaskManager

    return BookTaskManager


def _others_are_drained(context: PipelineContext, partitions: list[int]) -> bool:
    """An owner that has died is waited for: the group will hand its partitions on."""
    if not partitions:
        return True
    positions = context.sink.positions()
    if any(partition not in positions for partition in partitions):
        return False
    with (
        closing(open_source(context.config, context.pipeline)) as source,
        open_sides(context.config, context.pipeline) as sides,
    ):
        return all(
            _ends_at(source, partition, positions[partition])
            and all(
                _ends_at(side, 0, at) for side, at in zip(sides, side_positions(positions[partition]), strict=False)
            )
            for partition in partitions
        )


def _ends_at(source: Source, partition: int, position: Position) -> bool:
    if position.offset >= source.end_offset(partition):
        return True
    source.follow({partition: position})  # The rest may be a file's unfinished line.
    return not source.poll() and source.is_drained()
