"""Each instrument's last price, variance and standardised returns, advanced one close at a time."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints, lean_kernel
from tailcast.models.slots import Arrays, SlotTable

SETTLING_RETURNS = 20
"""An instrument's own variance is used once it has this many returns."""
FIRST_SCENARIO = SETTLING_RETURNS + 1
"""Closes are counted from 0. This is the first at which any instrument can have a standardised return."""
LONGEST_HOLIDAY = 3
"""After more closes without a move, an instrument is suspended, and its scenarios are filled in."""
NEVER = -(2**40)

_FAST_DECAY, _SLOW_DECAY = 0.92, 0.997
_FAST_WEIGHT = 0.75
_CAP = 16.0
# A jump is both far out of proportion and nearly as large as a 2-for-1 split.
_JUMP_SCORE, _JUMP_SIZE = 12.0, 0.55


class Instruments(NamedTuple):
    """The market's state, with a slot for each instrument."""

    price: Floats
    growth: Floats  # what one unit of money at the first price has grown to, across splits
    priced_at: Ints  # these three count closes
    moved_at: Ints
    jumped_at: Ints
    quotes: Ints  # prices after the first, repeats included
    moves: Ints
    fast: Floats
    slow: Floats
    variance: Floats
    scores: Floats  # z, in a ring of the window's length
    absent: Flags  # the scores that were not observed, and are filled in
    returns: Floats  # unscaled, in a ring of their own
    stressed: Floats  # unscaled, on each close of the stress period; NaN if absent


class Quotes(NamedTuple):
    """One row for each instrument and close, in the order of closes. A price of NaN is none."""

    slot: Ints
    close: Ints
    price: Floats
    factor: Floats  # what the last price is multiplied by first, as for a split


class Market:
    """The closes so far, and the state of every instrument at the last of them. Days are counted from 1970."""

    def __init__(self, window: int, stress: tuple[int, int], kept_returns: int = 0) -> None:
        self.window, self.stress = window, stress
        self.days: Ints = np.empty(0, np.int64)
        blank = Instruments._make(
            [
                *(np.nan, 1.0, NEVER, NEVER, NEVER, 0, 0, 0.0, 0.0, 0.0),
                np.zeros(window),
                np.ones(window, np.bool_),
                np.zeros(kept_returns),
                np.full(stress[1] - stress[0] + 1, np.nan),
            ]
        )
        self._table = SlotTable(blank._asdict())

    @property
    def instruments(self) -> Instruments:
        return Instruments(**self._table.state)

    @property
    def state(self) -> Arrays:
        return self._table.state | {"days": self.days}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.days = np.array(arrays["days"])
        self._table.restore({name: array for name, array in arrays.items() if name != "days"})

    def resize(self, instruments: int) -> None:
        self._table.resize(instruments)

    @property
    def scenarios(self) -> int:
        return min(max(len(self.days) - FIRST_SCENARIO, 0), self.window)

    @property
    def scenario_days(self) -> Ints:
        """By place in the ring."""
        return np.roll(self.days[len(self.days) - self.scenarios :], self.oldest_place)

    @property
    def oldest_place(self) -> int:
        return max(len(self.days) - FIRST_SCENARIO - self.scenarios, 0) % self.window

    @property
    def stress_closes(self) -> range:
        first, end = np.searchsorted(self.days, [self.stress[0], self.stress[1] + 1]).tolist()
        return range(first, end)

    def close(self, day: int, slots: Ints, prices: Floats, factors: Floats, is_rate: Flags) -> None:
        """Advance every instrument by one day, on which those of `slots` have a price."""
        size = self._table.size
        quotes = Quotes(np.arange(size), np.full(size, len(self.days)), np.full(size, np.nan), np.ones(size))
        quotes.price[slots] = prices
        quotes.factor[slots] = factors
        self.days = np.append(self.days, day)
        self._advance(quotes, is_rate)

    def catch_up(self, slot: int, days: Ints, prices: Floats, factors: Floats, is_rate: Flags) -> None:
        """Give one instrument its prices for closes that have passed. They ascend, and follow its last price."""
        closes = np.searchsorted(self.days, days)
        first = int(closes[0])
        size = len(self.days) - first
        quotes = Quotes(np.full(size, slot), first + np.arange(size), np.full(size, np.nan), np.ones(size))
        quotes.price[closes - first] = prices  # Of several, the last stays.
        np.multiply.at(quotes.factor, closes - first, factors)
        self._advance(quotes, is_rate)

    def forget(self, slot: int) -> None:
        """All but its growth, from which open forecasts are scored."""
        growth = self.instruments.growth[slot]
        self._table.reset(slot)
        self.instruments.growth[slot] = growth

    def _advance(self, quotes: Quotes, is_rate: Flags) -> None:
        stress = self.stress_closes
        _advance(self.instruments, quotes, is_rate, stress.start, stress.stop)


@lean_kernel
def _advance(state: Instruments, quotes: Quotes, is_rate: Flags, stress_start: int, stress_end: int) -> None:
    for row in range(len(quotes.slot)):
        i, close, price = quotes.slot[row], quotes.close[row], quotes.price[row]
        is_listed = not np.isnan(state.price[i])
        change = 0.0
        if not np.isnan(price):
            if is_listed:
                change = price / (state.price[i] * quotes.factor[row]) - 1
                state.quotes[i] += 1
            else:
                state.moved_at[i] = close
            state.price[i] = price
            state.priced_at[i] = close

        is_settled = state.moves[i] >= SETTLING_RETURNS and state.variance[i] > 0
        score = change / math.sqrt(state.variance[i]) if is_settled else 0.0
        if change != 0:
            state.growth[i] *= 1 + change
            state.moved_at[i] = close
            if abs(score) > _JUMP_SCORE and abs(math.log1p(change)) > _JUMP_SIZE:
                state.jumped_at[i] = close
            _update_variance(state, i, change, is_rate[i])

        is_trading = is_listed and close - state.moved_at[i] <= LONGEST_HOLIDAY
        if close >= FIRST_SCENARIO:
            place = (close - FIRST_SCENARIO) % state.scores.shape[1]
            state.scores[i, place] = score
            state.absent[i, place] = not (is_settled and is_trading)
        if state.returns.shape[1]:
            state.returns[i, close % state.returns.shape[1]] = change
        if stress_start <= close < stress_end:
            state.stressed[i, close - stress_start] = change if is_trading else np.nan


@lean_kernel
def _update_variance(state: Instruments, i: int, change: float, is_rate: bool) -> None:
    square = change * change
    if state.moves[i] >= SETTLING_RETURNS:
        square = min(square, _CAP * state.variance[i])
    asymmetry = 1.0 if is_rate else 1.5 if change < 0 else 0.5
    state.moves[i] += 1
    # These gains make each average's weights sum to one.
    state.fast[i] += (asymmetry * square - state.fast[i]) * (1 - _FAST_DECAY) / (1 - _FAST_DECAY ** state.moves[i])
    state.slow[i] += (square - state.slow[i]) * (1 - _SLOW_DECAY) / (1 - _SLOW_DECAY ** state.moves[i])
    state.variance[i] = _FAST_WEIGHT * state.fast[i] + (1 - _FAST_WEIGHT) * state.slow[i]
