"""A steady input, which goes on through every fault."""

import itertools
import json
import threading
import time
from contextlib import closing, suppress

import numpy as np

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tests.harness.topics import observation

_ROWS, _PAUSE_SECONDS = 50, 0.25
_DAYS_AT_FIRST = 55  # Just short of the first fits.


class Feeder(threading.Thread):
    def __init__(self, topics, side_topic, series, seed):
        super().__init__(daemon=True)
        self._topics, self._series, self._lines = topics, series, _lines(series, seed)
        self._side_topic = side_topic
        self._chance = np.random.default_rng([seed, 1])
        self.sent, self.done = [], threading.Event()
        self.side = {}
        """The side input's values so far, by date."""

    def run(self):
        # A batch is sent again until it is confirmed. It has no series twice, so a second copy is a mere repeat.
        size = min(_ROWS, self._series)
        settings = Kafka(brokers=self._topics.address)
        with (
            closing(Publisher(settings, self._topics.input)) as main,
            closing(Publisher(settings, self._side_topic)) as side,
        ):
            while not self.done.wait(_PAUSE_SECONDS * (len(self.sent) >= _DAYS_AT_FIRST * self._series)):
                lines = list(itertools.islice(self._lines, size))
                deliver(main, [Message(line.split(",")[1], observation(line)) for line in lines])
                self.sent += lines
                # After the prices, which then have to wait for it.
                for date in sorted({line.split(",")[0] for line in lines} - self.side.keys()):
                    value = round(self._chance.normal(), 4)
                    deliver(side, [Message("x", json.dumps({"date": date, "x": value}).encode())])
                    self.side[date] = value


def deliver(publisher, messages):
    while True:
        with suppress(UnavailableError):
            return publisher.send(messages)
        time.sleep(_PAUSE_SECONDS)


def _lines(series, seed):
    chance, prices = np.random.default_rng(seed), np.full(series, 100.0)
    for day in itertools.count():
        prices *= np.exp(0.01 * chance.standard_t(5, series))
        date = np.datetime64("1990-01-01") + day
        yield from (f"{date},S{number},{price:.6g}\n" for number, price in enumerate(prices.tolist()))
