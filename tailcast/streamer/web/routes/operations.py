"""How the pipelines are doing, and what their records look like."""

import time
from typing import Annotated, Any

import msgspec
from fastapi import APIRouter, Query, Response
from prometheus_client.metrics import MetricWrapperBase

from tailcast.models.columns import level_name
from tailcast.streamer.core.times import format_time
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.recent import MOST_LETTERS
from tailcast.streamer.monitoring.board.standing import Standing
from tailcast.streamer.monitoring.metrics import values
from tailcast.streamer.web.app_state import AppState, place
from tailcast.streamer.web.routes import parameters as p
from tailcast.streamer.web.schemas import answers
from tailcast.streamer.web.schemas.records import RECORDS
from tailcast.version import __version__

router = APIRouter(prefix="/api", tags=["Operations"])

_VERSION = __version__


@router.get("/status", response_model=answers.Status)
def status(site: p.TheSite) -> Response:
    """Each pipeline's settings, lag, snapshots, warm-up and counts."""
    pipelines = [_pipeline(site, board) for board in site.boards.values()]
    return p.answer(
        {
            "version": _VERSION,
            "compiling": site.compiling.now,
            "compiled": site.compiling.finished,
            "notice": site.notice,
            "reads_output": not all(board.has_engines for board in site.boards.values()),
            "pipelines": pipelines,
        }
    )


@router.get("/dead-letters", response_model=answers.DeadLetters)
def recent_dead_letters(
    site: p.TheSite,
    pipeline: p.AnyPipeline = None,
    limit: Annotated[int, Query(ge=1, le=1000, description="The most to give.")] = MOST_LETTERS,
) -> Response:
    """Newest first. Each pipeline keeps its last 100 here; its output has them all."""
    letters: list[tuple[float, bytes]] = []
    for board in site.some_boards(pipeline):
        with board.lock:
            letters += board.recent.letters
    newest = sorted(letters, key=lambda letter: letter[0])[::-1][:limit]
    found = [{"seen": format_time(int(seen) * 10**6), "letter": msgspec.Raw(letter)} for seen, letter in newest]
    return p.answer({"dead_letters": found})


@router.get("/schemas/{record}.json")
def record_schema(record: str) -> Response:
    """The JSON Schema of `forecast` or of `dead-letter`."""
    place("record", record, list(RECORDS))
    return p.answer({"$schema": "https://json-schema.org/draft/2020-12/schema", **RECORDS[record].model_json_schema()})


def _pipeline(site: AppState, board: Board) -> dict[str, Any]:
    settings, metrics = board.pipeline, site.metrics

    def counts(metric: MetricWrapperBase) -> dict[Any, int]:
        return {label: int(value) for label, value in values(metric, settings.name).items()}

    with board.lock:
        standing, heard = Standing(board), board.recent.heard
        stale, newest = int(standing.stale.sum()), standing.newest
        warmed = {model.name: standing.warmed(model.name) for model in settings.model}
        sizes = {number: len(kept.shown) for number, kept in sorted(board.partitions.items())}
    by_model = {name: counts(getattr(metrics, name)) for name in ("forecasts", "refits", "refit_failures", "faults")}
    source = settings.input if board.has_engines else settings.output
    ages, file = values(metrics.snapshot_age, settings.name), source.file
    return {
        "name": settings.name,
        "status": site.loops[settings.name].status,
        "input": f"file {file.name}" if file else f"topic {source.topic}",
        "books": bool(board.books),
        "targets": [{"field": t.field, "transform": t.transform, "value": t.value} for t in settings.target],
        "levels": list(map(level_name, settings.levels)),
        "horizons": settings.request.horizons,
        "timezone": settings.market_timezone or "UTC",
        "series": len(standing),
        "stale": stale,
        "newest": None if newest is None else format_time(newest),
        "silent_seconds": None if heard is None else round(max(time.time() - heard, 0), 1),
        "lag": counts(metrics.lag_bytes if file else metrics.lag_messages).get(None, 0),
        "lag_unit": "bytes" if file else "messages",
        **{name: counts(getattr(metrics, name)).get(None, 0) for name in ("waiting", "retries", "snapshot_failures")},
        "observations": counts(metrics.observations),
        "dead_letters": counts(metrics.dead_letters),
        "models": [
            {
                "name": model.name,
                "kind": model.kind,
                "warmup": board.recent.rings[model.name].bank.warmup,
                "warming_up": int((warmed[model.name] < 1).sum()),
                "warmed": float(warmed[model.name].mean()) if len(standing) else None,
                **{name: found.get(model.name, 0) for name, found in by_model.items()},
            }
            for model in settings.model
        ],
        "partitions": [
            {
                "partition": number,
                "series": size,
                "snapshot_age_seconds": ages.get(str(number)),
                "snapshot_bytes": counts(metrics.snapshot_size).get(str(number)),
            }
            for number, size in sizes.items()
            if board.has_engines
        ],
    }
