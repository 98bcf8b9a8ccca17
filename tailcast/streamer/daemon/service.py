"""The daemon: the lock, the HTTP server and a thread for each pipeline, started and stopped together."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING

import structlog

from tailcast.state_store.folder import FolderInUseError, locked
from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.errors import TailcastError, with_name
from tailcast.streamer.core.garbage import rare_collections
from tailcast.streamer.daemon.pipeline_thread import PipelineThread
from tailcast.streamer.monitoring.metrics import Metrics
from tailcast.streamer.monitoring.monitor import Monitor

if TYPE_CHECKING:
    from tailcast.streamer.web.app_state import AppState

log = structlog.get_logger()

_STOP_SECONDS = 60


def run_daemon(
    config: Config,
    stop: threading.Event,
    until_idle: bool,
    on_start: Callable[["AppState | None"], None] = lambda _: None,
    config_path: object = "CONFIG",
) -> None:
    """Return once `stop` is set, or with `until_idle` once all input is committed.

    A pipeline's refusal is logged at once, and raised when the others have ended. Any other failure stops all.

    `on_start` is called once the folder is locked and the server listens, before any input is read.
    `config_path` goes into the commands that the log gives as cures.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(config.state))
        except FolderInUseError:
            raise TailcastError(
                f"the state folder {config.state} is locked by another tailcast process; "
                "stop that one, or give this one another `state`"
            ) from None
        stack.enter_context(rare_collections())
        metrics, site = Metrics(), None
        if config.http:
            from tailcast.streamer.web.app import serve
            from tailcast.streamer.web.app_state import AppState

            site = AppState(config, metrics)
        workers = [
            PipelineThread(config, p, Monitor(metrics, p, site.boards[p.name] if site else None), stop, until_idle)
            for p in config.pipeline
        ]
        if site:
            stack.enter_context(serve(site, workers))
        on_start(site)
        for worker in workers:
            worker.start()
        _supervise(workers, stop, config_path)
        stop.set()
        _join(workers)


def _supervise(workers: Sequence[PipelineThread], stop: threading.Event, config_path: object) -> None:
    reported = set()
    while any(worker.is_alive() for worker in workers) and not stop.wait(0.02):
        for worker in workers:
            if worker.failure and not isinstance(worker.failure, TailcastError):
                return
            others_run = any(other.status != "stopped" for other in workers if other is not worker)
            if worker.failure and others_run and worker.name not in reported:
                reported.add(worker.name)
                text = with_name(str(worker.failure), "CONFIG", config_path)
                log.error(f"this pipeline has stopped, and the others go on: {text}", pipeline=worker.name)


def _join(workers: Sequence[PipelineThread]) -> None:
    deadline = time.monotonic() + _STOP_SECONDS
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
    failures = [worker.failure for worker in workers if worker.failure]
    for failure in failures[1:]:
        log.error(str(failure))
    if failures:
        raise failures[0]
    if stuck := [worker.name for worker in workers if worker.is_alive()]:
        raise TailcastError(
            f"pipeline {stuck[0]!r} did not stop within {_STOP_SECONDS} seconds; the next start recovers it"
        )
