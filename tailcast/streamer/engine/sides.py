"""The values of one side input: a single series, or one for each of the pipeline's."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.times import DAY, NO_TIME, microseconds
from tailcast.streamer.engine import reasons, verdicts
from tailcast.streamer.engine.periods import period_ends
from tailcast.streamer.engine.settings import JoinSettings
from tailcast.streamer.engine.stage import SharedPart

KEPT_ROWS = 20_000
"""Of each side input, behind the furthest row joined: for series that lag, and for restatements."""
_ENDED_AFTER = 200 * DAY


class Spans(NamedTuple):
    """What some rows want of a side input: its values after `since`, up to and including `time`."""

    time: Ints
    since: Ints
    is_period: Flags  # the row was dated by its period's start, and these are the periods' ends

    @classmethod
    def of(cls, time: Ints, since: Ints, settings: JoinSettings) -> "Spans":
        ends, earlier = (time, since) if settings.at == "time" else period_ends(time, since)
        return cls(ends, earlier, ends != time)

    def take(self, rows: Ints | Flags) -> "Spans":
        return Spans._make(column[rows] for column in self)


class Side(SharedPart):
    """One series, under the same rules of time as any other."""

    def __init__(self, settings: JoinSettings) -> None:
        self.settings = settings
        self._clock = verdicts.series_table(0, len(settings.fields))
        self._clock.resize(1)
        self.time, self._values = np.empty(0, np.int64), np.empty((0, len(settings.fields)))
        self._furthest = np.zeros(1, np.int64)  # how many of the rows held have been reached by a join

    @property
    def ahead(self) -> int:
        return len(self.time) - int(self._furthest[0])

    def known_at(self, beside_periods: bool, rows: slice = slice(None)) -> Ints:
        """When each value is published. Beside rows that are dated by their period's start, so may it be."""
        time = self.time[rows]
        if beside_periods and self.settings.lag is None and len(time) > 1:
            return np.maximum.accumulate(period_ends(time, np.append(time[1], time[:-1]))[0])
        return time + microseconds(self.settings.lag)

    def has_reached(self, spans: Spans) -> Flags:
        """Whether no more of the values that each row wants can come."""
        if not len(self.time):
            return spans.time == NO_TIME
        plain = self.time[-1] + microseconds(self.settings.lag)
        if not spans.is_period.any():
            return spans.time <= plain
        return spans.time <= np.where(spans.is_period, self.known_at(True, slice(-2, None))[-1], plain)

    def add(self, observations: Observations) -> list[Rejection]:
        rules = verdicts.Rules(np.empty(0, np.int64), np.empty(0), microseconds(self.settings.max_gap))
        admitted = verdicts.admit_all(np.zeros(len(observations), np.int64), observations, rules, self._clock)
        accepted = admitted.verdict == verdicts.NO_STEP
        self.time = np.concatenate([self.time, observations.time[accepted]])
        self._values = np.concatenate([self._values, observations.values[accepted]])
        found = reasons.rejections(observations, admitted, self.settings.fields, restatable=False)
        cure = ". If the side input holds several series, name their field in its `series`" * (not self.settings.series)
        return [own._replace(reason=own.reason + cure * (own.cause in ("late", "conflict"))) for own in found]

    def values(self, spans: Spans, moves_on: bool = True) -> Floats:
        """With `moves_on`, values that are far behind these rows are then dropped."""
        window, by_mean = microseconds(self.settings.window), self.settings.aggregate == "mean"
        # A row's own period starts after its series' row before. The last value may be older, unless a window is set.
        since = spans.time - window if window else spans.since if by_mean else np.full(len(spans.time), NO_TIME)
        first, last = np.searchsorted(self.known_at(False), [since, spans.time], side="right")
        if (at := spans.is_period).any():
            first[at], last[at] = np.searchsorted(self.known_at(True), [since[at], spans.time[at]], side="right")
        furthest = np.maximum.accumulate(np.append(self._furthest, last))
        found = _aggregate(self._values, np.maximum(first, furthest[1:] - KEPT_ROWS), last, by_mean)
        if moves_on:
            dropped = max(int(furthest[-1]) - KEPT_ROWS, 0)
            self.time, self._values, self._furthest = (
                self.time[dropped:],
                self._values[dropped:],
                furthest[-1:] - dropped,
            )
        return found

    @property
    def state(self) -> Arrays:
        return {"time": self.time, "values": self._values, "furthest": self._furthest, **self._clock.state}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.time, self._values, self._furthest = (np.array(arrays[name]) for name in ("time", "values", "furthest"))
        self._clock.restore({name: arrays[name] for name in self._clock.state})


class KeyedSide(SharedPart):
    """A side for each name in a field. A series of the pipeline takes the one of its own name."""

    ahead = 0

    def __init__(self, settings: JoinSettings) -> None:
        self.settings = settings
        self.by_name: dict[str, Side] = {}

    def add(self, observations: Observations) -> list[Rejection]:
        rejections = []
        for name, rows in observations.rows_by_series().items():
            if name not in self.by_name:
                self.by_name[name] = Side(self.settings)
            rejections += self.by_name[name].add(observations.take(rows))
        return rejections

    def is_without(self, name: str, times: Ints) -> Flags:
        """Whether the name has no side by then, or one that ended long before, so that a row need not wait for it."""
        reached = max((int(side.time[-1]) for side in self.by_name.values() if len(side.time)), default=NO_TIME)
        own = self.by_name[name].time if name in self.by_name else times[:0]
        if not len(own):
            return np.full(len(times), reached != NO_TIME) & (times <= reached + _ENDED_AFTER)
        patience = max(_ENDED_AFTER, 2 * int(own[-1] - own[max(len(own) - 2, 0)]))
        return (times > own[-1] + microseconds(self.settings.lag)) & (reached > own[-1] + patience)

    @property
    def state(self) -> Arrays:
        names = sorted(self.by_name)
        arrays: Arrays = {"names": np.frombuffer(json.dumps(names).encode(), np.uint8)}
        for j, name in enumerate(names):
            arrays |= {f"{j}/{key}": array for key, array in self.by_name[name].state.items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for j, name in enumerate(json.loads(arrays["names"].tobytes())):
            side = self.by_name[name] = Side(self.settings)
            side.restore({key: arrays[f"{j}/{key}"] for key in side.state})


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
