"""A steady input, which goes on through every fault."""

import itertools
import threading
from contextlib import closing, suppress

import numpy as np

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tests.harness.topics import observation

_ROWS, _PAUSE_SECONDS = 50, 0.1
_DAYS_AT_FIRST = 55  # Just short of the first fits.


class Feeder(threading.Thread):
    def __init__(self, topics, series, seed):
        super().__init__(daemon=True)
        self._topics, self._series, self._lines = topics, series, _lines(series, seed)
        self.sent, self.done = [], threading.Event()

    def run(self):
        # A batch is sent again until it is confirmed. It has no series twice, so a second copy is a mere repeat.
        size = min(_ROWS, self._series)
        with closing(Publisher(Kafka(brokers=self._topics.address), self._topics.input)) as publisher:
            while not self.done.wait(_PAUSE_SECONDS * (len(self.sent) >= _DAYS_AT_FIRST * self._series)):
                lines = list(itertools.islice(self._lines, size))
                while not _delivered(publisher, lines):
                    threading.Event().wait(_PAUSE_SECONDS)
                self.sent += lines


def _delivered(publisher, lines):
    with suppress(UnavailableError):
        publisher.send([Message(line.split(",")[1], observation(line)) for line in lines])
        return True
    return False


def _lines(series, seed):
    chance, prices = np.random.default_rng(seed), np.full(series, 100.0)
    for day in itertools.count():
        prices *= np.exp(0.01 * chance.standard_t(5, series))
        date = np.datetime64("1990-01-01") + day
        yield from (f"{date},S{number},{price:.6g}\n" for number, price in enumerate(prices.tolist()))
