import json
import time
from types import SimpleNamespace

from prometheus_client import CollectorRegistry

from tailcast.streamer.daemon.web import STUCK_SECONDS, create_app


def test_liveness_fails_when_a_loop_is_stuck():
    worker = SimpleNamespace(name="risk", status="running", heartbeat=time.monotonic())
    (liveness,) = (
        route.endpoint for route in create_app(CollectorRegistry(), [worker]).routes if route.path == "/healthz"
    )
    assert liveness().status_code == 200
    worker.heartbeat -= STUCK_SECONDS + 1
    assert (liveness().status_code, json.loads(liveness().body)["stuck"]) == (503, ["risk"])
