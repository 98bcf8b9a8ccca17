"""Forecasts of one horizon, kept until the step that scores them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import Batch
from tailcast.models.horizons import outcome
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.transforms import SIMPLE_RETURN, is_cumulative


@dataclass(frozen=True)
class Issued:
    """Forecasts of one target at one horizon, a row each."""

    as_of: Ints
    numbers: Floats  # the mean, the sd, the quantiles, the shortfalls and the distribution
    silent: Flags  # made from a history or a restatement, and so never published
    levels: int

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
        return self.numbers[:, 2 + 2 * self.levels :]

    @property
    def given(self) -> Flags:
        return np.asarray(np.isfinite(self.quantiles).all(axis=1))

    @property
    def published(self) -> Flags:
        return self.given & ~self.silent

    def take(self, rows: Ints) -> "Issued":
        return Issued(self.as_of[rows], self.numbers[rows], self.silent[rows], self.levels)


class _Rings(NamedTuple):
    steps: Ints
    as_of: Ints
    numbers: Floats
    silent: Flags
    values: Floats


class OpenForecasts(SlotTable):
    """One target's. Each series has a ring with a place for each of the last `horizon` steps."""

    def __init__(self, target: int, transform: int, horizon: int, levels: int, knots: int) -> None:
        self.target, self.horizon, self._transform, self._levels = target, horizon, transform, levels
        blank = (
            0,
            np.full(horizon, NO_TIME),
            np.full((horizon, 2 + 2 * levels + knots), np.nan),
            np.zeros(horizon, np.bool_),
            np.zeros(horizon),
        )
        super().__init__(dict(zip(_Rings._fields, blank, strict=True)))

    def swap(self, batch: Batch, made: Issued) -> tuple[Issued, Floats]:
        """Keep `made`. Return the forecast that each step closes, and its outcome."""
        rows = len(batch.slot)
        scored, actual = (
            Issued(np.empty(rows, np.int64), np.empty_like(made.numbers), np.empty(rows, np.bool_), made.levels),
            np.empty(rows),
        )
        closing = _Rings(batch.slot, scored.as_of, scored.numbers, scored.silent, actual)
        _swap(batch, self.target, self._transform, made.numbers, made.silent, _Rings(**self.state), closing)
        return scored, actual

    def still_open(self, slots: Ints, age: int = 0) -> Issued:
        """The forecast that was made `age` steps before each slot's latest."""
        rings = _Rings(**self.state)
        at = (rings.steps[slots] - 1 - age) % self.horizon
        return Issued(rings.as_of[slots, at], rings.numbers[slots, at], rings.silent[slots, at], self._levels)

    def silence(self, slots: Ints) -> None:
        self.state["silent"][slots] = True

    def reveal(self, slots: Ints) -> None:
        """Count each slot's latest forecast as published."""
        self.state["silent"][slots, (self.state["steps"][slots] - 1) % self.horizon] = False


@kernel
def _swap(
    batch: Batch, target: int, transform: int, made: Floats, silent: Flags, rings: _Rings, closing: _Rings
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
        closing.values[i] = outcome(rings.values[s], at, is_cumulative(transform), transform == SIMPLE_RETURN)
