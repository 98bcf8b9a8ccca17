"""All that the routes work with."""

import time
from collections.abc import Sequence
from functools import partial
from typing import Protocol

from starlette.exceptions import HTTPException

from tailcast.models.columns import level_name
from tailcast.models.options import suggest
from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.errors import brief
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.gauges import BoardGauges
from tailcast.streamer.monitoring.board.standing import Standing, Track
from tailcast.streamer.monitoring.broadcaster import Broadcaster
from tailcast.streamer.monitoring.compiling import Compiling
from tailcast.streamer.monitoring.metrics import Metrics
from tailcast.streamer.web.ingestor import open_ingestors

STUCK_SECONDS = 300


class Loop(Protocol):
    """A pipeline's thread."""

    @property
    def name(self) -> str: ...
    @property
    def status(self) -> str: ...
    @property
    def heartbeat(self) -> float: ...


class AppState:
    """Holds the boards, metrics, ingestors and pipeline threads that the routes read."""

    def __init__(self, config: Config, metrics: Metrics, kind: type[Board] = Board) -> None:
        self.config, self.metrics = config, metrics
        self.feed, self.compiling, self.ingestors = Broadcaster(), Compiling(), open_ingestors(config)
        self.boards = {
            p.name: kind(config, p, pipeline_folder(config.state, p.name, create=kind.has_engines), self.feed)
            for p in config.pipeline
        }
        if kind.has_engines:  # Otherwise a Prometheus that scraped the workers too would count everything twice.
            metrics.registry.register(BoardGauges(list(self.boards.values()), config))
        self.loops: dict[str, Loop] = {}
        self.url = ""
        self.notice: str | None = None
        """Shown at the top of every page."""

    def watch(self, loops: Sequence[Loop]) -> None:
        for loop in loops:
            self.loops[loop.name] = loop
            self.metrics.ready.labels(loop.name).set_function(partial(self._is_working, loop))

    def is_stuck(self, loop: Loop) -> bool:
        oldest = time.monotonic() - STUCK_SECONDS
        return loop.status != "stopped" and max(loop.heartbeat, self.compiling.active_at) < oldest

    def _is_working(self, loop: Loop) -> bool:
        """A stuck loop leaves its lag as it was, so without this no alert would notice it."""
        return loop.status == "running" and not self.is_stuck(loop)

    def some_boards(self, pipeline: str | None) -> list[Board]:
        return list(self.boards.values()) if pipeline is None else [self.board(pipeline)]

    def board(self, pipeline: str | None, series: str | None = None) -> Board:
        """The name may be left out where there is one pipeline, or only one that has the series."""
        if pipeline is not None:
            return list(self.boards.values())[place("pipeline", pipeline, list(self.boards))]
        boards = [board for board in self.boards.values() if series is None or series in board.recent.slots]
        if len(boards) > 1:
            raise HTTPException(422, f"give `pipeline`; choose from {', '.join(repr(b.pipeline.name) for b in boards)}")
        if not boards:
            raise no_series(series)
        return boards[0]

    def book_board(self, pipeline: str | None) -> Board:
        """The name may be left out where only one pipeline has books."""
        boards = [board for board in self.some_boards(pipeline) if board.books]
        if len(boards) > 1:
            raise HTTPException(422, f"give `pipeline`; choose from {', '.join(repr(b.pipeline.name) for b in boards)}")
        if not boards:
            raise HTTPException(404, "no pipeline has `books`" if pipeline is None else "that pipeline has no `books`")
        return boards[0]


def one_series(board: Board, series: str) -> Standing:
    if not len(standing := Standing(board, [series])):
        raise no_series(series)
    return standing


def find_track(board: Board, model: str | None, target: str | None, horizon: int | None, level: float | None) -> Track:
    """What is left out is the pipeline's first."""
    pipeline, horizons = board.pipeline, board.pipeline.request.horizons
    output = place("target", target, [given.field for given in pipeline.target]) * len(horizons)
    return Track(
        pipeline.model[place("model", model, list(board.recent.rings))].name,
        output + place("horizon", None if horizon is None else str(horizon), list(map(str, horizons))),
        place("level", None if level is None else level_name(level), list(map(level_name, pipeline.levels))),
    )


def place(what: str, given: str | None, known: list[str]) -> int:
    if given is not None and given not in known:
        raise HTTPException(404, f"there is no {what} {brief(given)}; {suggest(given[:100], known)}")
    return 0 if given is None else known.index(given)


def no_series(series: str | None) -> HTTPException:
    return HTTPException(404, f"this process has no series {brief(series)}; /api/series lists those that it has")
