"""The board of one pipeline. Its own thread writes it, after each commit; any thread may read it under `lock`."""

import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.engine.bars.sessions import Sessions
from tailcast.streamer.engine.books.engine import BookEngine
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.monitoring.board.books import BookBoard
from tailcast.streamer.monitoring.board.log_file import Heard, Rejected
from tailcast.streamer.monitoring.board.partition import Partition
from tailcast.streamer.monitoring.board.recent import MOST_LETTERS, Recent
from tailcast.streamer.monitoring.broadcaster import Broadcaster
from tailcast.streamer.outputs.messages import Message


class Board:
    """What readers may see of one pipeline: its recent forecasts, and a copy of each partition's scores."""

    has_engines = True
    """Whether this process makes the forecasts, and does not only read them."""

    def __init__(self, config: Config, pipeline: Pipeline, folder: Path, feed: Broadcaster) -> None:
        self.pipeline, self.stale_after = pipeline, config.stale_after
        self.sessions = Sessions(pipeline.bars, pipeline.market_timezone) if pipeline.bars else None
        self.lock = threading.Lock()
        self.recent = Recent(pipeline, folder / "recent", int(config.recent_megabytes * 2**20))
        self.partitions: dict[int, Partition] = {}
        self.books = BookBoard(pipeline) if pipeline.books else None
        self._feed, self._loaded = feed, False

    def replayed(self, engine: Engine, result: EngineResult) -> None:
        """A crash can fall between a commit and `committed`. The replay then brings that batch."""
        with self.lock:
            self._load(engine)
            self._add(result)
        self.recent.write()

    def recovered(self, partition: int, engine: Engine, offset: int) -> None:
        if self.books:  # A snapshot holds no records, so the books are valued again.
            desk = self.books.desk_of(partition, cast(BookEngine, engine), offset)
            messages = desk.messages(desk.ledger.names()) if desk.valuer and desk.ledger.books else []
            with self.lock:
                self.books.put(desk, messages)
        with self.lock:
            self._load(engine)
            kept = self.partitions[partition] = Partition(engine)
            kept.grow(self.recent.slots_of(engine.names))
            kept.copy(engine, np.arange(kept.size))
            for model in engine.models.values():
                self.recent.reconcile(model, kept.shown, kept.slots[kept.shown])
            if self.recent.heard is None and len(kept.shown):
                self.recent.record(Heard(time.time()))
        self.recent.write()

    def committed(
        self,
        partition: int,
        engine: Engine,
        offset: int,
        result: EngineResult,
        forecasts: Sequence[Message],
        dead_letters: Sequence[Message],
    ) -> None:
        now, kept = time.time(), self.partitions[partition]
        changed = np.hstack([np.arange(kept.size, len(engine.names)), *(event.slot for event in result.events)])
        desk = self.books.desk_of(partition, cast(BookEngine, engine), offset) if self.books else None
        with self.lock:
            if self.books and desk:
                self.books.put(desk, forecasts)
            if kept.size < len(engine.names):
                kept.grow(self.recent.slots_of(engine.names[kept.size :]))
            # The file may hold namesakes of new series, from before a fresh start.
            arrived = kept.copy(engine, changed)
            for rings in self.recent.rings.values():
                self.recent.clear(rings, arrived)
            self._add(result)
            if result.counts.get("accepted"):
                self.recent.record(Heard(now))
            if dead_letters:
                self.recent.record(Rejected([(now, letter.value) for letter in dead_letters[-MOST_LETTERS:]]))
        self.recent.write()
        self._feed.publish(self.pipeline.name, forecasts)

    def released(self, partition: int) -> None:
        with self.lock:
            self.partitions.pop(partition, None)
            if self.books:
                self.books.release(partition)

    def _load(self, engine: Engine) -> None:
        if not self._loaded:
            self._loaded = True
            self.recent.load(engine.settings)

    def _add(self, result: EngineResult) -> None:
        for models in result.rounds:
            for steps in (steps for steps in models if not steps.only_scores):
                self.recent.add(steps, self.recent.slots_of(steps.series))
