"""One partition of prices: judged as any series' are, and then kept by day until a mark closes that day."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.books.market import NEVER
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import Arrays, SlotTable
from tailcast.streamer.core.observations import RETIRES, Observations, Rejection
from tailcast.streamer.core.times import FIRST_TIME, NO_TIME
from tailcast.streamer.engine import verdicts
from tailcast.streamer.engine.adjustments import Adjustments
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.books.settings import Closes
from tailcast.streamer.engine.preprocessor import Preprocessor
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Accepted, Flow, Part, SharedPart, Stage

_LEAST_COMPACTED = 10_000
_LONGEST_SUSPENSION = timedelta(days=300)
"""Of daily prices. A mistyped year is further off."""


class Prices(NamedTuple):
    """Instruments' prices, with the day of the close that each counts for."""

    slot: Ints
    day: Ints
    time: Ints
    price: Floats
    factor: Floats  # by which the price before is multiplied, as for a split

    @classmethod
    def joined(cls, parts: list["Prices"]) -> "Prices":
        nothing = cls._make([*np.empty((3, 0), np.int64), *np.empty((2, 0))])
        return cls._make(np.concatenate(columns) for columns in zip(nothing, *parts, strict=True))

    def take(self, rows: Flags | Ints | slice) -> "Prices":
        return Prices._make(column[rows] for column in self)

    def last_of_each_day(self) -> "Prices":
        """In the order of days, then of slots. Each has the product of its day's factors."""
        if not len(self.slot):
            return self
        ordered = self.take(np.lexsort((self.time, self.slot, self.day)))
        lasts = np.flatnonzero(np.append((np.diff(ordered.slot) != 0) | (np.diff(ordered.day) != 0), True))
        factors = np.multiply.reduceat(ordered.factor, np.append(0, lasts[:-1] + 1))
        return ordered.take(lasts)._replace(factor=factors)


class Unclosed(SharedPart):
    """The prices of days that are not closed yet. Of many ticks, it keeps each day's last."""

    def __init__(self) -> None:
        self._compact = Prices.joined([])
        self._added: list[Prices] = []
        self._added_rows = 0

    @property
    def rows(self) -> Prices:
        if self._added:
            self.rows = Prices.joined([self._compact, *self._added]).last_of_each_day()
        return self._compact

    @rows.setter
    def rows(self, rows: Prices) -> None:
        self._compact, self._added, self._added_rows = rows, [], 0

    def add(self, prices: Prices) -> None:
        self._added.append(prices)
        self._added_rows += len(prices.slot)
        if self._added_rows > max(len(self._compact.slot), _LEAST_COMPACTED):
            self.rows = self.rows

    @property
    def state(self) -> Arrays:
        return self.rows._asdict()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.rows = Prices(**{name: np.array(array) for name, array in arrays.items()})


