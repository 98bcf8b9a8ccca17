"""One pipeline's loop. Each has its own thread, so one that waits for its input holds up no other."""

import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, closing
from typing import Literal

import structlog

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.daemon.checkpoints import Checkpoints
from tailcast.streamer.daemon.monitor import Monitor
from tailcast.streamer.daemon.sides import MOST_WAITING
from tailcast.streamer.daemon.task import Task
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.errors import InputNotReadyError, UnavailableError
from tailcast.streamer.history import History
from tailcast.streamer.transport.endpoints import open_sides, open_sink, open_source
from tailcast.streamer.transport.interfaces import Chunk, Source

log = structlog.get_logger()

_FIRST_PAUSE_SECONDS = 0.5
_LONGEST_PAUSE_SECONDS = 15.0
_LONGEST_INPUT_PAUSE_SECONDS = 2.0
_UNTIL_IDLE_PATIENCE_SECONDS = 60.0
_REPORT_SECONDS = 30.0


class Worker(threading.Thread):
    def __init__(
        self, config: Config, pipeline: Pipeline, metrics: Monitor, stop: threading.Event, until_idle: bool
    ) -> None:
        super().__init__(name=pipeline.name, daemon=True)
        self._config, self._pipeline, self._metrics = config, pipeline, metrics
        self._stopping, self._until_idle = stop, until_idle
        self._history = History(pipeline)
        self.status: Literal["recovering", "running", "waiting", "stopped"] = "recovering"
        self.heartbeat = time.monotonic()
        self.failure: Exception | None = None
        self._working_at = time.monotonic()
        self._pause = _FIRST_PAUSE_SECONDS

    def run(self) -> None:
        structlog.contextvars.bind_contextvars(pipeline=self.name)
        try:
            self._serve_with_retries()
        except Exception as error:
            self.failure = error
        finally:
            self.status = "stopped"

    def _serve_with_retries(self) -> None:
        reported, reported_at = "", 0.0
        while not self._stopping.is_set():
            try:
                return self._serve()
            except (UnavailableError, InputNotReadyError) as error:
                now = self.heartbeat = time.monotonic()
                for_input = isinstance(error, InputNotReadyError)
                if self._until_idle and (for_input or now - self._working_at > _UNTIL_IDLE_PATIENCE_SECONDS):
                    raise
                self.status = "waiting"
                self._metrics.retries.inc()
                pause = min(self._pause, _LONGEST_INPUT_PAUSE_SECONDS if for_input else _LONGEST_PAUSE_SECONDS)
                if not for_input or str(error) != reported or now - reported_at > _REPORT_SECONDS:
                    log.warning(str(error), retry_in_seconds=pause)
                    reported, reported_at = str(error), now
                self._pause = 2 * pause
                self._stopping.wait(pause)

    def _serve(self) -> None:
        """Every attempt starts from the snapshots, so no state outlives a commit that failed."""
        config, pipeline = self._config, self._pipeline
        folder = pipeline_folder(config.state, pipeline.name)
        with ExitStack() as stack:
            source = stack.enter_context(closing(open_source(config, pipeline)))
            sink = stack.enter_context(closing(open_sink(config, pipeline, folder)))
            self.status = "recovering"
            owners, tasks = SeriesOwners(), {}
            for partition in source.partitions:
                sides = stack.enter_context(open_sides(config, pipeline))
                checkpoints = Checkpoints(pipeline, folder, partition)
                task = tasks[partition] = Task(
                    pipeline, partition, sides, sink, checkpoints, self._history, owners, self._metrics
                )
                for _ in task.recover(source):
                    self.heartbeat = time.monotonic()
                    if self._stopping.is_set():
                        return _save(tasks.values())
            self._follow(source, tasks)

    def _follow(self, source: Source, tasks: dict[int, Task]) -> None:
        engines = [task.engine for task in tasks.values()]
        source.follow({partition: task.position for partition, task in tasks.items()})
        self._metrics.census(engines)
        self.status = "running"
        log.info("running", series=sum(len(engine.names) for engine in engines), partitions=len(tasks))
        while not self._stopping.is_set():
            try:
                held = any(len(engine.waiting.rows.time) >= MOST_WAITING for engine in engines)
                work: list[tuple[Task, int | None, Chunk]] = (
                    [] if held else [(tasks[c.partition], None, c) for c in source.poll()]
                )
                work += [(task, side, chunk) for task in tasks.values() for side, chunk in task.sides.poll()]
            except (UnavailableError, InputNotReadyError):
                _save(tasks.values())  # The state is all committed, and the input may never be replayable again.
                raise
            for task, side, chunk in work:
                task.process(chunk, side)
            for task in tasks.values():
                if not work:
                    task.sides.report()
                task.tend(self._config.snapshot_seconds)
            if work:
                self._metrics.census(engines)
            self._metrics.lag.set(source.lag())
            self.heartbeat = self._working_at = time.monotonic()
            self._pause = _FIRST_PAUSE_SECONDS
            if (
                self._until_idle
                and not work
                and (held or source.is_drained())
                and all(task.sides.is_drained() for task in tasks.values())
            ):
                break
        _save(tasks.values())
        warming_up = {
            model: sum(engine.models[model].bank.warming_up() for engine in engines) for model in engines[0].models
        }
        log.info("stopped", series=sum(len(engine.names) for engine in engines), warming_up=warming_up)


def _save(tasks: Iterable[Task]) -> None:
    for task in tasks:
        task.save()
