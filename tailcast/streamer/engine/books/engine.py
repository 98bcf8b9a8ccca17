"""The engine of books. Its series are the books, its own input is positions, and prices are its side inputs."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple, cast

import numpy as np

from tailcast.models.books.bank import BookBank
from tailcast.models.books.market import FIRST_SCENARIO, NEVER
from tailcast.models.books.risk import Risk
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.positions import Positions, lineage
from tailcast.streamer.core.times import DAY, END_OF_INPUT, FIRST_TIME, NO_TIME, format_time
from tailcast.streamer.engine import verdicts
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.books.exchange import SETTLING_SECONDS, Exchange
from tailcast.streamer.engine.books.holdings import DatedLeg, Holdings
from tailcast.streamer.engine.books.ledger import in_tree_order
from tailcast.streamer.engine.books.outcomes import PastCloses
from tailcast.streamer.engine.books.valuation import Valuation
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.engine.join import Join
from tailcast.streamer.engine.model_runner import ModelSteps
from tailcast.streamer.engine.preprocessor import Preprocessor
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import CAUTION, Notice, Part, PendingMark, Steps

_HISTORY = -1
"""The partition of prices that stands for a pipeline's `history`."""
_ROWS_AT_ONCE, _LEGS_AT_ONCE = 5000, 1_000_000


class Valued(NamedTuple):
    """Some books at one time, with each model's risk."""

    valuation: Valuation
    time: int
    risks: list[Risk]
    details: Floats
    is_late: bool = False


