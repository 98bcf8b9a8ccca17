"""One model's forecasts from releases, each kept until the release that it is scored against."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts
from tailcast.streamer.engine.stage import SharedPart, Steps


class Entries(NamedTuple):
    """Forecasts of one target at one horizon, oldest first."""

    slot: Ints
    as_of: Ints
    vintage: Ints
    numbers: Floats
    releases: Ints  # that have had its outcome
    time: Ints  # this and the next are of the outcome, as the latest release has it
    actual: Floats

    def take(self, rows: Flags | Ints) -> "Entries":
        return Entries._make(column[rows] for column in self)

    def followed_by(self, later: "Entries") -> "Entries":
        return Entries._make(np.concatenate(pair) for pair in zip(self, later, strict=True))


class Scorebook(SharedPart):
    """Several releases may forecast the same period, so unlike a ring it has any number for each."""

    def __init__(self, kept: OpenForecasts, release: int | None) -> None:
        """`release` is the one to score against, from 1. With None it is the latest, and no forecast ever leaves."""
        self._kept, self._release = kept, release
        whole, numbers = np.empty(0, np.int64), kept.state["numbers"].shape[2]
        self._blank = Entries(whole, whole, whole, np.empty((0, numbers)), whole, whole, np.empty(0))
        self._by_slot: dict[int, Entries] = {}

    def issued(self, entries: Entries) -> Issued:
        silent = np.zeros(len(entries.slot), np.bool_)
        return replace(self._kept.issued(entries.as_of, entries.numbers, silent), vintage=entries.vintage)

    def add(self, slot: int, made: Issued, vintage: int) -> None:
        one = np.ones(1, np.int64)
        entry = Entries(slot * one, made.as_of, vintage * one, made.numbers, 0 * one, 0 * one, np.full(1, np.nan))
        self._by_slot[slot] = self._by_slot.get(slot, self._blank).followed_by(entry)

    def score(self, slot: int, steps: Steps) -> Entries:
        """Find the outcomes in a release. Return the forecasts that it is to score."""
        entries, horizon = self._by_slot.get(slot, self._blank), self._kept.horizon
        made_at = np.searchsorted(steps.time, entries.as_of, side="right") - 1
        has_come = (made_at >= 0) & (made_at + horizon < len(steps.time))
        actual, time = np.full(len(made_at), np.nan), np.zeros(len(made_at), np.int64)
        actual[has_come] = self._kept.outcomes(steps.targets)[made_at[has_come]]
        time[has_come] = steps.time[made_at[has_come] + horizon]
        entries = entries._replace(releases=entries.releases + ~np.isnan(actual), time=time, actual=actual)
        is_due = ~np.isnan(actual) if self._release is None else entries.releases >= self._release
        self._by_slot[slot] = entries if self._release is None else entries.take(~is_due)
        return entries.take(is_due)

    def held(self, slots: Sequence[int], scored: bool) -> Iterator[Entries]:
        """By slot: those that are scored against the latest release so far, or else those that are still open."""
        for entries in (self._by_slot[slot] for slot in slots if slot in self._by_slot):
            yield entries.take((~np.isnan(entries.actual) & (self._release is None)) == scored)

    def forget(self, slot: int) -> None:
        self._by_slot.pop(slot, None)

    @property
    def state(self) -> Arrays:
        parts = [self._blank, *(self._by_slot[slot] for slot in sorted(self._by_slot))]
        return dict(zip(Entries._fields, map(np.concatenate, zip(*parts, strict=True)), strict=True))

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        entries = Entries(**arrays)
        self._by_slot = {slot: entries.take(entries.slot == slot) for slot in np.unique(entries.slot).tolist()}

    def renumbered(self, new_slots: Ints) -> Arrays:
        entries = Entries(**self.state)
        return entries._replace(slot=new_slots[entries.slot]).take(new_slots[entries.slot] >= 0)._asdict()
