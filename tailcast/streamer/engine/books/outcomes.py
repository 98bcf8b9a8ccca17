"""The exposures of recent closes, each kept until its profit over the longest horizon is known."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import Arrays
from tailcast.streamer.engine.books.valuation import Valuation
from tailcast.streamer.engine.stage import SharedPart


class _Close(NamedTuple):
    """What the books held. Legs point to rows of the catalogue of that day, whose columns are kept too."""

    books: Ints  # their slots
    starts: Ints
    rows: Ints
    amounts: Floats
    slot: Ints
    rate_slots: Ints  # (rows, 2), or -1
    powers: Floats
    is_funded: Flags
    growth: Floats  # by the market's slot


class PastCloses(SharedPart):
    """Gives each book's profit on positions that were left as they were."""

    def __init__(self, longest_horizon: int) -> None:
        self._closes: deque[_Close] = deque(maxlen=longest_horizon)

    def add(self, valuation: Valuation, slots: Ints, growth: Floats) -> None:
        catalogue, exposures = valuation.valuer.catalogue, valuation.exposures
        held = slots, exposures.starts, valuation.rows, exposures.amount
        rate_slots = np.append(catalogue.rate_slots, -1)[catalogue.rates]
        self._closes.append(
            _Close(*held, catalogue.slot, rate_slots, catalogue.powers, catalogue.is_funded, growth.copy())
        )

    def profits(self, horizon: int, growth: Floats, books: int) -> Floats:
        """By book's slot, since `horizon` closes ago. NaN for a book that held nothing then."""
        found = np.full(books, np.nan)
        if horizon <= len(self._closes):
            _profits(self._closes[-horizon], growth, found)
        return found

    @property
    def state(self) -> Arrays:
        return {f"{age}/{key}": array for age, own in enumerate(self._closes) for key, array in own._asdict().items()}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for age in range(len(arrays) // len(_Close._fields)):
            self._closes.append(_Close._make(np.array(arrays[f"{age}/{key}"]) for key in _Close._fields))


@kernel
def _profits(then: _Close, growth: Floats, found: Floats) -> None:
    returns = np.empty(len(then.slot))
    for row, slot in enumerate(then.slot):
        own = growth[slot] / then.growth[slot] if slot >= 0 else 1.0
        currency = 1.0
        for j in range(2):
            rate = then.rate_slots[row, j]
            if rate >= 0:
                change = growth[rate] / then.growth[rate]
                currency *= change if then.powers[row, j] > 0 else 1 / change
        returns[row] = own * currency - 1 if then.is_funded[row] else (own - 1) * currency
    for book, slot in enumerate(then.books):
        if then.starts[book + 1] > then.starts[book]:
            found[slot] = 0.0
            for leg in range(then.starts[book], then.starts[book + 1]):
                found[slot] += then.amounts[leg] * returns[then.rows[leg]]
