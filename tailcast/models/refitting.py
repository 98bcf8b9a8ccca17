"""Warm-up and scheduled refits, for the kinds that estimate parameters.

A series is fitted when it has observed `warmup` values, and again every `refit_every` values. The
forecast of that very step uses the new parameters. A batch is cut into rounds at those rows, so the
schedule depends on the series' own count and on nothing else.
"""

from abc import abstractmethod
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, sample_batch
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.numerics.threads import in_parallel
from tailcast.models.numerics.window import unroll
from tailcast.models.options import RefitOptions
from tailcast.models.study import Sample

RefitOptionsT = TypeVar("RefitOptionsT", bound=RefitOptions)


class Rows(NamedTuple):
    """Some rows of a batch. Within them, each series' parameters are constant."""

    batch: Batch
    at: Ints
    observe: bool  # False: the rows are in the state already, and only their forecasts are wanted.


class RefittedBank(Bank[RefitOptionsT]):
    """A kind gives `_blank_filter`, `_fit` and `_filter`. This class keeps the window and the schedule."""

    keeps_gaps = False
    """Whether a step with no value takes a place in the window, as it does for a state space model."""
    fits_in_parallel = False
    """Whether `_fit` writes to nothing but its own slot, so that threads can fit several series at once."""

    @abstractmethod
    def _blank_filter(self) -> dict[str, ArrayLike]:
        """The parameters and filter state of one series that has not been fitted."""

    @abstractmethod
    def _fit(self, slot: int, sample: Floats) -> bool:
        """Estimate (or take the fixed) parameters, and set the filter to the end of `sample`.

        `sample` is the window, oldest first, with a column per target and then per predictor. Return
        False if the fit failed: the old parameters then stay, or starting values if there are none.
        """

    @abstractmethod
    def _filter(self, rows: Rows, out: BankOutput) -> None:
        """For each row of a fitted series: score, update and forecast."""

    def blank_state(self) -> dict[str, ArrayLike]:
        shape = (self.request.targets + len(self.options.inputs()), self.options.window_length())
        return {"window": np.zeros(shape), "pushed": 0, "failed_fits": 0, "faulty": False, **self._blank_filter()}

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        state, warmup = self.state, self.options.warmup
        since = seen.after - warmup
        scheduled = since == 0 if self.options.is_fixed() else _on_schedule(since, *self.options.fit_intervals())
        due = scheduled & (seen.after > seen.before)
        for at in _rounds(batch.slot, due):
            _push(batch, at, state["window"], state["pushed"], self.keeps_gaps)
            self._filter(Rows(batch, at[(seen.before[at] >= warmup) & ~state["faulty"][batch.slot[at]]], True), out)
            if len(fitting := at[due[at]]):
                slots = batch.slot[fitting].tolist()
                fits = in_parallel(self._refit, slots) if self.fits_in_parallel else list(map(self._refit, slots))
                out.fit_failed[fitting] = np.logical_not(fits)
                self._filter(Rows(batch, fitting[~state["faulty"][slots]], False), out)
        out.fitted[:] = due

    def _filter_sample(self, sample: Sample, start: int) -> BankOutput:
        """For a study: filter slot 0 over the fitted steps from `start` on, with the parameters that it has."""
        batch, out = sample_batch(sample), self._nothing(sample.end)
        self._filter(Rows(batch, np.arange(start, sample.end), True), out)
        return out

    def _refit(self, slot: int) -> bool:
        state = self.state
        sample = np.column_stack([unroll(ring, state["pushed"][slot]) for ring in state["window"][slot]])
        try:
            succeeded, state["faulty"][slot] = self._fit(slot, sample), False
        except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
            # The slot may be half written. It gives no forecast until its next fit, which starts afresh.
            for name, blank in self._blank_filter().items():
                state[name][slot] = blank
            succeeded, state["faulty"][slot] = False, True
            self.faults.append((slot, repr(error)))
        state["failed_fits"][slot] += not succeeded
        return succeeded


def _on_schedule(since: Ints, interval: int, longest: int) -> Flags:
    """Whether a fit is due so long after the first. The interval doubles after every four fits, up to `longest`."""
    due = (since >= 0) & (since % interval == 0)
    while interval < longest:
        since, interval = since - 4 * interval, min(2 * interval, longest)
        due = np.where(since < 0, due, since % interval == 0)
    return due


def _rounds(slot: Ints, due: Flags) -> list[Ints]:
    """Row numbers, split so that a due row is the last of its series in its round."""
    if not due.any():
        return [np.arange(len(slot))]
    number = _number_rounds(slot, due, np.zeros(slot.max() + 1, dtype=np.int64))
    return np.split(np.argsort(number, kind="stable"), np.cumsum(np.bincount(number))[:-1])


@kernel
def _number_rounds(slot: Ints, due: Flags, fits: Ints) -> Ints:
    number = np.empty_like(slot)
    for i, s in enumerate(slot):
        number[i] = fits[s]
        fits[s] += due[i]
    return number


@kernel
def _push(batch: Batch, at: Ints, window: Floats, pushed: Ints, keep_gaps: bool) -> None:
    targets = batch.targets.shape[1]
    for i in at:
        s, keep = batch.slot[i], keep_gaps
        for j in range(targets):
            keep = keep or not np.isnan(batch.targets[i, j])
        if keep:
            place = pushed[s] % window.shape[2]
            for j in range(window.shape[1]):
                window[s, j, place] = batch.targets[i, j] if j < targets else batch.predictors[i, j - targets]
            pushed[s] += 1