class DailyPrices(Stage):
    """The last stage of prices. The second column of its values is the price as it came, before any adjustment."""

    def __init__(self, settings: EngineSettings, closes: Closes) -> None:
        super().__init__(settings)
        self._closes = closes
        self.unclosed = Unclosed()
        self.table = SlotTable({"price": np.nan, "day": NEVER, "time": NO_TIME, "restating": False, "wiped": False})
        """Each instrument's latest, and whether the market has still to forget it."""
        self.closed_day = NEVER

    def parts(self) -> dict[str, Part]:
        return {"unclosed": self.unclosed, "quoted": self.table}

    def process(self, flow: Flow) -> None:
        rows, start = flow.rows, 0
        for end in np.flatnonzero(rows.verdict >= verdicts.RESTART).tolist():
            self._add(rows.take(slice(start, end)), flow)
            slot, start = rows.slot[end], end + 1
            if rows.verdict[end] == verdicts.RESTART:
                self.unclosed.rows = self.unclosed.rows.take(self.unclosed.rows.slot != slot)
                self.table.reset(slot)
                self.table.state["wiped"][slot] = True
            is_restating = rows.verdict[end] == verdicts.RESTART and rows.values[end, 0] != RETIRES
            self.table.state["restating"][slot] = is_restating
        self._add(rows.take(slice(start, None)), flow)

    def release(self, through: int) -> tuple[Ints, Prices]:
        """The slots that are to be forgotten, and the prices up to this day. A restatement comes whole or waits."""
        state, rows = self.table.state, self.unclosed.rows
        wiped = np.flatnonzero(state["wiped"] & ~state["restating"])
        state["wiped"][wiped] = False
        end = int(np.searchsorted(rows.day, through, side="right"))
        due, later = rows.take(slice(end)), rows.take(slice(end, None))
        waits = state["restating"][due.slot]
        self.unclosed.rows = Prices.joined([due.take(waits), later]) if waits.any() else later
        return wiped, due.take(~waits)

    def _add(self, rows: Accepted, flow: Flow) -> None:
        rows = rows.take(~np.isnan(rows.values[:, 1]))
        if not len(rows.slot):
            return
        state = self.table.state
        days, prices = self._closes.days(rows.time), rows.values[:, 1].copy()
        is_log = self.settings.target[0].transform == "log-return"
        growth = np.exp(rows.targets[:, 0]) if is_log else 1 + rows.targets[:, 0]
        factors = _factors(rows.slot, prices, growth, state["price"])
        self.unclosed.add(Prices(rows.slot, days, rows.time, prices, factors))
        state["day"][rows.slot] = days
        state["time"][rows.slot] = rows.time
        if late := int(((days <= self.closed_day) & ~state["wiped"][rows.slot]).sum()):
            flow.counts.update(late=late, accepted=-late)


@kernel
def _factors(slots: Ints, prices: Floats, growth: Floats, last_prices: Floats) -> Floats:
    """The part of each change of price that admission did not take for a return: a split, or a confirmed jump."""
    found = np.ones(len(slots))
    for row, slot in enumerate(slots):
        factor = prices[row] / last_prices[slot] / growth[row]
        if abs(factor - 1) > 1e-9:
            found[row] = factor
        last_prices[slot] = prices[row]
    return found


class PriceIntake:
    """The stages of one partition of prices. Each has its own, so their order of arrival changes nothing."""

    def __init__(self, settings: EngineSettings, closes: Closes) -> None:
        assert settings.books
        self._books = settings.books
        max_gap = settings.max_gap or (None if self._books.close else _LONGEST_SUSPENSION)
        own = {"books": None, "target": self._books.prices[:1], "max_gap": max_gap}
        as_prices = settings.model_copy(update=own)
        self.daily = DailyPrices(as_prices, closes)
        self.preprocessor = Preprocessor(as_prices, [Adjustments(as_prices), Admission(as_prices), self.daily])

    @property
    def names(self) -> list[str]:
        return self.preprocessor.series.names

    def process(self, observations: Observations) -> Flow:
        if self._books.is_wide:
            observations = _melted(observations, [target.field for target in self._books.prices])
        is_undated = (observations.time < FIRST_TIME) & (observations.time != NO_TIME)
        undated = observations.take(np.flatnonzero(is_undated))
        if len(undated):
            observations = observations.take(np.flatnonzero(~is_undated))
        flow = self.preprocessor.process(replace(observations, values=observations.values[:, [0, 0]]))
        reason = "a book's prices need dates, and this row has none; name the field of times"
        for record, name in zip(undated.record.tolist(), undated.series, strict=True):
            flow.rejections.append(Rejection(record, "bad-time", reason, name))
        return flow


def _melted(observations: Observations, fields: list[str]) -> Observations:
    """A row for each field that has a price."""
    rows, columns = np.nonzero(~np.isnan(observations.values))
    melted = observations.take(rows)
    series = [fields[column] for column in columns.tolist()]
    return replace(melted, series=series, values=observations.values[rows, columns][:, None])
