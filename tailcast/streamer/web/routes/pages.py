"""The dashboard's files, and the data that only it reads. None of this is part of the API."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response

from tailcast.streamer.monitoring.board.overview import overview
from tailcast.streamer.monitoring.board.paths import paths
from tailcast.streamer.monitoring.board.records import as_records
from tailcast.streamer.monitoring.board.standing import Standing, Track
from tailcast.streamer.web.app_state import find_track, one_series
from tailcast.streamer.web.routes import parameters as p

router = APIRouter(include_in_schema=False)

_STATIC = Path(__file__).parents[1] / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


@router.api_route("/", methods=["GET", "HEAD"])
@router.get("/series")
@router.get("/books")
@router.get("/operations")
@router.get("/docs")
def page(request: Request) -> Response:
    return asset("index.html", request)


@router.get("/static/{name}")
def asset(name: str, request: Request) -> Response:
    if (path := _assets().get(name)) is None:
        raise HTTPException(404)
    content = path.read_bytes()
    tag = {"etag": f'"{crc32(content):08x}"'}
    if request.headers.get("if-none-match") == tag["etag"]:
        return Response(status_code=304, headers=tag)
    return Response(content, media_type=_TYPES[path.suffix], headers=tag)


@router.get("/view/series")
def series_view(
    site: p.TheSite,
    series: str,
    pipeline: p.OnePipeline = None,
    model: p.OneModel = None,
    target: p.OneTarget = None,
    horizon: p.OneHorizon = None,
    level: p.OneLevel = None,
    drawn: str = "",
) -> Response:
    """All of one commit. `drawn` is the `version` that the page has, whose paths are not sent again."""
    board = site.board(pipeline, series)
    track = find_track(board, model, target, horizon, level)
    with board.lock:
        standing = one_series(board, series)
        models = [_model(standing, track._replace(model=name)) for name in board.recent.rings]
        version = str(crc32(b"".join(rings.current(standing.slots).tobytes() for rings in board.recent.rings.values())))
        found = None if drawn == version else paths(standing, track)
    return p.answer({"models": models, "version": version, "depth": board.recent.depth, "paths": found})


def _model(standing: Standing, track: Track) -> dict[str, Any]:
    board = standing.board
    rings = board.recent.rings[track.model]
    newest = rings.current(standing.slots[rings.latest[standing.slots] > 0])
    return {
        "row": overview(standing, track, "", "series", False, slice(1), False)["series"][0],
        "records": as_records(board.pipeline, rings, standing.names(), newest) if len(newest) else [],
        "score": standing.scores(track.model, track.output, np.arange(1)).summary(0),
    }


@cache
def _assets() -> dict[str, Path]:
    plotly = find_spec("plotly")  # Importing it takes a second.
    assert plotly and plotly.origin
    script = Path(plotly.origin).with_name("package_data") / "plotly.min.js"
    return {path.name: path for path in (*_STATIC.iterdir(), script) if path.suffix in _TYPES}
