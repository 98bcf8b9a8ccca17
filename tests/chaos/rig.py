"""The brokers, the inputs and the two workers that the faults are done to."""

import json
import threading
import time
from collections import Counter
from functools import partial

from tailcast.streamer.config.loading import load_config
from tailcast.streamer.transport.endpoints import committed_positions
from tailcast.streamer.transport.side_positions import side_positions
from tests.chaos.books import BookFeeder
from tests.chaos.feeder import Feeder
from tests.harness import bad_disk
from tests.harness.command import QUICK_MODELS
from tests.harness.daemon import wait_for
from tests.harness.forked import ForkedDaemon
from tests.harness.sabotage import arm

PARTITIONS, SESSION_SECONDS, PATIENCE_SECONDS = 12, 3, 180
MODELS = QUICK_MODELS + '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n'


def side_input(place):
    return f'[[pipeline.side]]\n{place}\ntime = "date"\nfields = ["x"]\n'


class Worker:
    def __init__(self, folder, topics, side_topic, driver, books):
        self.name, self.folder, self.daemon = driver, folder / driver, None
        self.folder.mkdir()
        topics.driver = driver
        self.config = topics.config(
            self.folder,
            top="snapshot_seconds = 2",
            kafka=f"session_seconds = {SESSION_SECONDS}\nmirror_gigabytes_per_day = 50",
            extra=side_input(f'topic = "{side_topic}"'),
            models=MODELS + books,
        )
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
    def __init__(self, folder, cluster, topics, series, seed):
        self.cluster = cluster
        self.topics = topics
        self._side_topic = f"conditions-{topics.group}"
        self.feeder = Feeder(topics, self._side_topic, series, seed)
        self.books = BookFeeder(topics, seed)
        drivers = ("kafka-python", "confluent-kafka")
        self.workers = [Worker(folder, topics, self._side_topic, driver, self.books.pipeline) for driver in drivers]
        self.bad_records = Counter()

    def start(self):
        self.topics.create(self.topics.input, PARTITIONS)
        self.topics.create(self._side_topic)
        self.books.create_topics()
        self.feeder.start()
        self.books.start()
        for worker in self.workers:
            worker.start()
        self.wait_for_progress()

    def wait_until(self, condition, what):
        wait_for(lambda: condition() or self.raise_if_any_ended() or time.sleep(0.1), what, PATIENCE_SECONDS)

    def raise_if_any_ended(self):
        for worker in self.workers:
            if worker.daemon and (code := worker.daemon.process.poll()) is not None:
                raise AssertionError(f"{worker.name} ended with {code}:\n{worker.daemon.stderr[-1000:]}")

    def wait_for_progress(self):
        """On every partition."""
        before = self.topics.committed_offsets()  # Empty at first, and while the group's coordinator moves.
        self.wait_until(
            lambda: sum(at > before.get(p, 0) for p, at in self.topics.committed_offsets().items()) == PARTITIONS,
            "every partition to move on",
        )

    def finish(self):
        for feeder in (self.feeder, self.books):
            feeder.done.set()
            feeder.join(PATIENCE_SECONDS)
            assert not feeder.is_alive(), "the last input could not be sent"
        self.wait_until(self.books.has_closed, "the books' last close")
        end = self.topics.committed_size(self.topics.input)
        self.wait_until(lambda: sum(self.topics.committed_offsets().values()) == end, "the end of the input")
        self.wait_until(self._side_is_read, "the end of the side input")
        assert [worker.daemon.terminate() for worker in self.workers] == [0, 0], "a worker did not stop cleanly"

    def _side_is_read(self):
        end = self.topics.committed_size(self._side_topic)
        config = load_config(self.workers[0].config)
        positions = committed_positions(config, config.pipeline[0]).values()
        return all(side_positions(position)[0].offset == end for position in positions)

    def close(self):
        self.feeder.done.set()
        self.books.done.set()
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