class BookEngine(Engine):
    """Values every book at each close, and a book again whenever its positions change."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        assert settings.books
        self._books = settings.books
        # Admission only keeps the books' times here. The engine makes their steps itself.
        self.preprocessor = Preprocessor(settings, [Admission(settings, refuses_gaps=False), Join(settings)])
        self.exchange = Exchange(settings)
        self.holdings = Holdings()
        self._past = PastCloses(max(settings.horizons))
        self._banks = [cast(BookBank, model.bank) for model in self.models.values()]
        self._limited_level = int(np.searchsorted(self._banks[0].levels, settings.levels[0]))
        self._named: set[str] = set()

    def process(self, observations: Observations, side: int | None = None, is_history: bool = False) -> EngineResult:
        """`side` is the partition of prices."""
        if side is None:
            assert isinstance(observations, Positions)
            return self._take_positions(observations)
        flow = self.exchange.intake(side).process(observations)
        result = EngineResult([], flow.rejections, [], flow.counts, rounds=[], abandoned=[])
        if flow.counts["late"]:
            text = (
                f"prices came after their day was closed (the last close is {self._closed()}), so nothing published "
                "has them. If they always come this late, raise `books.grace`"
            )
            result.notices.append(Notice("late-price", text))
        return result

    def learn_prices(self, history: Observations) -> list[Rejection] | None:
        """Close every day of a pipeline's `history`, unless the market has begun: then return None."""
        if len(self.exchange.market.days):
            return None
        rejections = self.exchange.intake(_HISTORY).process(history).rejections
        for day in self.exchange.close_through(END_OF_INPUT // DAY):
            self.holdings.reopen(_next_weekday(day))
        self.exchange.forget_intake(_HISTORY)
        return rejections

    def mark(self, through: int) -> EngineResult:
        """Close the days up to this date, and publish whatever else has been waiting for a mark."""
        result = blank_output()
        exchange, holdings = self.exchange, self.holdings
        changed = holdings.current.names() if exchange.catch_up() else in_tree_order(holdings.unpublished)
        closes, outcomes, has_closed = [], [], False
        for day in exchange.close_through(through // DAY):
            has_closed = True
            holdings.settle(day)
            if exchange.is_warm and holdings.settled.books:
                closes.append(self.value(holdings.settled.names(), day * DAY, at_close=True))
                outcomes.append(self._score(closes[-1].valuation))
                result.notices.extend(self.doubts(closes[-1].valuation))
        if closes:
            self._publish_closes(closes, np.vstack(outcomes), result)
        if has_closed:
            changed = holdings.reopen(_next_weekday(exchange.closed_day))
            if exchange.is_close_near():  # It is about to publish them.
                changed = []
        holdings.unpublished.clear()
        if changed and exchange.is_warm:
            self._publish_updates([self.value(changed, exchange.closed_day * DAY)], result)
        return result

    def stops(self, through: int) -> Iterator[int]:
        days = self.exchange.open_days()
        days = days[days <= through // DAY]
        legs = sum(len(book.legs) for book in self.holdings.current.books.values())
        size = max(min(_ROWS_AT_ONCE // max(len(self.names), 50), _LEGS_AT_ONCE // max(legs, 1)), 1)
        yield from (DAY * days[size - 1 : -1 : size]).tolist()
        yield through

    def pending_mark(self) -> PendingMark | None:
        pending = self.exchange.pending_mark()
        if self.holdings.unpublished and self.exchange.is_warm and (pending is None or pending.seconds > 60):
            return PendingMark(self.exchange.closed_day * DAY, SETTLING_SECONDS, True)
        return pending

    def value(self, books: Sequence[str], time: int, at_close: bool = False, is_late: bool = False) -> Valued:
        ledger = self.holdings.settled if at_close else self.holdings.current
        return self.assess(self.exchange.valuer.value(ledger, books), time, is_late)

    def assess(self, valuation: Valuation, time: int, is_late: bool = False) -> Valued:
        """It reads none of the engine's state."""
        risks = [valuation.risk(bank.levels, bank.options.method) for bank in self._banks]
        details = np.empty((len(valuation.books), 4))
        details[:, :2] = valuation.totals[:, 1::-1]  # The gross exposure, and then the net.
        limits = [self._books.limits.get(book, np.nan) for book in valuation.books]
        details[:, 2] = np.abs(risks[0].quantiles[:, self._limited_level]) / limits
        details[:, 3] = valuation.stressed_es
        return Valued(valuation, time, risks, details, is_late)

    def unscored_steps(self, valued: Sequence[Valued]) -> list[ModelSteps]:
        """Each model's forecasts from these valuations, which take no step and are never scored."""
        books = [book for own in valued for book in own.valuation.books]
        slots = np.array([self.preprocessor.series.slots.get(book, -1) for book in books], np.int64)
        times = np.repeat([own.time for own in valued], [len(own.valuation.books) for own in valued])
        steps = np.maximum(np.append(self.series_state.steps, 0)[slots], 1)
        batch = Steps(slots, times, steps, np.full((len(slots), 1), np.nan), {})
        found = []
        for model, bank in zip(self.models.values(), self._given(valued), strict=True):
            out = bank.without_a_step(batch.batch(bank.options))
            found.append(model.updated(batch, books, out))
        return self._with_sources(found, valued)

    def warming_up(self, model: str) -> int:
        return 0 if self.exchange.is_warm else len(self.names)

    def has_accepted(self, name: str) -> bool:
        return name in self.preprocessor.series.slots

    def why_too_short(self) -> str | None:
        if not self.names:
            return "there is no position"
        if self.exchange.is_warm:
            return None if self.holdings.settled.books else f"every position is dated after {self._closed()}"
        needed = FIRST_SCENARIO + self._books.warmup
        return f"there are prices for {len(self.exchange.market.days)} days, and a book's first forecast needs {needed}"

    def _model_parts(self) -> dict[str, Part]:
        return super()._model_parts() | {"exchange": self.exchange, "holdings": self.holdings, "closes": self._past}

    def _take_positions(self, positions: Positions) -> EngineResult:
        result, updates = blank_output(), []
        closes, closed_day = self.exchange.closes, self.exchange.closed_day
        days = closes.days(np.maximum(positions.time, FIRST_TIME))
        columns = positions.book, positions.instrument, positions.values[:, 0], positions.time, days
        legs = list(map(DatedLeg, *(column.tolist() for column in columns)))
        sent_days = closes.days(np.maximum(positions.received, FIRST_TIME)).tolist()
        for record, rows in groupby(range(len(legs)), positions.record.tolist().__getitem__):
            own = list(rows)
            message = legs[own[0] : own[-1] + 1]
            if rejection := self._refusal(record, message, int(positions.received[own[0]])):
                result.rejections.append(rejection)
                continue
            time, day = max((leg.time, leg.day) for leg in message)
            changed = self.holdings.take(message)
            # Whatever the last close was, as after a holiday, a position that is sent on its own day holds at once.
            if self.holdings.due_until < day == sent_days[own[0]] and closed_day != NEVER:
                changed = in_tree_order({*changed, *self.holdings.make_due(day)})
            is_late = time >= FIRST_TIME and day <= closed_day
            result.counts["late" if is_late and changed else "accepted"] += 1
            if changed and self.exchange.is_warm:
                updates.append(self.value(changed, max(time, closed_day * DAY), is_late=is_late))
        if updates:
            self._publish_updates(updates, result)
        return result

    def _refusal(self, record: int, message: list[DatedLeg], received: int) -> Rejection | None:
        """If there is none, the message's books are given their slots."""
        first = message[0]
        if received != NO_TIME and (time := max(leg.time for leg in message)) - received > verdicts.AHEAD_OF_BROKER:
            days = verdicts.AHEAD_OF_BROKER // DAY
            reason = f"{format_time(time)} is over {days} days after the message was sent; check its year"
            return Rejection(record, "future", reason, first.book)
        series = self.preprocessor.series
        if any(leg.book not in series.slots for leg in message):
            new = series.absent(name for leg in message for name in lineage(leg.book))
            if len(series.slots) + len(new) > self.settings.max_series:
                reason = f"the pipeline already has its `max_series` of {self.settings.max_series:,} books; raise that"
                return Rejection(record, "too-many-series", reason, first.book)
            self.add_series(new)
        return None

    def _score(self, valuation: Valuation) -> Floats:
        """Each book's profit over each horizon that ends at this close."""
        slots, growth = self.preprocessor.slots_of(valuation.books), self.exchange.market.instruments.growth
        horizons = self.settings.request.horizons
        profits = np.column_stack([self._past.profits(horizon, growth, len(self.names))[slots] for horizon in horizons])
        self._past.add(valuation, slots, growth)
        return profits

    def _publish_closes(self, closes: list[Valued], outcomes: Floats, result: EngineResult) -> None:
        books = [book for own in closes for book in own.valuation.books]
        times: Ints = np.repeat([own.time for own in closes], [len(own.valuation.books) for own in closes])
        unsent = np.full(len(books), NO_TIME)
        rows = self.preprocessor.process(Observations(books, times, np.zeros((len(books), 1)), unsent, unsent)).rows
        steps = Steps(rows.slot, rows.time, rows.step, outcomes[:, :1].copy(), {})
        self._given(closes)
        result.events.append(steps)
        found = [model.advance(steps, self.names, outcomes) for model in self.models.values()]
        result.rounds.append(self._with_sources(found, closes))

    def _publish_updates(self, updates: list[Valued], result: EngineResult) -> None:
        result.rounds.append(self.unscored_steps(updates))
        for own in updates:
            result.notices.extend(self._unpriced(own.valuation))

    def _given(self, valued: Sequence[Valued]) -> list[BookBank]:
        details = np.concatenate([own.details for own in valued])
        for j, bank in enumerate(self._banks):
            bank.given = Risk._make(map(np.concatenate, zip(*(own.risks[j] for own in valued), strict=True))), details
        return self._banks

    def _with_sources(self, steps: list[ModelSteps], valued: Sequence[Valued]) -> list[ModelSteps]:
        """The first model is the method itself. The others are only compared with it."""
        suspect = [bool(own.valuation.suspects(book)) for own in valued for book in range(len(own.valuation.books))]
        return [replace(steps[0], sources=valued, suspect=np.array(suspect, np.bool_)), *steps[1:]]

    def doubts(self, valuation: Valuation) -> Iterator[Notice]:
        yield from self._unpriced(valuation)
        catalogue = valuation.valuer.catalogue
        for name in self.exchange.splits:
            if (valuation.rows == catalogue.rows[name]).any():
                text = f"the price of {brief(name)} changed its units on {self._closed()}; send its new quantities"
                yield Notice("split", text)
        if self._books.terms:
            for row in np.flatnonzero(np.bincount(valuation.rows)).tolist():
                name = catalogue.names[row]
                is_listed = name in self._books.terms or catalogue.slot[row] < 0
                if not is_listed and name not in self._named:
                    self._named.add(name)
                    currency = catalogue.currencies[row] or "the books' currency"
                    yield Notice(
                        "terms", f"{brief(name)} is not among the instruments, so it is taken to be in {currency}"
                    )

    def _unpriced(self, valuation: Valuation) -> Iterator[Notice]:
        for book, unpriced in zip(valuation.books, valuation.unpriced, strict=True):
            for name in unpriced:
                text = f"{brief(name)} is left out of its book's risk: {valuation.valuer.catalogue.why_unpriced(name)}"
                yield Notice(CAUTION, text, self.preprocessor.series.slots[lineage(book)[0]])

    def _closed(self) -> str:
        return format_time(self.exchange.closed_day * DAY)[:10]


def blank_output() -> EngineResult:
    return EngineResult([], [], [], Counter(), rounds=[], abandoned=[])


def _next_weekday(day: int) -> int:
    """The first of January 1970 was a Thursday."""
    return day + {1: 3, 2: 2}.get(day % 7, 1)
