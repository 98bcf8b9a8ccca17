"""Makes a part of the calling process's work last until a file appears."""

import time

from tailcast.state_store.folder import SnapshotFiles
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.monitoring.monitor import Monitor
from tests.harness.sabotage import before


def hold(work, until):
    def wait(*_):
        while not until.exists():
            time.sleep(0.02)

    before(*{"batch": (Engine, "process"), "snapshot": (SnapshotFiles, "write")}[work], wait)


def replay_until(path):
    before(Monitor, "replayed", lambda *_: path.exists() or time.sleep(0.5))
