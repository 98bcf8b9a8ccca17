"""The stage that notices a changed past in a file that is read whole, and restates the series that it concerns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import ENDS, ENDS_QUIETLY
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.revisions.history import Dated, KnownValues, RowStore, is_same, put_into, restated
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Notice, Part, SharedPart, Stage


class _Replacement(SharedPart):
    """While a new file is being read: each series' last time before it, and whether its past has changed."""

    def __init__(self) -> None:
        self.start(np.empty(0, np.int64))

    def start(self, last_times: Ints) -> None:
        self.last_times, self.is_revised = last_times.copy(), np.zeros(len(last_times), np.bool_)

    @property
    def state(self) -> Arrays:
        return {"last_times": self.last_times, "is_revised": self.is_revised}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.last_times, self.is_revised = np.array(arrays["last_times"]), np.array(arrays["is_revised"])

    def renumbered(self, new_slots: Ints) -> Arrays:
        return {name: array[new_slots[: len(array)] >= 0] for name, array in self.state.items()}


class ReplacedFiles(Stage):
    """Remembers every row. Of a new file it holds back the old periods, and all of a series whose past differs."""

    admission: Admission
    """The stage that knows each series' last time."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        return settings.revised_by == "file"

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        self._known = KnownValues(settings)
        self._held = RowStore(settings.input_fields)
        self._replacement = _Replacement()
        self._before: Dated | None = None

    def parts(self) -> dict[str, Part]:
        return {"known": self._known, "held": self._held, "replacement": self._replacement}

    def process(self, flow: Flow) -> None:
        if flow.side is not None or flow.mark is not None:
            return
        if flow.ends_replacement:
            return self._finish(flow)
        observations = flow.observations
        rows = Dated(flow.slot, observations.time, observations.values[:, : len(self._known.fields)])
        if (is_retirement := rows.time == NO_TIME).any():  # A file that is sorted has no other row without a time.
            for store in (self._known, self._held):
                store.keep(~np.isin(store.rows.slot, rows.slot[is_retirement]))
            return
        if observations.is_replacement:
            is_held = self._compare(rows)
            self._held.add(rows.take(is_held))
            flow.counts["repeated"] += int(is_held.sum())
            rows = rows.take(~is_held)
            flow.observations, flow.slot = observations.take(np.flatnonzero(~is_held)), rows.slot
        self._known.add(rows)

    def _compare(self, rows: Dated) -> Flags:
        replacement = self._replacement
        if not len(replacement.last_times):
            state = self.admission.series_state
            replacement.start(state.last_time)
            # State from before rows were remembered still has each series' last.
            slots = np.flatnonzero(state.accepted)
            self._known.add(Dated(slots, state.last_time[slots], state.last_values[slots]))
        self._before = self._before or self._known.rows
        return _to_hold(rows, self._before, replacement.last_times, replacement.is_revised)

    def _finish(self, flow: Flow) -> None:
        held, replacement = self._held.rows.firsts(), self._replacement
        known, parts, is_new = {}, [], []
        for slot in np.flatnonzero(replacement.is_revised).tolist():
            before, last_time = self._known.of(slot), replacement.last_times[slot]
            own = held.take(slice(*np.searchsorted(held.slot, [slot, slot + 1]).tolist()))
            known[slot] = after = self._known.merged(before, own)
            past, new = after.take(after.time <= last_time), after.take(after.time > last_time)
            if not is_same(past, before.take(before.time <= last_time)):
                parts.append(restated(past, ENDS_QUIETLY if len(new.slot) else ENDS))
                is_new.append(np.zeros(len(past.slot) + 2, np.bool_))
                flow.notices.append(Notice("revised", "the file's past has changed, so the series is restated", slot))
            parts.append(new)
            is_new.append(np.ones(len(new.slot), np.bool_))
            flow.counts["accepted"] += len(new.slot)
        self._known.replace(known)
        self._known.add(held)  # Periods before all that is known are kept for the next revision.
        self._held.keep(np.zeros(len(self._held.rows.slot), np.bool_))
        replacement.start(np.empty(0, np.int64))
        self._before = None
        if parts:
            put_into(flow, Dated.joined(parts), np.concatenate(is_new))


@kernel
def _to_hold(rows: Dated, known: Dated, last_times: Ints, is_revised: Flags) -> Flags:
    is_held = np.zeros(len(rows.slot), np.bool_)
    for i, slot in enumerate(rows.slot):
        if slot >= len(last_times):
            continue
        if rows.time[i] <= last_times[slot]:
            start, end = np.searchsorted(known.slot, slot), np.searchsorted(known.slot, slot + 1)
            at = start + np.searchsorted(known.time[start:end], rows.time[i])
            is_known = at < end and known.time[at] == rows.time[i]
            is_revised[slot] |= _differ(rows.values[i], known.values[at]) if is_known else at > start
        is_held[i] = rows.time[i] <= last_times[slot] or is_revised[slot]
    return is_held


@kernel
def _differ(new: Floats, old: Floats) -> bool:
    for j, value in enumerate(new):  # noqa: SIM110
        if value != old[j] and not np.isnan(value):
            return True
    return False
