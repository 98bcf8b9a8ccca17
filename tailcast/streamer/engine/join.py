"""Side inputs, joined to accepted rows by event time.

A row at time t takes the side's observations up to t - lag. It waits until the side has reached that time,
since until then another of them could still come. Rows leave in the order they came, so the result does
not depend on which input arrives first.

With vintages, a side for each series, or updates, no row can tell that all which goes with it has come. Rows then
leave only at a mark, when every input has been read, and each series waits on its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.times import END_OF_INPUT, NO_TIME
from tailcast.streamer.engine.news import News
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.sides import KeyedSide, Side, Spans
from tailcast.streamer.engine.stage import (
    CAUTION,
    Accepted,
    Counters,
    Flow,
    Notice,
    Part,
    PendingMark,
    SharedPart,
    Stage,
)
from tailcast.streamer.engine.verdicts import RESTART

_GRACE_SECONDS = 0.5


class Join(Stage):
    """Holds each accepted row back until every side input has reached it, and then fills in their fields."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        self._own_fields = len(settings.value_fields)
        self.sides = [KeyedSide(side) if side.series else Side(side) for side in settings.side]
        self.waiting = Waiting(len(settings.target_fields), self._own_fields + len(settings.side_fields))
        self._at_marks = settings.waits_for_marks and bool(self.sides)
        self._unmarked = Counters([0])
        """Whether any input has come since the last mark."""
        self._news = News(settings, self.sides) if settings.has_side_updates else None
        self._awaited: list[int] = []

    def parts(self) -> dict[str, Part]:
        parts: dict[str, Part] = {"waiting": self.waiting, **{f"side:{j}": side for j, side in enumerate(self.sides)}}
        if self._at_marks:
            parts["unmarked"] = self._unmarked
        return parts | ({"news": self._news} if self._news else {})

    def pending_mark(self) -> PendingMark | None:
        if not self._unmarked.values[0]:
            return None
        grace = self.settings.grace
        return PendingMark(END_OF_INPUT, _GRACE_SECONDS if grace is None else grace.total_seconds(), True)

    def process(self, flow: Flow) -> None:
        if not self.sides or (flow.side is None and flow.rows.values.shape[1] > self._own_fields):
            return  # A history has the sides' fields already.
        if flow.side is not None:
            flow.rejections += self.sides[flow.side].add(flow.observations)
        else:
            self.waiting.add(flow.rows._replace(values=np.pad(flow.rows.values, ((0, 0), (0, self._side_width)))))
        if self._at_marks and flow.mark is None:
            self._unmarked.values[0] |= len(flow.observations) > 0
            flow.rows = self.waiting.rows.take(slice(0))
            return
        rows = self.waiting.rows
        blocked = [~self._has_reached(side, rows, flow.names) for side in self.sides]
        is_waiting = self._hold_behind(rows, np.any(blocked, axis=0))
        self._awaited = [j for j, own in enumerate(blocked) if own[np.flatnonzero(np.any(blocked, axis=0))[:1]].any()]
        flow.rows, self.waiting.rows = rows.take(~is_waiting), rows.take(is_waiting)
        flow.rows.values[:, self._own_fields :] = np.hstack([self._values(side, flow) for side in self.sides])
        if flow.mark is not None and self._at_marks:
            self._unmarked.values[0] = flow.mark != END_OF_INPUT
        if flow.mark is not None and self._news:
            flow.rows = self._news.interleaved(flow.rows, self.waiting.rows, flow.mark, flow.names)

    def awaited(self) -> list[int]:
        """The side inputs that the first waiting row is waiting for."""
        if self._at_marks:
            return self._awaited
        first = self.waiting.rows.take(slice(1))
        return [j for j, side in enumerate(self.sides) if not self._has_reached(side, first, ()).all()]

    @property
    def _side_width(self) -> int:
        return len(self.settings.side_fields)

    def _has_reached(self, side: Side | KeyedSide, rows: Accepted, names: Sequence[str]) -> Flags:
        spans = Spans.of(rows.time, rows.since, side.settings)
        if isinstance(side, Side):
            return side.has_reached(spans)
        found = rows.time == NO_TIME
        for name, at in _by_name(rows.slot, names):
            found[at] |= side.is_without(name, spans.time[at])
            if name in side.by_name:
                found[at] |= side.by_name[name].has_reached(spans.take(at))
        return found

    def _hold_behind(self, rows: Accepted, is_blocked: Flags) -> Flags:
        """Which rows wait: all from the first that is blocked, or at marks those of its series and its release."""
        if not self._at_marks:
            return np.logical_or.accumulate(is_blocked)
        is_waiting = np.zeros(len(is_blocked), np.bool_)
        for slot in np.unique(rows.slot[is_blocked]).tolist():
            own = np.flatnonzero(rows.slot == slot)
            first = int(is_blocked[own].argmax())
            if self.settings.has_vintages:
                first = int(np.flatnonzero(rows.verdict[own[:first]] == RESTART)[-1])
            is_waiting[own[first:]] = True
        return is_waiting

    def _values(self, side: Side | KeyedSide, flow: Flow) -> Floats:
        spans = Spans.of(flow.rows.time, flow.rows.since, side.settings)
        if isinstance(side, Side):
            return side.values(spans)
        found = np.full((len(spans.time), len(side.settings.fields)), np.nan)
        for name, at in _by_name(flow.rows.slot, flow.names):
            has_values = np.zeros(len(at), np.bool_)
            if name in side.by_name:
                has_values = side.by_name[name].has_reached(spans.take(at))
                found[at[has_values]] = side.by_name[name].values(spans.take(at[has_values]))
            if not (has_values | (spans.time[at] == NO_TIME)).all():
                what = "has ended for" if name in side.by_name else "has no rows for"
                text = f"the side input with {side.settings.fields[0]!r} {what} this series, so it lacks that field"
                flow.notices.append(Notice(CAUTION, text, int(flow.rows.slot[at[0]])))
        return found


class Waiting(SharedPart):
    """The accepted rows that a side input has not reached yet."""

    def __init__(self, targets: int, fields: int) -> None:
        self._parts = [Accepted.empty(targets, fields)]

    @property
    def rows(self) -> Accepted:
        if len(self._parts) > 1:
            self._parts = [Accepted.joined(self._parts)]
        return self._parts[0]

    @rows.setter
    def rows(self, rows: Accepted) -> None:
        self._parts = [rows]

    def add(self, rows: Accepted) -> None:
        self._parts.append(rows)

    @property
    def state(self) -> Arrays:
        return self.rows._asdict()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.rows = Accepted(**{name: np.array(array) for name, array in arrays.items()})

    def renumbered(self, new_slots: Ints) -> Arrays:
        return self.state | {"slot": new_slots[self.rows.slot]}


def _by_name(slots: Ints, names: Sequence[str]) -> Iterator[tuple[str, Ints]]:
    order = np.argsort(slots, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(slots[order])) + 1) if len(slots) else ():
        yield names[slots[rows[0]]], rows
