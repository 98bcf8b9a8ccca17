"""The bank protocol: how any model is driven.

A bank holds one kind of model for many series. Its state is named arrays whose first axis is the
series' slot, and `advance` moves any number of series by any number of steps.

Signs: quantiles and shortfall are signed, in the target's units, and the shortfall at level p is the
mean below the p-quantile. Only published records turn them into losses.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.options import Options
from tailcast.models.slots import Arrays, SlotTable

OptionsT = TypeVar("OptionsT", bound=Options)

LARGEST_VALUE = 1e50
"""Callers keep values within this size, so that kernels can square and sum them without overflow."""


@dataclass(frozen=True)
class Request:
    """What a bank is asked to forecast. An output is a target at a horizon, the horizon varying fastest."""

    levels: tuple[float, ...]
    horizons: tuple[int, ...] = (1,)
    targets: int = 1

    @property
    def outputs(self) -> int:
        return self.targets * len(self.horizons)


class Batch(NamedTuple):
    """One row per step. Series may interleave, and each one's rows are in time order. NaN is missing."""

    slot: Ints  # (rows,)
    time: Ints  # (rows,) microseconds
    targets: Floats  # (rows, targets)
    predictors: Floats  # (rows, predictors), as observed at that step: they predict the next one


class Progress(NamedTuple):
    """How many values a row's series has observed, before and after that row. Missing ones do not count."""

    before: Ints
    after: Ints


class Forecasts(NamedTuple):
    """The forecast made after each row. NaN is "not given"; without quantiles nothing is published."""

    mean: Floats  # (rows, outputs)
    sd: Floats  # (rows, outputs)
    quantiles: Floats  # (rows, outputs, levels)
    shortfall: Floats  # (rows, outputs, levels)
    details: Floats  # (rows, details)
    pit: Floats  # (rows, targets): the row's value under the one-step forecast made before it
    fitted: Flags  # (rows,): a fit was tried at this row
    fit_failed: Flags  # (rows,)


class Bank(ABC, Generic[OptionsT]):
    """A kind gives `_blank` and `_advance`. This class keeps the slots and withholds the warm-up."""

    options_class: ClassVar[type[Options]]
    check_options: ClassVar[tuple[dict[str, Any], ...]]
    """Small settings, one per variant of the kind, that the shared checks run on."""

    detail_names: tuple[tuple[str, ...], ...] = ()
    """For each column of `Forecasts.details`, its path of keys in a record's `details`."""

    def __init__(self, options: OptionsT, request: Request) -> None:
        self.check_request(options, request)
        self.options = options
        self.request = request
        self.levels: Floats = np.array(request.levels, dtype=np.float64)
        self._table = SlotTable({"seen": 0, **self._blank()})

    @classmethod
    def check_request(cls, options: OptionsT, request: Request) -> None:
        """Raise ValueError, before any state exists, for a request that the kind cannot meet."""
        if request.horizons != (1,):
            raise ValueError("forecasts one step ahead only; set `horizons = [1]`")
        if request.targets != 1:
            raise ValueError("takes a single target")

    @property
    def state(self) -> Arrays:
        """Everything that the next forecast depends on: live arrays, not copies."""
        return self._table.state

    def resize(self, series: int) -> None:
        """Make slots up to `series` exist. New ones are blank."""
        self._table.resize(series)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._table.restore(state)

    def warming_up(self) -> int:
        """How many series have not yet observed `warmup` values."""
        return int((self._table.state["seen"] < self.options.warmup).sum())

    def advance(self, batch: Batch) -> Forecasts:
        rows, outputs = len(batch.slot), self.request.outputs
        out = Forecasts(
            mean=np.full((rows, outputs), np.nan),
            sd=np.full((rows, outputs), np.nan),
            quantiles=np.full((rows, outputs, len(self.levels)), np.nan),
            shortfall=np.full((rows, outputs, len(self.levels)), np.nan),
            details=np.full((rows, len(self.detail_names)), np.nan),
            pit=np.full((rows, self.request.targets), np.nan),
            fitted=np.zeros(rows, dtype=np.bool_),
            fit_failed=np.zeros(rows, dtype=np.bool_),
        )
        before, after = _count_observations(batch.slot, batch.targets, self._table.state["seen"])
        self._advance(batch, Progress(before, after), out)
        if rows and before.min() < self.options.warmup:
            out.pit[before < self.options.warmup] = np.nan
            for array in (out.mean, out.sd, out.quantiles, out.shortfall, out.details):
                array[after < self.options.warmup] = np.nan
        return out

    @abstractmethod
    def _blank(self) -> dict[str, ArrayLike]:
        """The state of one series that has seen nothing."""

    @abstractmethod
    def _advance(self, batch: Batch, seen: Progress, out: Forecasts) -> None:
        """For each row in turn: score its value, update the state with it, and forecast the next."""


@kernel
def _count_observations(slot: Ints, targets: Floats, seen: Ints) -> tuple[Ints, Ints]:
    before, after = np.empty_like(slot), np.empty_like(slot)
    for i, s in enumerate(slot):
        before[i] = seen[s]
        for value in targets[i]:
            if not np.isnan(value):
                seen[s] += 1
                break
        after[i] = seen[s]
    return before, after
