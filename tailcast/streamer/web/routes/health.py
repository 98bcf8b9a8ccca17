"""For probes and for Prometheus."""

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse, PlainTextResponse
from prometheus_client import generate_latest

from tailcast.streamer.web.routes.parameters import TheSite

router = APIRouter(tags=["Monitoring"])


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(site: TheSite) -> Response:
    """In Prometheus' text format."""
    return Response(generate_latest(site.metrics.registry), media_type="text/plain; version=0.0.4; charset=utf-8")


# The probes run in the event loop, so they answer even while every thread of the server is busy.
@router.get("/healthz", responses={503: {"description": "A loop is stuck"}})
async def liveness(site: TheSite) -> Response:
    """Fails when a pipeline's loop has been stuck for 5 minutes. Needs no token.

    A pipeline that waits for its broker is alive, and so is one that compiles or computes: a restart would not help.
    """
    stuck = [name for name, loop in site.loops.items() if site.is_stuck(loop)]
    return JSONResponse({"alive": not stuck, "stuck": stuck}, 503 if stuck else 200)


@router.get("/readyz", responses={503: {"description": "A pipeline is not running"}})
async def readiness(site: TheSite) -> Response:
    """Fails while any pipeline recovers, waits, is in a long batch or has stopped, and says which. Needs no token."""
    pipelines = {name: loop.status for name, loop in site.loops.items()}
    ready = all(status == "running" for status in pipelines.values())
    return JSONResponse({"ready": ready, "pipelines": pipelines}, 200 if ready else 503)
