"""The broker, the input and the two workers that the faults are done to."""

import json
import threading
import time
from collections import Counter
from functools import partial

from tests.chaos.feeder import Feeder
from tests.harness import bad_disk
from tests.harness.daemon import wait_for
from tests.harness.forked import ForkedDaemon
from tests.harness.sabotage import arm

PARTITIONS, SESSION_SECONDS, PATIENCE_SECONDS = 4, 3, 180


class Worker:
    def __init__(self, folder, topics, driver):
        self.name, self.folder, self.daemon = driver, folder / driver, None
        self.folder.mkdir()
        topics.driver = driver
        topics.config(self.folder, top="snapshot_seconds = 2", kafka=f"session_seconds = {SESSION_SECONDS}")
        self.disk, self._orders, self._lives = self.folder / "disk", self.folder / "orders", 0

    def start(self):
        self._lives += 1
        log, tamper = self.folder / f"{self._lives}.log", partial(_obey, self._orders, self.disk, self.folder / "state")
        self.daemon = ForkedDaemon(self.folder, log, ("run", "tailcast.toml"), tamper)

    def arm(self, stage, signal, passes=0):
        """For the running process, or else the next."""
        self._orders.with_suffix(".new").write_text(json.dumps([stage, signal, passes]))
        self._orders.with_suffix(".new").replace(self._orders)


class Rig:
    def __init__(self, folder, broker, topics, series, seed):
        self.broker, self.topics, self.feeder = broker, topics, Feeder(topics, series, seed)
        self.workers = [Worker(folder, topics, driver) for driver in ("kafka-python", "confluent-kafka")]
        self.bad_records = Counter()

    def start(self):
        self.topics.create(self.topics.input, PARTITIONS)
        self.feeder.start()
        for worker in self.workers:
            worker.start()
        self.wait_for_progress()

    def wait_until(self, condition, what):
        wait_for(lambda: condition() or self.raise_if_any_ended(), what, PATIENCE_SECONDS)

    def raise_if_any_ended(self):
        for worker in self.workers:
            if worker.daemon and (code := worker.daemon.process.poll()) is not None:
                raise AssertionError(f"{worker.name} ended with {code}:\n{worker.daemon.stderr[-1000:]}")

    def wait_for_progress(self):
        """On every partition."""
        before = self.topics.committed_offsets()
        self.wait_until(
            lambda: sum(at > before.get(p, 0) for p, at in self.topics.committed_offsets().items()) == PARTITIONS,
            "every partition to move on",
        )

    def finish(self):
        self.feeder.done.set()
        self.feeder.join(PATIENCE_SECONDS)
        assert not self.feeder.is_alive(), "the last input could not be sent"
        end = self.topics.committed_size(self.topics.input)
        self.wait_until(lambda: sum(self.topics.committed_offsets().values()) == end, "the end of the input")
        assert [worker.daemon.terminate() for worker in self.workers] == [0, 0], "a worker did not stop cleanly"

    def close(self):
        self.feeder.done.set()
        for worker in self.workers:
            if worker.daemon:
                worker.daemon.kill()


def _obey(orders, disk, state):
    """Runs in a worker's process."""

    def take_order():
        if orders.exists():
            arm(*json.loads(orders.read_text()))
            orders.unlink()

    def listen():
        while True:
            time.sleep(0.05)
            take_order()

    bad_disk.obey(disk, state)
    take_order()
    threading.Thread(target=listen, daemon=True).start()
