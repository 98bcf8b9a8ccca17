"""The bank protocol: how any model is driven.

A bank holds one kind of model for many series. Its state is named arrays whose first axis is the
series' slot, and `advance` moves any number of series by any number of steps.

Signs: quantiles and shortfall are signed, in the target's units, and the shortfall at level p is the
mean below the p-quantile. Only published records turn them into losses.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.horizons import compound
from tailcast.models.numerics.compiled import Flags, Floats, Ints, lean_kernel
from tailcast.models.options import Options
from tailcast.models.slots import Arrays, SlotTable
from tailcast.models.study import Sample, Study, UnfitError

OptionsT = TypeVar("OptionsT", bound=Options)

LARGEST_VALUE = 1e50
"""Callers keep values within this size, so that kernels can square and sum them without overflow."""


class Quantity(NamedTuple):
    """A target's name, and how its values add up over a horizon."""

    name: str = "value"
    cumulative: bool = False
    """Whether horizon h is the sum of the next h values, and not the last of them."""
    is_return: bool = False
    compounds: bool = False
    """Whether the values are simple returns, whose sum becomes a product."""
    average: bool = False
    """Whether the sum is divided by the horizon. Kinds forecast the sum, and the bank divides it."""

    def averaged(self) -> "Quantity":
        return self._replace(cumulative=True, compounds=False, average=True)


QUANTITIES = {
    "log-return": Quantity(cumulative=True, is_return=True),
    "simple-return": Quantity(cumulative=True, is_return=True, compounds=True),
    "return": Quantity(cumulative=True, is_return=True),
    "difference": Quantity(cumulative=True),
    "annualised-growth": Quantity(),
    "none": Quantity(),
}
"""What each transform gives."""
LONGEST_HORIZON = 10_000


@dataclass(frozen=True)
class Request:
    """What a bank is asked to forecast. An output is a target at a horizon, the horizon varying fastest."""

    levels: tuple[float, ...]
    horizons: tuple[int, ...] = (1,)
    quantities: tuple[Quantity, ...] = (Quantity(),)
    published: tuple[float, ...] | None = None
    """Those of the levels that the user asked for, if there are others."""

    @property
    def targets(self) -> int:
        return len(self.quantities)

    @property
    def counts(self) -> Floats:
        """How many values of the first target each horizon's outcome adds up."""
        return np.array(self.horizons if self.quantities[0].cumulative else [1] * len(self.horizons), np.float64)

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


class BankOutput(NamedTuple):
    """The forecast made after each row. NaN is "not given"; without quantiles nothing is published."""

    mean: Floats  # (rows, outputs)
    sd: Floats  # (rows, outputs)
    quantiles: Floats  # (rows, outputs, levels)
    shortfall: Floats  # (rows, outputs, levels)
    details: Floats  # (rows, details)
    pit: Floats  # (rows, targets): the row's value under the one-step forecast made before it
    log_score: Floats  # (rows, targets): the log density of that forecast at the value
    fitted: Flags  # (rows,): a fit was tried at this row
    fit_failed: Flags  # (rows,)
    members: Floats  # (rows, outputs, members, levels): their quantiles for the outcome that this row completes


