"""The server, and a thread for each pipeline that keeps its board up to date."""

import threading
import time
from contextlib import closing

import structlog

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import UnavailableError, UsageError
from tailcast.streamer.monitoring.metrics import Metrics
from tailcast.streamer.serve.board import PublishedBoard
from tailcast.streamer.transport.published import follow
from tailcast.streamer.web.app import serve
from tailcast.streamer.web.app_state import AppState

log = structlog.get_logger()

_RETRY_SECONDS = 2.0
# Dead letters are few, and a look that finds none has to wait.
_LETTERS_SECONDS = 1.0


class Follower(threading.Thread):
    """Reads one pipeline's forecasts and dead letters into its board."""

    def __init__(self, site: AppState, pipeline: Pipeline, stop: threading.Event) -> None:
        super().__init__(name=pipeline.name, daemon=True)
        board = site.boards[pipeline.name]
        assert isinstance(board, PublishedBoard)
        self._board, self._site, self._pipeline, self._stopping = board, site, pipeline, stop
        self.status, self.heartbeat = "recovering", time.monotonic()
        self.failure: Exception | None = None

    def run(self) -> None:
        try:
            while not self._stopping.is_set():
                try:
                    self._read_from_the_start()
                except (UnavailableError, OSError) as error:
                    log.warning("waiting to read the output", pipeline=self.name, reason=str(error))
                    self.status, self.heartbeat = "waiting", time.monotonic()
                    self._stopping.wait(_RETRY_SECONDS)
        except Exception as error:  # The main thread raises it.
            self.failure = error
            self._stopping.set()
        self.status = "stopped"

    def _read_from_the_start(self) -> None:
        kafka, output, metrics = self._site.config.kafka, self._pipeline.output, self._site.metrics
        lag = (metrics.lag_bytes if output.file else metrics.lag_messages).labels(self.name)
        with closing(follow(kafka, output)) as forecasts, closing(follow(kafka, output.rejected)) as letters:
            letters_due = 0.0
            for number, (arrived, left) in enumerate(forecasts):
                if not number:
                    self._board.clear()
                    self.status = "recovering"
                for partition, records, times in arrived:
                    self._board.take(partition, records, times, is_live=self.status == "running")
                if time.monotonic() > letters_due:
                    rejected, letters_left = next(letters, ([], 0))
                    letters_due = time.monotonic() + _LETTERS_SECONDS * (not letters_left)
                    for _, records, times in rejected:
                        self._board.take_letters(records, times)
                lag.set(left)
                self.status, self.heartbeat = self.status if left else "running", time.monotonic()
                if self._stopping.is_set():
                    return


def run_server(config: Config, stop: threading.Event) -> None:
    """Return once `stop` is set. It writes nothing, anywhere."""
    if not config.http:
        raise UsageError("give an address to listen on: --http 127.0.0.1:8080, or `http` in the config")
    site = AppState(config.model_copy(update={"read_only": True}), Metrics(), PublishedBoard)
    followers = [Follower(site, pipeline, stop) for pipeline in config.pipeline]
    with serve(site, followers):
        for follower in followers:
            follower.start()
        while not stop.wait(0.1):
            pass
    for follower in followers:
        follower.join(5)
        if follower.failure:
            raise follower.failure
