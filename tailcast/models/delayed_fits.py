"""Fits that run in the background, for `refit_delay`.

A bank's state says only that a fit is pending, and where its sample ends in the window. All that is here follows from
that, so nothing here is stored: after a crash or a handover the fit is simply made again.

A job fits some series in a bank of its own, the shadow, and filters it through the steps that have come since. When
the fit takes effect, the shadow's arrays replace the bank's, which are then as if it had never been delayed.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from tailcast.models.bank import Batch
from tailcast.models.numerics.background import WORKERS
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.numerics.threads import in_parallel, thread_count

if TYPE_CHECKING:
    from tailcast.models.refitting import RefittedBank

_MOST_SERIES_A_JOB = 128
# A shadow is brought up to date this often, and one step before it is needed.
_CATCH_UP_EVERY = 8


class FitJob:
    """The pending fits of some series. Any thread may work on it, one at a time."""

    def __init__(self, bank: "RefittedBank[Any]", slots: Ints) -> None:
        state = bank.state
        self.slots = slots
        self.ends = state["fit_end"][slots]
        self.wanted = np.ones(len(slots), np.bool_)
        self.succeeded = np.zeros(len(slots), np.bool_)
        self.is_queued = False
        self.shadow: RefittedBank[Any] | None = None
        self._recipe = type(bank), bank.options, bank.request
        self._start = {name: state[name][slots] for name in ("faulty", "failed_fits", *bank.warm_start)}
        self._lock = threading.Lock()
        self._reached = self.ends
        self.aim(bank)

    def aim(self, bank: "RefittedBank[Any]") -> None:
        """Note how far the window reaches. The bank overwrites none of what is needed until the fit takes effect."""
        self.goal = bank.state["window"], bank.state["pushed"][self.slots]

    def work(self) -> None:
        """Do all that can be done so far."""
        with self._lock:
            self._work()

    @contextmanager
    def finished(self) -> Iterator["RefittedBank[Any]"]:
        """The shadow, brought up to date, while no other thread can touch it."""
        with self._lock:
            self._work()
            assert self.shadow is not None
            yield self.shadow

    def _work(self) -> None:
        self.is_queued = False
        window, pushed = self.goal
        try:
            if self.shadow is None and self.wanted.any():
                self.shadow = self._fit(window)
            if self.shadow is not None:
                self._catch_up(self.shadow, window, pushed)
        except BaseException:
            self.shadow = None  # It may be half written, so the next thread starts again.
            raise

    def replaces(self, shadow: "RefittedBank[Any]") -> Flags:
        """Where the shadow's state takes the bank's place. After a failed fit, a series keeps any that it has."""
        replaced: Flags = self.succeeded | self._start["faulty"] | shadow.state["faulty"]
        return replaced

    def _fit(self, window: Floats) -> "RefittedBank[Any] | None":
        kind, options, request = self._recipe
        shadow = kind.shadow(options, request, len(self.slots))
        for name, values in self._start.items():
            shadow.state[name][:] = values
        shadow.state["pushed"][:] = self._reached = self.ends
        for k, (slot, end) in enumerate(zip(self.slots.tolist(), self.ends.tolist(), strict=True)):
            if WORKERS.stopping:
                return None
            self.succeeded[k] = shadow.refit(k, shadow.sample_of(window[slot], end))
        return shadow

    def _catch_up(self, shadow: "RefittedBank[Any]", window: Floats, pushed: Ints) -> None:
        running = self.wanted & self.replaces(shadow) & ~shadow.state["faulty"]
        steps = np.where(running, pushed - self._reached, 0).clip(0)
        if not steps.any():
            return
        own = np.repeat(np.arange(len(steps)), steps)
        position = np.arange(len(own)) + np.repeat(self._reached - (np.cumsum(steps) - steps), steps)
        rows = window[self.slots[own], :, position % window.shape[2]]
        targets = shadow.request.targets
        shadow.filter_silently(Batch(own, position, rows[:, :targets].copy(), rows[:, targets:].copy()))
        self._reached = self._reached + steps


class DelayedFits:
    """A bank's jobs. Its methods are called from the thread that advances the bank."""

    def __init__(self) -> None:
        self._jobs: dict[int, FitJob] = {}

    def forget(self, slot: int) -> None:
        if job := self._jobs.pop(slot, None):
            job.wanted[job.slots == slot] = False

    def keep_busy(self, bank: "RefittedBank[Any]", slots: Ints) -> None:
        """After a batch: give the workers whatever can be done early for these series."""
        pending = np.unique(slots[bank.state["fit_end"][slots] > 0])
        delay = bank.options.refit_delay
        for job in self._jobs_of(bank, pending):
            pushed = bank.state["pushed"][job.slots]
            is_due = (pushed - job.goal[1] >= _CATCH_UP_EVERY) | (pushed - job.ends == delay - 1)
            if job.shadow is None or is_due[job.wanted].any():
                job.aim(bank)
                if not job.is_queued:
                    job.is_queued = True
                    WORKERS.submit(job.work)

    def put_into_effect(self, bank: "RefittedBank[Any]", slots: Ints) -> Flags:
        """Finish these series' fits, waiting if need be, and move them into the bank. Returns which succeeded."""
        state, jobs = bank.state, list(self._jobs_of(bank, slots))
        for job in jobs:
            job.aim(bank)
        if bank.fits_in_parallel:
            in_parallel(FitJob.work, [job for job in jobs if job.shadow is None])
        failed_before = state["failed_fits"][slots]
        is_due = np.zeros(len(state["fit_end"]), np.bool_)
        is_due[slots] = True
        for job in jobs:
            self._move(job, job.wanted & is_due[job.slots], bank)
        state["fit_end"][slots] = 0
        for slot in slots.tolist():
            del self._jobs[slot]
        succeeded: Flags = state["failed_fits"][slots] == failed_before
        return succeeded

    def _move(self, job: FitJob, chosen: Flags, bank: "RefittedBank[Any]") -> None:
        state = bank.state
        with job.finished() as shadow:
            own = np.flatnonzero(chosen & job.replaces(shadow))
            whole = slice(None) if len(own) == len(chosen) else own  # A slice spares a copy.
            for name in ("faulty", *bank.fitted_arrays):
                state[name][job.slots[own]] = shadow.state[name][whole]
            state["failed_fits"][job.slots[chosen]] += ~job.succeeded[chosen]
            bank.faults += [(int(job.slots[k]), reason) for k, reason in shadow.faults if chosen[k]]
            job.wanted[chosen] = False

    def _jobs_of(self, bank: "RefittedBank[Any]", slots: Ints) -> Iterator[FitJob]:
        """Each job once. Series that have none are given new ones."""
        listed = slots.tolist()
        new = np.array([slot for slot in listed if slot not in self._jobs], np.int64)
        size = min(max(len(new) // (2 * thread_count()), 1), _MOST_SERIES_A_JOB)
        for start in range(0, len(new), size):
            job = FitJob(bank, new[start : start + size])
            self._jobs.update(dict.fromkeys(job.slots.tolist(), job))
        return iter(dict.fromkeys(map(self._jobs.__getitem__, listed)))