class Bank(ABC, Generic[OptionsT]):
    """A kind gives `blank_state`, `advance_rows` and `study`. This class keeps the slots and withholds the warm-up."""

    options_class: ClassVar[type[Options]] = Options
    check_options: ClassVar[tuple[dict[str, Any], ...]] = ({},)
    """Small settings, one per variant of the kind, that the shared checks run on."""

    joint: ClassVar[bool] = False
    """Whether several columns of a file or a DataFrame are the targets of one series, and not a series each."""
    has_own_steps: ClassVar[bool] = False
    scale_equivariant: ClassVar[bool] = True
    grid: ClassVar[tuple[float, ...]] = ()
    """Levels whose quantiles describe the whole distribution. Empty for a kind that models each level on its own."""
    fat_tails: ClassVar[bool] = False
    """Whether what lies beyond the grid is unknown, and so is scored as a fat tail."""
    ignores_drift: ClassVar[bool] = False
    """Whether the kind takes the mean to be zero, whatever it is."""
    scores_itself: ClassVar[bool] = True
    """Whether the kind gives its own PIT and log score at one step. If not, they come from its grid."""
    later_arrays: ClassVar[tuple[str, ...]] = ()
    """State that an earlier release did not store. It is blank when such a snapshot is restored."""

    detail_names: tuple[tuple[str, ...], ...] = ()
    """For each column of `BankOutput.details`, its path of keys in a record's `details`."""
    member_names: tuple[str, ...] = ()

    def __init__(self, options: OptionsT, request: Request) -> None:
        self.check_request(options, request)
        self.options = options
        self.request = request
        self.levels: Floats = np.array(request.levels, dtype=np.float64)
        self.warmup = options.warmup
        self.faults: list[tuple[int, str]] = []
        """The slots whose fit raised during the last `advance`, and what it raised."""
        self.cautions: list[tuple[int, str]] = []
        """The slots whose input looked doubtful during the last `advance`, and what to tell the user."""
        self._table = SlotTable({"seen": 0, **self.blank_state()})

    @classmethod
    def with_grid(cls, options: OptionsT, request: Request) -> Self:
        """A bank that also forecasts the levels of its `grid`."""
        levels = tuple(sorted({*request.levels, *cls.grid}))
        return cls(options, replace(request, levels=levels, published=request.levels))

    @classmethod
    def check_request(cls, options: OptionsT, request: Request) -> None:
        """Raise ValueError, before any state exists, for a request that the kind cannot meet."""
        if request.targets != 1:
            raise ValueError("takes a single target; give it a pipeline of its own")

    @classmethod
    def joins_beyond_one_step(cls, request: Request) -> bool:
        """Whether an ensemble takes the longer horizons that the kind can give."""
        return True

    @property
    def state(self) -> Arrays:
        """Everything that the next forecast depends on: live arrays, not copies."""
        return self._table.state

    def resize(self, series: int) -> None:
        """Make slots up to `series` exist. New ones are blank."""
        self._table.resize(series)

    def reset(self, slot: int) -> None:
        self._table.reset(slot)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._table.restore(state, optional=self.later_arrays)

    def warming_up(self) -> int:
        """How many series have not yet observed `warmup` values."""
        return int((self._table.state["seen"] < self.warmup).sum())

    def own_steps(self, batch: Batch) -> tuple[Ints, Batch]:
        """What `advance` is to be given, and which row of `batch` each of its rows comes with.

        A kind that sums rows up into periods sets `has_own_steps`, and gives a row for each period that closes.
        """
        return np.arange(len(batch.slot)), batch

    def advance(self, batch: Batch) -> BankOutput:
        rows = len(batch.slot)
        out = self.blank_output(rows)
        self.faults, self.cautions = [], []
        before, after = np.empty(rows, np.int64), np.empty(rows, np.int64)
        fewest = _count_observations(batch.slot, batch.targets, self._table.state["seen"], before, after)
        self.advance_rows(batch, Progress(before, after), out)
        self._compound(out)
        if fewest < self.warmup:
            out.pit[before < self.warmup] = out.log_score[before < self.warmup] = np.nan
            for array in (out.mean, out.sd, out.quantiles, out.shortfall, out.details):
                array[after < self.warmup] = np.nan
        return out

    def advance_one(self, value: float) -> BankOutput | None:
        """A kind's shortcut for an ordinary value of slot 0: what `advance` would give, without the scores.

        None, with nothing changed, if there is no shortcut. A single row costs `advance` mostly in calls to numpy.
        """
        return None

    def _compound(self, out: BankOutput) -> None:
        """Kinds forecast a sum. This makes it the product of simple returns, or the mean of an averaged target."""
        for j, (quantity, horizon) in enumerate(product(self.request.quantities, self.request.horizons)):
            if quantity.compounds and horizon > 1:
                compound(horizon, out.mean[:, j], out.sd[:, j], out.quantiles[:, j], out.shortfall[:, j])
            for array in (out.mean, out.sd, out.quantiles, out.shortfall) if quantity.average else ():
                array[:, j] /= horizon

    def blank_output(self, rows: int) -> BankOutput:
        outputs, targets = self.request.outputs, self.request.targets
        return BankOutput(
            mean=_unknown(rows, outputs),
            sd=_unknown(rows, outputs),
            quantiles=_unknown(rows, outputs, len(self.levels)),
            shortfall=_unknown(rows, outputs, len(self.levels)),
            details=_unknown(rows, len(self.detail_names)),
            pit=_unknown(rows, targets),
            log_score=_unknown(rows, targets),
            fitted=np.zeros(rows, dtype=np.bool_),
            fit_failed=np.zeros(rows, dtype=np.bool_),
            members=_unknown(rows, outputs, len(self.member_names), len(self.levels)),
        )

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        """The details that are worth plotting through time, by the title of their chart."""
        parameters = [name for name in self.detail_names if name[0] == "parameters"]
        own = [name for name in self.detail_names if len(name) == 1 and name != ("parameters_on_a_bound",)]
        return {
            " ".join(name).replace("parameters", "parameter").replace("_", " "): [name] for name in own + parameters
        }

    def study(self, sample: Sample) -> Study:
        """Estimate on a whole sample, which has at least 10 values and is not constant. Uses no slot's state."""
        raise UnfitError("its kind has no whole-sample estimate")

    def _replay(self, sample: Sample) -> BankOutput:
        """A fresh bank's forecast for each fitted step: row t is made at t - 1. For kinds that fit nothing."""
        bank = type(self)(self.options, self.request)
        bank.resize(1)
        out = bank.advance(sample_batch(sample))
        for array in (out.mean, out.sd, out.quantiles, out.shortfall, out.details):
            array[1:], array[0] = array[:-1].copy(), np.nan
        return out

    @abstractmethod
    def blank_state(self) -> dict[str, ArrayLike]:
        """The state of one series that has seen nothing."""

    @abstractmethod
    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        """For each row in turn: score its value, update the state with it, and forecast the next."""


def variants(shared: dict[str, Any], *own: dict[str, Any]) -> tuple[dict[str, Any], ...]:
    return tuple(shared | variant for variant in own)


def sample_batch(sample: Sample) -> Batch:
    """The fitted steps, for slot 0."""
    rows = slice(sample.end)
    return Batch(np.zeros(sample.end, np.int64), sample.time[rows], sample.targets[rows], sample.predictors[rows])


def _unknown(*shape: int) -> Floats:
    array = np.empty(shape)
    array.fill(np.nan)  # `np.full` takes three times as long over a small array.
    return array


@lean_kernel
def _count_observations(slot: Ints, targets: Floats, seen: Ints, before: Ints, after: Ints) -> int:
    """Return the least of `before`."""
    fewest = 2**62
    for i in range(len(slot)):
        present = False
        for j in range(targets.shape[1]):
            present |= not np.isnan(targets[i, j])
        before[i] = seen[slot[i]]
        after[i] = seen[slot[i]] = before[i] + present
        fewest = min(fewest, before[i])
    return fewest
