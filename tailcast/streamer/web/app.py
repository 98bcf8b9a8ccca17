"""The routes put together, and served."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from numba.core import event

from tailcast.streamer.core.errors import brief
from tailcast.streamer.web.app_state import AppState, Loop
from tailcast.streamer.web.routes import books, forecasts, health, observations, operations, pages, stream
from tailcast.streamer.web.schemas.answers import Problem
from tailcast.streamer.web.server import serving
from tailcast.version import __version__

_DESCRIPTION = (
    "Committed forecasts of this process, and a way in for observations. Names go in the query, so any text will do. "
    "Where a token is set, send it as `Authorization: Bearer TOKEN`."
)


def create_app(site: AppState) -> FastAPI:
    # FastAPI's own documentation pages load scripts from outside.
    app = FastAPI(
        title="tailcast",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        responses={"4XX": {"model": Problem, "description": "The request was refused"}},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _explain},
    )
    app.state.site = site
    for routes in (forecasts, books, stream, observations, operations, health, pages):
        app.include_router(routes.router)
    app.openapi()["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    app.openapi()["security"] = [{"token": []}, {}]
    return app


@contextmanager
def serve(site: AppState, loops: Sequence[Loop]) -> Iterator[None]:
    assert site.config.http
    site.watch(loops)
    with ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compile", site.compiling))
        for ingestor in site.ingestors.values():
            stack.callback(ingestor.close)
        site.url = stack.enter_context(serving(site.config.http, create_app(site)))
        stack.callback(site.feed.close)
        yield


async def _explain(request: Request, error: Any) -> Response:
    faults = [
        f"`{fault['loc'][-1]}` "
        + (
            "is required"
            if fault["type"] == "missing"
            else f"{fault['msg'].removeprefix('Input ')}, not {brief(fault['input'])}"
        )
        for fault in error.errors()
    ]
    return JSONResponse({"detail": "; ".join(faults)}, 422)
