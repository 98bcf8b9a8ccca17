"""Forecasts of one horizon, kept until the step that scores them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import Batch, Quantity
from tailcast.models.horizons import outcome, outcomes
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.survivors import Survivors


@dataclass(frozen=True)
class Issued:
    """Forecasts of one target at one horizon, a row each."""

    as_of: Ints
    numbers: Floats  # the mean, the sd, the quantiles, the shortfalls, the distribution and `above`
    silent: Flags  # made from a history or a restatement, and so never published
    levels: int
    thresholds: int = 0
    vintage: Ints | None = None
    """When its newest input was published, if that is not `as_of`."""
    upper_shortfall: Floats | None = None
    """Given only where `numbers` lack the distribution that it comes from."""

    @property
    def mean(self) -> Floats:
        return self.numbers[:, 0]

    @property
    def sd(self) -> Floats:
        return self.numbers[:, 1]

    @property
    def quantiles(self) -> Floats:
        return self.numbers[:, 2 : 2 + self.levels]

    @property
    def shortfall(self) -> Floats:
        return self.numbers[:, 2 + self.levels : 2 + 2 * self.levels]

    @property
    def distribution(self) -> Floats:
        """The quantiles at `ModelRunner.knots`."""
        return self.numbers[:, 2 + 2 * self.levels : self.numbers.shape[1] - self.thresholds]

    @property
    def above(self) -> Floats:
        """The probability of a value above each threshold."""
        return self.numbers[:, self.numbers.shape[1] - self.thresholds :]

    @property
    def known_at(self) -> Ints:
        return self.as_of if self.vintage is None else self.vintage

    @property
    def given(self) -> Flags:
        return np.asarray(np.isfinite(self.quantiles).all(axis=1))

    @property
    def published(self) -> Flags:
        return self.given & ~self.silent

    def take(self, rows: Ints) -> "Issued":
        vintage = None if self.vintage is None else self.vintage[rows]
        upper = None if self.upper_shortfall is None else self.upper_shortfall[rows]
        return Issued(
            self.as_of[rows], self.numbers[rows], self.silent[rows], self.levels, self.thresholds, vintage, upper
        )


class _Rings(NamedTuple):
    steps: Ints
    as_of: Ints
    numbers: Floats
    silent: Flags
    values: Floats


class OpenForecasts(SlotTable):
    """One target's. Each series has a ring with a place for each of the last `horizon` steps."""

    def __init__(self, target: int, quantity: Quantity, horizon: int, levels: int, knots: int, thresholds: int) -> None:
        self.target, self.horizon, self._quantity = target, horizon, quantity
        self._levels, self._thresholds = levels, thresholds
        self.survivors = Survivors(2 + 2 * levels + knots + thresholds)
        blank = (
            0,
            np.full(horizon, NO_TIME),
            np.full((horizon, 2 + 2 * levels + knots + thresholds), np.nan),
            np.zeros(horizon, np.bool_),
            np.zeros(horizon),
        )
        super().__init__(dict(zip(_Rings._fields, blank, strict=True)))

    def issued(self, as_of: Ints, numbers: Floats, silent: Flags) -> Issued:
        return Issued(as_of, numbers, silent, self._levels, self._thresholds)

    def swap(self, batch: Batch, made: Issued) -> tuple[Issued, Floats]:
        """Keep `made`. Return the forecast that each step closes, and its outcome."""
        rows, quantity = len(batch.slot), self._quantity
        scored = self.issued(np.empty(rows, np.int64), np.empty_like(made.numbers), np.empty(rows, np.bool_))
        closing = _Rings(batch.slot, scored.as_of, scored.numbers, scored.silent, np.empty(rows))
        numbers, silent = self.survivors.put_back(batch, made.numbers, made.silent)
        _swap(
            batch, self.target, quantity.cumulative, quantity.compounds, numbers, silent, _Rings(**self.state), closing
        )
        return scored, closing.values / self.horizon if quantity.average else closing.values

    def outcomes(self, targets: Floats) -> Floats:
        """For the forecast made at each of one series' steps."""
        quantity = self._quantity
        found = outcomes(targets[:, self.target].copy(), self.horizon, quantity.cumulative, quantity.compounds)
        return found / self.horizon if quantity.average else found

    def restart(self, slot: int, keeps_open: bool) -> None:
        """With `keeps_open`, each published forecast takes its place again when the new history reaches its time."""
        rings = _Rings(**self.state)
        if keeps_open:
            for at in np.flatnonzero(self.issued(rings.as_of[slot], rings.numbers[slot], rings.silent[slot]).published):
                self.survivors.keep(slot, int(rings.as_of[slot, at]), rings.numbers[slot, at].copy())
        self.reset(slot)

    def end_restatement(self, slot: int, publishes: bool) -> Issued:
        """Return the forecasts that will have no outcome: their time is gone, or the new forecast replaces them."""
        rings = _Rings(**self.state)
        at = (rings.steps[slot] - 1) % self.horizon
        lost, displaced = self.survivors.finish(slot)
        if publishes and (as_of := int(rings.as_of[slot, at])) in displaced:
            lost[as_of] = rings.numbers[slot, at].copy()
            rings.numbers[slot, at] = displaced[as_of]
        if publishes:
            self.reveal(np.array([slot]))
        numbers = np.array([lost[as_of] for as_of in sorted(lost)]).reshape(len(lost), rings.numbers.shape[2])
        return self.issued(np.array(sorted(lost), np.int64), numbers, np.zeros(len(lost), np.bool_))

    def still_open(self, slots: Ints, age: int = 0) -> Issued:
        """The forecast that was made `age` steps before each slot's latest."""
        rings = _Rings(**self.state)
        at = (rings.steps[slots] - 1 - age) % self.horizon
        return self.issued(rings.as_of[slots, at], rings.numbers[slots, at], rings.silent[slots, at])

    def silence(self, slots: Ints) -> None:
        self.state["silent"][slots] = True

    def reveal(self, slots: Ints) -> None:
        """Count each slot's latest forecast as published."""
        self.state["silent"][slots, (self.state["steps"][slots] - 1) % self.horizon] = False


@kernel
def _swap(
    batch: Batch,
    target: int,
    cumulative: bool,
    compounds: bool,
    made: Floats,
    silent: Flags,
    rings: _Rings,
    closing: _Rings,
) -> None:
    horizon = rings.as_of.shape[1]
    for i, s in enumerate(batch.slot):
        at = rings.steps[s] % horizon
        rings.steps[s] += 1
        closing.as_of[i], rings.as_of[s, at] = rings.as_of[s, at], batch.time[i]
        closing.silent[i], rings.silent[s, at] = rings.silent[s, at], silent[i]
        for j in range(made.shape[1]):
            closing.numbers[i, j], rings.numbers[s, at, j] = rings.numbers[s, at, j], made[i, j]
        rings.values[s, at] = batch.targets[i, target]
        closing.values[i] = outcome(rings.values[s], at, cumulative, compounds)
