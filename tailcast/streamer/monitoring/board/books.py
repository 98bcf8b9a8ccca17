"""What readers may see of a pipeline's books, and what a what-if is valued on. Hold the board's lock to read it."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from tailcast.streamer.core.positions import lineage
from tailcast.streamer.core.times import DAY
from tailcast.streamer.engine.books.engine import BookEngine
from tailcast.streamer.engine.books.ledger import Ledger, Leg, in_tree_order
from tailcast.streamer.engine.books.valuation import Valuer
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.outputs.records import round_messages

Record = dict[str, Any]


class Change(NamedTuple):
    """One leg of a what-if: the quantity to hold, or with `is_trade` the quantity to buy."""

    book: str
    instrument: str
    quantity: float
    is_trade: bool


class Desk(NamedTuple):
    """One partition's books as they were committed. Nothing in it changes, so it is valued without a lock."""

    partition: int
    offset: int
    settings: EngineSettings
    ledger: Ledger
    valuer: Valuer | None  # None until the market has warmed up

    def records(self, books: Sequence[str], changes: Sequence[Change] = (), in_full: bool = True) -> list[Record]:
        """By book, and then by horizon."""
        return [msgspec.json.decode(message.value) for message in self.messages(books, changes, in_full)]

    def messages(self, books: Sequence[str], changes: Sequence[Change] = (), in_full: bool = False) -> list[Message]:
        assert self.valuer
        ledger = self.ledger.copy()
        for book, instrument, quantity, is_trade in changes:
            held = ledger.book(book).latest(instrument)
            ledger.change(book, {instrument: Leg(held.time, held.message, quantity + is_trade * held.quantity)})
        blank = BookEngine(self.settings)
        valued = blank.assess(self.valuer.value(ledger, books), self.valuer.day * DAY)
        return round_messages(self.settings, blank.unscored_steps([valued]), in_full)


class BookBoard:
    """Each book's latest records, and a desk for each partition."""

    def __init__(self, settings: EngineSettings) -> None:
        self.desks: dict[int, Desk] = {}
        self.latest: dict[str, list[bytes]] = {}
        """By book, and then by horizon."""
        self._horizons = len(settings.request.horizons)
        self._valuers: dict[int, Valuer] = {}
        """The engines' own, of which the desks have copies."""

    def desk_of(self, partition: int, engine: BookEngine, offset: int) -> Desk:
        """It changes nothing that a reader sees, so it needs no lock."""
        valuer = None
        if engine.exchange.is_warm:
            is_same = self._valuers.get(partition) is engine.exchange.valuer and partition in self.desks
            valuer = self.desks[partition].valuer if is_same else engine.exchange.valuer.detached()
            self._valuers[partition] = engine.exchange.valuer
        return Desk(partition, offset, engine.settings, engine.holdings.current.copy(), valuer)

    def put(self, desk: Desk, forecasts: Sequence[Message]) -> None:
        self.desks[desk.partition] = desk
        for first in range(0, len(forecasts), self._horizons):
            own = forecasts[first : first + self._horizons]
            self.latest[str(own[0].key)] = [message.value for message in own]

    def put_record(self, book: str, horizon: int, record: bytes) -> None:
        """In place of `put`, where there is no engine. `horizon` is its place among the pipeline's."""
        self.latest.setdefault(book, [record] * self._horizons)[horizon] = record

    def release(self, partition: int) -> None:
        self._valuers.pop(partition, None)
        if desk := self.desks.pop(partition, None):
            for book in desk.ledger.names():
                self.latest.pop(book, None)

    def names(self) -> list[str]:
        return in_tree_order({*self.latest, *(name for desk in self.desks.values() for name in desk.ledger.names())})

    def desk_for(self, book: str) -> Desk | None:
        """The one that has the book's top-level parent."""
        return next((desk for desk in self.desks.values() if lineage(book)[0] in desk.ledger), None)

    def summaries(self) -> Iterator[tuple[str, "BookSummary"]]:
        """Of the latest records at the nearest horizon."""
        for book, records in self.latest.items():
            yield book, _SUMMARY.decode(records[0])


class _Doubt(msgspec.Struct):
    count: int
    exposure: float = 0.0


class _Details(msgspec.Struct):
    limit_use: float | None
    stale: _Doubt
    proxied: _Doubt
    unpriced: _Doubt


class BookSummary(msgspec.Struct):
    """The little of a record that the metrics need."""

    details: _Details


_SUMMARY = msgspec.json.Decoder(BookSummary)
