"""The soak's second pipeline: books that trade while their prices close day after day."""

import itertools
import json
import subprocess
import threading
from collections import Counter
from contextlib import closing

import numpy as np

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tests.chaos.feeder import deliver
from tests.harness.books import backtested, books_config, legs, published
from tests.harness.daemon import COMMAND
from tests.harness.topics import observation

_INSTRUMENTS, _DAYS_AT_FIRST, _PAUSE_SECONDS = 20, 125, 1.5
_TOPS = ("equities", "rates", "macro", "credit", "fx")


class BookFeeder(threading.Thread):
    def __init__(self, topics, seed):
        super().__init__(daemon=True)
        self._topics, self._chance = topics, np.random.default_rng([seed, 2])
        self._prices, self._positions, self.output = (f"{name}-{topics.group}" for name in ("closes", "held", "books"))
        self.done, self.last_day = threading.Event(), None

    @property
    def pipeline(self):
        places = (f'topic = "{topic}"' for topic in (self._prices, self._positions, self.output))
        return books_config(*places, keys='grace = "0.5s"\nwindow = 200').replace('"risk"', '"books"')

    def create_topics(self):
        self._topics.create(self._prices, 4)
        self._topics.create(self._positions, 3)

    def run(self):
        settings, chance, prices = Kafka(brokers=self._topics.address), self._chance, np.full(_INSTRUMENTS, 100.0)
        with (
            closing(Publisher(settings, self._prices)) as closes,
            closing(Publisher(settings, self._positions)) as held,
        ):
            for day in itertools.count():
                if self.done.wait(_PAUSE_SECONDS * (day >= _DAYS_AT_FIRST)):
                    return
                date = np.datetime64("2000-01-01") + day
                trades = {
                    top: legs(f"{top}/{day % 2}", date, **{f"N{day % _INSTRUMENTS}": chance.normal()}) for top in _TOPS
                }
                deliver(held, [Message(top, json.dumps(message).encode()) for top, message in trades.items()])
                prices *= np.exp(0.01 * chance.standard_t(5, _INSTRUMENTS))
                deliver(closes, [Message(f"N{n}", observation(f"{date},N{n},{p:.6g}")) for n, p in enumerate(prices)])
                self.last_day = str(date)

    def has_closed(self):
        records = self._topics.records(self.output)
        return {r["series"] for r in records if r["as_of"][:10] == self.last_day and "update" not in r} >= {*_TOPS}

    def judge(self, folder):
        """How many records the backtest of the topics and their marks has, and how many are lost, or surplus."""
        kafka = f'[kafka]\nbrokers = "{self._topics.address}"\ngroup = "{self._topics.group}"\n'
        (folder / "books.toml").write_text(kafka + self.pipeline)
        command = [COMMAND, "backtest", "books.toml", "--out", "books", "--no-report"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        due, found = Counter(backtested(folder / "books")), Counter(published(self._topics.records(self.output)))
        return due.total(), (due - found).total(), (found - due).total()
