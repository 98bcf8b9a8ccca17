"""A task of books. It has one partition of the positions, reads all of the prices, and closes each day with a mark."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, cast

from tailcast.streamer.core.times import DAY
from tailcast.streamer.daemon.task import Task
from tailcast.streamer.engine.books.engine import BookEngine
from tailcast.streamer.engine.books.exchange import SETTLING_SECONDS
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Chunk

HasReadAll = Callable[["BookTask"], bool]
"""Whether a task has read all that its inputs held when this was made."""

_RARER_SNAPSHOTS = 10


class _Closing(NamedTuple):
    """A mark that is on its way."""

    through: int
    not_before: float
    has_read_all: HasReadAll | None = None
    stops: Iterator[int] | None = None


class BookTask(Task):
    """A day is closed once event time has passed it or the prices are silent, and every input has then been read."""

    _closing: _Closing | None = None
    _has_new_prices = True

    @property
    def books(self) -> BookEngine:
        return cast(BookEngine, self.engine)

    def take_prices(self, chunks: Sequence[Chunk]) -> None:
        """As `process`, for at most one chunk of each partition of the prices."""
        assert not self.is_ahead
        if any(chunk.replaces for chunk in chunks):
            self._save_now(or_fail=True)
        self.is_ahead = True
        whole = EngineResult([], [], [], Counter(), rounds=[], abandoned=[])
        position, rejected, dead_letters = self.position, [], list[Message]()
        for chunk in chunks:
            with self._monitor.processing.time():
                result, rejections, _, letters = self._context.compute(partial(self._forecast, chunk, chunk.partition))
            position = self._position_after(position, chunk, chunk.partition)
            rejected.append((chunk.records, rejections))
            dead_letters += letters
            if self.partition == 0:  # Every task reads the prices, and one speaks for them all.
                whole.counts.update(result.counts)
                whole.notices.extend(result.notices)
            if len(chunk.records.data):
                self.silence.broken()
                self._has_new_prices = True
        self._stage(position, whole, rejected, [], dead_letters)

    def process(self, chunk: Chunk, side: int | None = None) -> None:
        super().process(chunk, side)
        if self.books.holdings.unpublished:
            self.silence.broken()

    def _ends_silence(self, side: int | None) -> bool:
        """Trades do not. A day closes when its prices fall silent."""
        return False

    @property
    def is_closing(self) -> bool:
        return self._closing is not None or self._has_new_prices

    def next_mark(self, ends: Callable[[], HasReadAll]) -> int | None:
        """The time to mark now, if any. `ends` asks where the inputs end."""
        closing = self._closing = self._closing or self._begin_closing()
        if closing is None or time.monotonic() < closing.not_before:
            return None
        if closing.stops is None:
            has_read_all = closing.has_read_all or ends()
            if not has_read_all(self):
                self._closing = closing._replace(has_read_all=has_read_all)
                return None
            closing = self._closing = closing._replace(stops=self.engine.stops(closing.through))
        assert closing.stops
        if (stop := next(closing.stops)) == closing.through:
            self._closing, self._has_new_prices = None, True
        return stop

    def mark(self, through: int) -> None:
        super().mark(through)
        self._save_at = min(self._save_at, time.monotonic() + self._context.config.snapshot_seconds)

    def save(self) -> None:
        """The scenarios are most of a snapshot, and change only at a mark. Between marks, it is taken less often."""
        before = self._save_at
        super().save()
        if self._save_at != before:
            self._save_at += (_RARER_SNAPSHOTS - 1) * self._context.config.snapshot_seconds

    def _begin_closing(self) -> _Closing | None:
        has_new_prices, self._has_new_prices = self._has_new_prices, False
        if has_new_prices and (day := self.books.exchange.passed_day()) is not None:
            return _Closing(day * DAY, time.monotonic() + SETTLING_SECONDS)
        through = self.silence.due(self.engine.pending_mark, lambda: True)
        return None if through is None else _Closing(through, 0.0)
