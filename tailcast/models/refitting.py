"""Warm-up and scheduled refits, for the kinds that estimate parameters.

A series is fitted when it has observed `warmup` values, and again every `refit_every` values. The
forecast of that very step uses the new parameters. A batch is cut into rounds at those rows, so the
schedule depends on the series' own count and on nothing else.

With a `refit_delay`, a fit has the same sample, and takes effect that many steps later: see `delayed_fits`.
"""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, Request, sample_batch
from tailcast.models.breaks import BLANK_WATCH, BreakRule, Watched, fall_back, follow_breaks, is_watching, start_watch
from tailcast.models.delayed_fits import DelayedFits
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.threads import in_parallel
from tailcast.models.options import RefitOptions
from tailcast.models.slots import SlotTable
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
    warm_start: ClassVar[tuple[str, ...]] = ()
    """The arrays that `_fit` reads. What it reads of them must change at a fit and at no other time."""
    break_rule = BreakRule(outsized=50.0, scales_flat_windows=False)
    """By default only a broken peg counts: most kinds are refitted often, and follow a moving scale themselves."""
    later_arrays: ClassVar[tuple[str, ...]] = ("break_watch",)

    def __init__(self, options: RefitOptionsT, request: Request) -> None:
        super().__init__(options, request)
        self.warmup += options.refit_delay
        self._delayed = DelayedFits()

    @classmethod
    def shadow(cls, options: RefitOptionsT, request: Request, series: int) -> Self:
        """A bank with no window, in which delayed fits are made."""
        bank = cls(options, request)
        bank._table = SlotTable({name: blank for name, blank in bank.blank_state().items() if name != "window"})
        bank.resize(series)
        return bank

    @cached_property
    def fitted_arrays(self) -> tuple[str, ...]:
        return tuple(self._blank_fit())

    def _blank_fit(self) -> dict[str, ArrayLike]:
        return self._blank_filter() | {"break_watch": np.tile(BLANK_WATCH, (self.request.targets, 1))}

    @abstractmethod
    def _blank_filter(self) -> dict[str, ArrayLike]:
        """All that `_fit` and `_filter` write, for one series that has not been fitted."""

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
        """A series is `faulty` while it has no parameters to run on. `fit_end` is `pushed` as of a pending fit."""
        delay = self.options.refit_delay
        shape = (self.request.targets + len(self.options.inputs()), self.options.window_length() + delay)
        blank: dict[str, ArrayLike] = {"window": np.zeros(shape), "pushed": 0, "failed_fits": 0, "faulty": False}
        if delay:
            blank["fit_end"] = 0
        return blank | self._blank_fit()

    def reset(self, slot: int) -> None:
        self._delayed.forget(slot)
        super().reset(slot)

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._delayed = DelayedFits()
        super().restore(state)

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        state, delay = self.state, self.options.refit_delay
        since = seen.after - self.options.warmup
        scheduled = since == 0 if self.options.is_fixed() else _on_schedule(since, *self.options.fit_intervals())
        due = effective = scheduled & (seen.after > seen.before)
        if delay:
            effective = _mark_effective(batch, due, state["pushed"], state["fit_end"], delay, self.keeps_gaps)
        for at in _rounds(batch.slot, due | effective):
            _push(batch, at, state["window"], state["pushed"], self.keeps_gaps)
            running = (seen.before[at] >= self.options.warmup) & ~state["faulty"][batch.slot[at]]
            self._forecast(Rows(batch, at[running], True), out)
            if len(changing := at[effective[at]]):
                slots = batch.slot[changing]
                succeeded = self._delayed.put_into_effect(self, slots) if delay else self._fit_now(slots)
                out.fit_failed[changing] = ~succeeded
                self._forecast(Rows(batch, changing[~state["faulty"][slots]], False), out)
            if delay and len(starting := at[due[at]]):
                slots = batch.slot[starting]
                state["fit_end"][slots] = state["pushed"][slots]
                state["faulty"][slots] |= since[starting] == 0
        if delay:
            self._delayed.keep_busy(self, batch.slot)
        out.fitted[:] = effective

    def _forecast(self, rows: Rows, out: BankOutput) -> None:
        self._filter(rows, out)
        slot = rows.batch.slot[rows.at]
        for target in range(self.request.targets):
            values = rows.batch.targets[rows.at, target] if rows.observe else np.full(len(slot), np.nan)
            watched = follow_breaks(slot, values, self.state["break_watch"], target, self._is_level(target))
            self._correct(rows.at, target, watched, out)

    def _correct(self, at: Ints, target: int, watched: Watched, out: BankOutput) -> None:
        """Mend what `_filter` wrote for these rows, where the fit no longer describes the series: see `breaks`."""
        fall_back(at, target, watched, self.request, out)

    def _is_level(self, target: int) -> bool:
        quantity = self.request.quantities[target]
        is_level = not quantity.cumulative or (quantity.average and not quantity.is_return)
        return self.break_rule.follows_levels and is_level

    def _start_watch(self, slot: int, sample: Floats, succeeded: bool) -> None:
        """After a fit that failed, the old parameters stay, and so does the watch on them."""
        watch = self.state["break_watch"][slot]
        if self.watches_for_breaks and (succeeded or not is_watching(watch[0])):
            for target in range(self.request.targets):
                start_watch(watch[target], sample[:, target], self.break_rule, self._is_level(target))

    @property
    def watches_for_breaks(self) -> bool:
        """Parameters that the user has fixed are used as they are."""
        return not self.options.is_fixed()

    def _fit_now(self, slots: Ints) -> Flags:
        def fit(slot: int) -> bool:
            return self.refit(slot, self.sample_of(self.state["window"][slot], self.state["pushed"][slot]))

        listed = slots.tolist()
        return np.array(in_parallel(fit, listed) if self.fits_in_parallel else list(map(fit, listed)), np.bool_)

    def sample_of(self, rings: Floats, end: int) -> Floats:
        """One series' window as it was after `end` steps, oldest first, with a column for each ring."""
        positions = np.arange(max(end - self.options.window_length(), 0), end)
        return np.ascontiguousarray(rings[:, positions % rings.shape[1]].T)

    def filter_silently(self, batch: Batch) -> None:
        """Move fitted series on by these rows, and discard the forecasts."""
        rows = len(batch.slot)
        self._forecast(Rows(batch, np.arange(rows), True), self.blank_output(rows))

    def _filter_sample(self, sample: Sample, start: int) -> BankOutput:
        """For a study: filter slot 0 over the fitted steps from `start` on, with the parameters that it has."""
        batch, out = sample_batch(sample), self.blank_output(sample.end)
        self._filter(Rows(batch, np.arange(start, sample.end), True), out)
        return out

    def refit(self, slot: int, sample: Floats) -> bool:
        """`_fit`, with failures counted, and an error confined to its own series."""
        state = self.state
        try:
            succeeded, state["faulty"][slot] = self._fit(slot, sample), False
            self._start_watch(slot, sample, succeeded)
        except (ArithmeticError, LookupError, RuntimeError, ValueError) as error:
            # The slot may be half written. It gives no forecast until its next fit, which starts afresh.
            for name, blank in self._blank_fit().items():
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
def _mark_effective(batch: Batch, due: Flags, pushed: Ints, fit_end: Ints, delay: int, keep_gaps: bool) -> Flags:
    """The rows at which a delayed fit takes effect. Changes no state."""
    effective = np.zeros(len(due), np.bool_)
    moved = np.empty((len(pushed), 2), np.int64)  # Only this batch's series are filled in, and read.
    for s in batch.slot:
        moved[s, 0] = pushed[s]
        moved[s, 1] = fit_end[s]
    for i, s in enumerate(batch.slot):
        if _takes_a_place(batch.targets[i], keep_gaps):
            moved[s, 0] += 1
            effective[i] = moved[s, 1] > 0 and moved[s, 0] == moved[s, 1] + delay
            if due[i]:
                moved[s, 1] = moved[s, 0]
    return effective


@lean_kernel
def _takes_a_place(targets: Floats, keep_gaps: bool) -> bool:
    keep = keep_gaps
    for value in targets:
        keep = keep or not np.isnan(value)
    return keep


@kernel
def _push(batch: Batch, at: Ints, window: Floats, pushed: Ints, keep_gaps: bool) -> None:
    targets = batch.targets.shape[1]
    for i in at:
        s = batch.slot[i]
        if _takes_a_place(batch.targets[i], keep_gaps):
            place = pushed[s] % window.shape[2]
            for j in range(window.shape[1]):
                window[s, j, place] = batch.targets[i, j] if j < targets else batch.predictors[i, j - targets]
            pushed[s] += 1
