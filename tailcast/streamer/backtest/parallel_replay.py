"""Feeds replayed side by side. Their results join in the feeds' order, so the number of threads changes nothing."""

import hashlib
import shutil
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import BinaryIO, NamedTuple

from tailcast.models.numerics.threads import thread_count
from tailcast.streamer.backtest.audit import Audit
from tailcast.streamer.backtest.feeds import Feed
from tailcast.streamer.backtest.replay import Replay
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.engine.owners import SeriesOwners


class _Finished(NamedTuple):
    subjects: list[Subject]
    audit: Audit
    digest: bytes
    parts: tuple[Path, Path]  # of the forecasts and the dead letters


class ParallelReplay:
    """Replays feeds on a pool of threads, and joins their results in order."""

    def __init__(self, begin: Callable[[Feed], Replay], scratch: Path, progress: Callable[[float], None]) -> None:
        self._begin, self._scratch, self._progress = begin, scratch, progress
        self._owners: dict[str, SeriesOwners] = defaultdict(SeriesOwners)
        self._stop, self._joined = threading.Event(), 0
        self.subjects: list[Subject] = []
        self.audit, self.digest = Audit(), hashlib.sha256()

    def run(self, feeds: Iterable[Feed], forecasts: BinaryIO, dead_letters: BinaryIO) -> None:
        running: deque[Future[_Finished]] = deque()
        with ThreadPoolExecutor(thread_count(), "backtest") as pool:
            try:
                for number, feed in enumerate(feeds):
                    running.append(pool.submit(self._replay, number, feed, self._owners[feed.settings.name]))
                    if len(running) > 2 * thread_count():
                        self._join(running.popleft().result(), forecasts, dead_letters)
                while running:
                    self._join(running.popleft().result(), forecasts, dead_letters)
            finally:
                self._stop.set()

    def _replay(self, number: int, feed: Feed, owners: SeriesOwners) -> _Finished:
        replay, parts = self._begin(feed), (self._scratch / f"{number}.csv", self._scratch / f"{number}.jsonl")
        with parts[0].open("wb") as forecasts, parts[1].open("wb") as dead_letters:
            for piece in feed.pieces:
                if self._stop.is_set():
                    break
                replay.take(piece, owners, forecasts, dead_letters)
                if number == self._joined:
                    self._progress(piece.done)
            subjects = [] if self._stop.is_set() else replay.finish(forecasts)
        return _Finished(subjects, replay.audit, replay.digest(), parts)

    def _join(self, finished: _Finished, *files: BinaryIO) -> None:
        self._joined += 1
        self.subjects += finished.subjects
        self.audit.merge(finished.audit)
        self.digest.update(finished.digest)
        for part, file in zip(finished.parts, files, strict=True):
            with part.open("rb") as written:
                shutil.copyfileobj(written, file)
            part.unlink()
