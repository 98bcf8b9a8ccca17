"""All partitions of prices together, and the market that their closes advance."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.books.market import NEVER, Market
from tailcast.models.books.risk import PLAIN_DAYS
from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.times import DAY, SECOND
from tailcast.streamer.engine.books.catalogue import Catalogue, is_exchange_rate, known_currencies
from tailcast.streamer.engine.books.prices import PriceIntake, Prices
from tailcast.streamer.engine.books.settings import Closes
from tailcast.streamer.engine.books.valuation import Valuer
from tailcast.streamer.engine.series_index import SeriesIndex
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import PendingMark, SharedPart

SETTLING_SECONDS = 1.0
"""How long a day that seems complete is left open, for records that are on their way on another partition."""
_LEAST_WITNESSES, _MOST_WITNESSES = 2, 10
_LEAST_SPLIT = 1.2


class Exchange(SharedPart):
    """Prices come in at any time, and reach the market only when a mark closes their day."""

    def __init__(self, settings: EngineSettings) -> None:
        assert settings.books
        self._settings, self._books = settings, settings.books
        self._currencies = known_currencies(self._books)
        self.closes = Closes(self._books.close, settings.timezone)
        has_rivals = len(settings.model) > 1
        self.market = Market(self._books.window, self._books.stress_days, PLAIN_DAYS * has_rivals)
        self.instruments = SeriesIndex()
        self._is_rate: Flags = np.zeros(0, np.bool_)
        self._intakes: dict[int, PriceIntake] = {}
        self._catalogue: tuple[Flags, Catalogue] | None = None
        self.splits: list[str] = []
        """The instruments whose price changed its units at the last close."""

    @property
    def closed_day(self) -> int:
        return int(self.market.days[-1]) if len(self.market.days) else NEVER

    @property
    def is_warm(self) -> bool:
        return self.market.scenarios >= self._books.warmup

    @cached_property
    def valuer(self) -> Valuer:
        """Of the last close."""
        is_priced = ~np.isnan(self.market.instruments.price)
        if self._catalogue is None or not np.array_equal(self._catalogue[0], is_priced):
            slots = {self.instruments.names[slot]: slot for slot in np.flatnonzero(is_priced).tolist()}
            self._catalogue = is_priced, Catalogue(self._books, slots, len(is_priced))
        return Valuer(self.market, self._catalogue[1])

    def intake(self, partition: int) -> PriceIntake:
        if partition not in self._intakes:
            self._intakes[partition] = PriceIntake(self._settings, self.closes)
        self._intakes[partition].daily.closed_day = self.closed_day
        return self._intakes[partition]

    def forget_intake(self, partition: int) -> None:
        del self._intakes[partition]

    def open_days(self) -> Ints:
        """Those after the last close that have prices."""
        days = np.unique(np.concatenate([[NEVER], *(own.daily.unclosed.rows.day for own in self._intakes.values())]))
        return days[days > self.closed_day]

    def catch_up(self) -> bool:
        """Take in the prices of closed days, where they are a history. Return whether the market has changed.

        A single late price is none. It counts for the next close, unless a later one has come by then.
        """
        before = self.market.instruments.priced_at.copy()
        has_forgotten = False
        for _, intake in sorted(self._intakes.items()):
            daily = intake.daily
            wiped, late = daily.release(self.closed_day)
            for slot in self._slots_of(intake, wiped).tolist():
                self.market.forget(slot)
                has_forgotten = True
            slots = self._slots_of(intake, late.slot)
            is_new = self._is_after_last_price(slots, late.day)
            late, slots = late.take(is_new), slots[is_new]
            is_history = np.isnan(self.market.instruments.price[slots]) | (np.bincount(slots)[slots] > 1)
            daily.unclosed.add(late.take(~is_history))
            self._learn(late._replace(slot=slots).take(is_history))
        has_changed = has_forgotten or not np.array_equal(before, self.market.instruments.priced_at)
        if has_changed:
            vars(self).pop("valuer", None)
        return has_changed

    def close_through(self, last_day: int) -> Iterator[int]:
        """Yield each day once it is closed. Call `catch_up` first."""
        days = self.open_days()
        days = days[days <= last_day]
        if not len(days):
            return
        parts = []
        for _, intake in sorted(self._intakes.items()):
            prices = intake.daily.release(int(days[-1]))[1]
            parts.append(prices._replace(slot=self._slots_of(intake, prices.slot)))
        prices = Prices.joined(parts)
        days = np.unique(prices.day[prices.day > self.closed_day])
        if not len(days):  # They are all in restatements that are under way.
            return
        prices = prices._replace(day=np.maximum(prices.day, days[0])).last_of_each_day()
        edges = np.searchsorted(prices.day, [*days, days[-1] + 1]).tolist()
        for day, start, end in zip(days.tolist(), edges, edges[1:], strict=False):
            own = prices.take(slice(start, end))
            self.market.close(day, own.slot, own.price, own.factor, self._is_rate)
            is_split = np.abs(np.log(own.factor)) > np.log(_LEAST_SPLIT)
            self.splits = sorted(self.instruments.names[slot] for slot in own.slot[is_split].tolist())
            vars(self).pop("valuer", None)
            yield day

    def passed_day(self) -> int | None:
        """The last open day that event time has left behind."""
        days = self.open_days()
        days = days[days < self._reached()[0]]
        return int(days[-1]) if len(days) else None

    def is_close_near(self) -> bool:
        """Whether another day's closing prices are here already."""
        day, time = self._reached()
        return day > self.closed_day and (not self.closes.time_left(time) or self.passed_day() is not None)

    def pending_mark(self) -> PendingMark | None:
        """What a silence would close."""
        day, time = self._reached()
        if day > self.closed_day:
            left, grace = self.closes.time_left(time) / SECOND, self._books.grace.total_seconds()
            is_complete = not left and self._is_complete(day)
            return PendingMark(day * DAY, min(grace, SETTLING_SECONDS) if is_complete else left + grace, True)
        return PendingMark(self.closed_day * DAY, SETTLING_SECONDS, True) if self._has_history() else None

    @property
    def state(self) -> Arrays:
        arrays = _under("market", self.market.state) | _under("instruments", self.instruments.state())
        for partition, intake in sorted(self._intakes.items()):
            arrays |= _under(str(partition), intake.preprocessor.state())
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        parts: dict[str, Arrays] = {}
        for key, array in arrays.items():
            part, _, name = key.partition("/")
            parts.setdefault(part, {})[name] = array
        self.market.restore(parts.pop("market"))
        self.instruments = SeriesIndex.restored(parts.pop("instruments"))
        self._grow()
        for partition, own in parts.items():
            self.intake(int(partition)).preprocessor.restore(own)

    def _slots_of(self, intake: PriceIntake, own_slots: Ints) -> Ints:
        distinct, which = np.unique(own_slots, return_inverse=True)
        slots = self.instruments.slots_of([intake.names[slot] for slot in distinct.tolist()])
        self._grow()
        return slots[which]

    def _grow(self) -> None:
        new: Sequence[str] = self.instruments.names[len(self._is_rate) :]
        if new:
            are_rates = [is_exchange_rate(name, self._books, self._currencies) for name in new]
            self._is_rate = np.append(self._is_rate, are_rates)
            self.market.resize(len(self._is_rate))

    def _is_after_last_price(self, slots: Ints, days: Ints) -> Flags:
        return np.searchsorted(self.market.days, days) > self.market.instruments.priced_at[slots]

    def _learn(self, prices: Prices) -> None:
        """A history for an instrument that had none is no profit, so its growth stays."""
        prices = prices.take(np.lexsort((prices.day, prices.slot)))
        slots, starts = np.unique(prices.slot, return_index=True)
        state = self.market.instruments
        for slot, start, end in zip(slots.tolist(), starts.tolist(), [*starts[1:], None], strict=False):
            own = prices.take(slice(start, end))
            growth, is_first = state.growth[slot], np.isnan(state.price[slot])
            self.market.catch_up(slot, own.day, own.price, own.factor, self._is_rate)
            if is_first:
                state.growth[slot] = growth

    def _reached(self) -> tuple[int, int]:
        """The latest day that several instruments have a price for, so that one mistyped date closes nothing; and
        the latest time on it."""
        tables = [intake.daily.table.state for intake in self._intakes.values()]
        days, times = (
            np.concatenate([np.empty(0, np.int64), *(own[key] for own in tables)]) for key in ("day", "time")
        )
        known = np.sort(days[days != NEVER])
        if not len(known):
            return NEVER, 0
        witnesses = min(max(len(known) // 10, _LEAST_WITNESSES), _MOST_WITNESSES, len(known))
        day = int(known[-witnesses])
        return day, int(times[days == day].max())

    def _is_complete(self, day: int) -> bool:
        """Whether all that had a price on the day before have one on this."""
        earlier = np.append(self.market.days[-1:], self.open_days())
        earlier = earlier[earlier < day]
        tables = [intake.daily.table.state for intake in self._intakes.values()]
        return bool(len(earlier)) and not any((table["day"] == earlier[-1]).any() for table in tables)

    def _has_history(self) -> bool:
        """Whether `catch_up` would change anything."""
        priced_at = self.market.instruments.priced_at
        for intake in self._intakes.values():
            state, rows = intake.daily.table.state, intake.daily.unclosed.rows
            if (state["wiped"] & ~state["restating"]).any():
                return True
            late = rows.slot[(rows.day <= self.closed_day) & ~state["restating"][rows.slot]]
            for slot, count in zip(*np.unique(late, return_counts=True), strict=True):
                own = self.instruments.slots.get(intake.names[slot])
                if count > 1 or own is None or priced_at[own] == NEVER:
                    return True
        return False


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}
