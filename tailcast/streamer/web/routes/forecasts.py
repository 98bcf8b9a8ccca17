"""Forecasts and their scores."""

from collections.abc import Callable
from typing import Annotated, Any

import msgspec
import numpy as np
from fastapi import APIRouter, Query, Response

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.overview import Sort, overview
from tailcast.streamer.monitoring.board.recent import MOST_STEPS
from tailcast.streamer.monitoring.board.records import as_records
from tailcast.streamer.monitoring.board.rings import Rings
from tailcast.streamer.monitoring.board.standing import Standing
from tailcast.streamer.web.app_state import AppState, find_track, no_series, one_series, place
from tailcast.streamer.web.routes import parameters as p
from tailcast.streamer.web.schemas import answers

router = APIRouter(prefix="/api", tags=["Forecasts"])


@router.get("/forecasts", response_model=answers.Forecasts)
def latest_forecasts(
    site: p.TheSite,
    pipeline: p.AnyPipeline = None,
    series: p.AnySeries = None,
    model: p.AnyModel = None,
    offset: p.Offset = 0,
    limit: p.Limit = 100,
) -> Response:
    """The latest record of each series, model, target and horizon, as it was published."""

    def copy(standing: Standing, rows: Ints, rings: Rings) -> Callable[[], list[Any]]:
        rows = rows[rings.latest[standing.slots[rows]] > 0]
        names, newest = standing.names(rows), rings.current(standing.slots[rows])
        if books := standing.board.books:  # The rings hold no components.
            kept = [msgspec.Raw(record) for name in names for record in books.latest.get(name, ())]
            return lambda: kept
        return lambda: as_records(standing.board.pipeline, rings, names, newest)

    total, found = _page(site, pipeline, series, model, offset, limit, copy)
    return p.answer({"total": total, "forecasts": found})


@router.get("/history", response_model=answers.History)
def recent_history(
    site: p.TheSite,
    series: Annotated[str, Query(description="Its name.")],
    pipeline: p.OnePipeline = None,
    model: p.AnyModel = None,
    after: Annotated[int, Query(ge=0, le=10**15, description="Only steps after this one.")] = 0,
    limit: Annotated[int, Query(ge=1, le=MOST_STEPS, description="The most steps to give: the latest.")] = 250,
) -> Response:
    """One series' recent records, model by model and oldest first. A restatement starts them again."""
    board = site.board(pipeline, series)
    with board.lock:
        slots = one_series(board, series).slots
        copies = [(rings, rings.recent(slots, limit, after)[1]) for rings in _models([board], model)[board]]
    found = [r for rings, rows in copies for r in as_records(board.pipeline, rings, [series] * len(rows), rows)]
    return p.answer({"depth": board.recent.depth, "forecasts": found})


@router.get("/scores", response_model=answers.Scores)
def running_scores(
    site: p.TheSite,
    pipeline: p.AnyPipeline = None,
    series: p.AnySeries = None,
    model: p.AnyModel = None,
    offset: p.Offset = 0,
    limit: p.Limit = 100,
) -> Response:
    """Losses, breaches and the Basel traffic light of each series and model. They survive a restart."""

    def copy(standing: Standing, rows: Ints, rings: Rings) -> Callable[[], list[Any]]:
        settings, names = standing.board.pipeline, standing.names(rows)
        copies = [standing.scores(rings.name, j, rows) for j in range(len(rings.outputs))]
        return lambda: [
            {"pipeline": settings.name, "series": name, "model": rings.name}
            | {"target": settings.target[target].field, "horizon": horizon, **scores.summary(i)}
            for i, name in enumerate(names)
            for (target, horizon), scores in zip(rings.outputs, copies, strict=True)
        ]

    total, found = _page(site, pipeline, series, model, offset, limit, copy)
    return p.answer({"total": total, "scores": found})


@router.get("/series", response_model=answers.SeriesTable)
def series_table(
    site: p.TheSite,
    pipeline: p.OnePipeline = None,
    model: p.OneModel = None,
    target: p.OneTarget = None,
    horizon: p.OneHorizon = None,
    level: p.OneLevel = None,
    search: Annotated[str, Query(description="Only names that hold this text, in any letter case.")] = "",
    sort: Annotated[Sort, Query(description="Series without the value come last.")] = "series",
    descending: Annotated[bool, Query(description="The largest first.")] = False,
    offset: p.Offset = 0,
    limit: p.Limit = 100,
    trail: Annotated[bool, Query(include_in_schema=False)] = False,
) -> Response:
    """The overview's table: one pipeline's series, for one model, horizon and level."""
    board = site.board(pipeline)
    track = find_track(board, model, target, horizon, level)
    with board.lock:
        table = overview(Standing(board), track, search, sort, descending, slice(offset, offset + limit), trail)
    return p.answer(table)


def _page(
    site: AppState,
    pipeline: str | None,
    series: str | None,
    model: str | None,
    offset: int,
    limit: int,
    copy: Callable[[Standing, Ints, Rings], Callable[[], list[Any]]],
) -> tuple[int, list[Any]]:
    """`copy` runs under the board's lock. What it returns does the slow part, while the stream goes on."""
    total, found = 0, []
    for board, models in _models(site.some_boards(pipeline), model).items():
        with board.lock:
            standing = Standing(board, None if series is None else [series])
            rows = np.arange(len(standing))[max(offset - total, 0) : max(offset + limit - total, 0)]
            finishers = [copy(standing, rows, rings) for rings in models if len(rows)]
        total += len(standing)
        found += [item for finish in finishers for item in finish()]
    if series is not None and not total:
        raise no_series(series)
    return total, found


def _models(boards: list[Board], model: str | None) -> dict[Board, list[Rings]]:
    """The boards that have the model."""
    place("model", model, [name for board in boards for name in board.recent.rings])
    chosen = {board: [r for r in board.recent.rings.values() if model in (None, r.name)] for board in boards}
    return {board: models for board, models in chosen.items() if models}
