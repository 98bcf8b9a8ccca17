"""Side inputs, joined to accepted rows by event time.

A row at time t takes the side's observations up to t - lag. It waits until the side has reached that time,
since until then another of them could still come. Rows leave in the order they came, so the result does
not depend on which input arrives first.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.times import NO_TIME, microseconds
from tailcast.streamer.engine import reasons, verdicts
from tailcast.streamer.engine.settings import EngineSettings, JoinSettings
from tailcast.streamer.engine.stage import Accepted, Flow, Part, SharedPart, Stage

KEPT_ROWS = 20_000
"""Of each side input, behind the furthest row joined: for series that lag, and for restatements."""


class Join(Stage):
    """Holds each accepted row back until every side input has reached it, and then fills in their fields."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        targets = len(settings.target_fields)
        fields = settings.value_fields + settings.side_fields
        self._own_fields = len(settings.value_fields)
        self.sides = [Side(side, [fields.index(field, targets) for field in side.fields]) for side in settings.side]
        self.waiting = Waiting(targets, len(fields))

    def parts(self) -> dict[str, Part]:
        return {"waiting": self.waiting, **{f"side:{j}": side for j, side in enumerate(self.sides)}}

    def process(self, flow: Flow) -> None:
        if flow.side is not None:
            flow.rejections += self.sides[flow.side].add(flow.observations)
            flow.rows = self.waiting.release(self.waiting.rows.take(slice(0)), self.sides)
        elif self.sides and flow.rows.values.shape[1] == self._own_fields:  # A history has the sides' fields already.
            unjoined = np.pad(flow.rows.values, ((0, 0), (0, len(self.settings.side_fields))))
            flow.rows = self.waiting.release(flow.rows._replace(values=unjoined), self.sides)

    def awaited(self) -> list[int]:
        """The side inputs that the first waiting row is waiting for."""
        times = self.waiting.rows.time
        return [j for j, side in enumerate(self.sides) if len(times) and side.reached < times[0]]


class Side(SharedPart):
    """One side input: a single series, under the same rules of time as any other."""

    def __init__(self, settings: JoinSettings, columns: Sequence[int]) -> None:
        self.settings, self._columns = settings, list(columns)
        self._clock = verdicts.series_table(0, len(columns))
        self._clock.resize(1)
        self._time, self._values = np.empty(0, np.int64), np.empty((0, len(columns)))
        self._furthest = np.zeros(1, np.int64)  # how many of the rows held have been reached by a join

    @property
    def reached(self) -> int:
        """The latest time of a row that can be joined."""
        return int(self._time[-1]) + microseconds(self.settings.lag) if len(self._time) else NO_TIME

    @property
    def ahead(self) -> int:
        return len(self._time) - int(self._furthest[0])

    def add(self, observations: Observations) -> list[Rejection]:
        rules = verdicts.Rules(np.empty(0, np.int64), np.empty(0), microseconds(self.settings.max_gap))
        admitted = verdicts.admit_all(np.zeros(len(observations), np.int64), observations, rules, self._clock)
        accepted = admitted.verdict == verdicts.NO_STEP
        self._time = np.concatenate([self._time, observations.time[accepted]])
        self._values = np.concatenate([self._values, observations.values[accepted]])
        return reasons.rejections(observations, admitted, self.settings.fields, restatable=False)

    def fill(self, rows: Accepted) -> None:
        lag, window = microseconds(self.settings.lag), microseconds(self.settings.window)
        # A row's own period starts after its series' row before. The last value may be older, unless a window is set.
        by_mean = self.settings.aggregate == "mean"
        since = rows.time - window if window else rows.since if by_mean else np.full(len(rows.time), NO_TIME)
        last = np.searchsorted(self._time + lag, rows.time, side="right")
        furthest = np.maximum.accumulate(np.append(self._furthest, last))
        first = np.maximum(np.searchsorted(self._time + lag, since, side="right"), furthest[1:] - KEPT_ROWS)
        rows.values[:, self._columns] = _aggregate(self._values, first, last, by_mean)
        dropped = max(int(furthest[-1]) - KEPT_ROWS, 0)
        self._time, self._values, self._furthest = self._time[dropped:], self._values[dropped:], furthest[-1:] - dropped

    @property
    def state(self) -> Arrays:
        return {"time": self._time, "values": self._values, "furthest": self._furthest, **self._clock.state}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._time, self._values, self._furthest = (np.array(arrays[name]) for name in ("time", "values", "furthest"))
        self._clock.restore({name: arrays[name] for name in self._clock.state})


class Waiting(SharedPart):
    """The accepted rows that a side input has not reached yet."""

    def __init__(self, targets: int, fields: int) -> None:
        self.rows = Accepted.empty(targets, fields)

    def release(self, new: Accepted, sides: Sequence[Side]) -> Accepted:
        rows = Accepted(*(np.concatenate(pair) for pair in zip(self.rows, new, strict=True)))
        blocked = np.flatnonzero(rows.time > min(side.reached for side in sides))
        count = blocked[0] if len(blocked) else len(rows.time)
        ready = rows.take(slice(count))
        self.rows = rows.take(slice(count, None))
        for side in sides:
            side.fill(ready)
        return ready

    @property
    def state(self) -> Arrays:
        return self.rows._asdict()

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.rows = Accepted(**{name: np.array(array) for name, array in arrays.items()})

    def renumbered(self, new_slots: Ints) -> Arrays:
        return self.state | {"slot": new_slots[self.rows.slot]}


@kernel
def _aggregate(values: Floats, first: Ints, last: Ints, by_mean: bool) -> Floats:
    found = np.empty((len(first), values.shape[1]))
    for i in range(len(first)):
        for j in range(values.shape[1]):
            total, count = 0.0, 0
            for at in range(last[i] - 1, first[i] - 1, -1):
                if not np.isnan(values[at, j]):
                    total, count = total + values[at, j], count + 1
                    if not by_mean:
                        break
            found[i, j] = total / count if count else np.nan
    return found
