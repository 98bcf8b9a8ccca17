"""The daemon's HTTP endpoints."""

import socket
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import structlog
import uvicorn
from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse
from prometheus_client import CollectorRegistry, generate_latest

from tailcast.streamer.config.addresses import join_address, split_address
from tailcast.streamer.daemon.worker import Worker
from tailcast.streamer.errors import TailcastError

log = structlog.get_logger()

STUCK_SECONDS = 300


def create_app(registry: CollectorRegistry, workers: Sequence[Worker]) -> FastAPI:
    # FastAPI's own documentation pages load scripts from outside.
    app = FastAPI(title="tailcast", docs_url=None, redoc_url=None, openapi_url=None)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/healthz")
    def liveness() -> Response:
        """A pipeline that waits for its broker is alive: a restart would not help it."""
        oldest = time.monotonic() - STUCK_SECONDS
        stuck = [worker.name for worker in workers if worker.status != "stopped" and worker.heartbeat < oldest]
        return JSONResponse({"alive": not stuck, "stuck": stuck}, 503 if stuck else 200)

    @app.get("/readyz")
    def readiness() -> Response:
        pipelines = {worker.name: worker.status for worker in workers}
        ready = all(status == "running" for status in pipelines.values())
        return JSONResponse({"ready": ready, "pipelines": pipelines}, 200 if ready else 503)

    return app


@contextmanager
def serving(address: str, app: FastAPI) -> Iterator[None]:
    host, port = split_address(address)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise TailcastError(f"cannot listen on {address} ({error.strerror}); choose another `http` address") from None
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, lifespan="off"))
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    log.info("serving /metrics, /healthz and /readyz", url=f"http://{join_address(host, listener.getsockname()[1])}")
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(2)
        listener.close()
