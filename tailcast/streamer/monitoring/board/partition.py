"""A copy of the little that readers need from one partition's engine, in the engine's own order of series."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.slots import SlotTable
from tailcast.models.validation.running import RunningScores
from tailcast.streamer.engine.engine import Engine

_TIMES = ("accepted", "last_time", "spacings")


class Partition:
    """One partition's last times, warm-ups, scores and open distributions."""

    def __init__(self, engine: Engine) -> None:
        series = engine.series_state
        self._series = SlotTable(
            {"slot": 0, "usual_spacing": 0}
            | {name: np.zeros(getattr(series, name).shape[1:], np.int64) for name in _TIMES}
        )
        self._models = {
            name: SlotTable({"seen": 0, "distribution": np.full((len(model.open), len(model.knots.z)), np.nan)})
            for name, model in engine.models.items()
        }
        self.scores = {
            name: [RunningScores(kept.levels.tolist(), kept.horizon) for kept in model.scores.values()]
            for name, model in engine.models.items()
        }
        """By model and output."""

    @property
    def size(self) -> int:
        return self._series.size

    @property
    def slots(self) -> Ints:
        """Each series' slot among the recent forecasts."""
        return self._series.state["slot"]

    @property
    def last_time(self) -> Ints:
        return self._series.state["last_time"]

    @property
    def shown(self) -> Ints:
        """A name that has only been met in dead letters is no series yet."""
        return np.flatnonzero(self._series.state["accepted"])

    def seen(self, model: str) -> Ints:
        return self._models[model].state["seen"]

    def distribution(self, model: str) -> Floats:
        return self._models[model].state["distribution"]

    def usual_spacing(self, at: Ints) -> Ints:
        """The median of the latest few, or 0 before there is one. It is worked out when asked for, and kept."""
        state = self._series.state
        unknown = at[state["usual_spacing"][at] < 0]
        ordered = np.sort(state["spacings"][unknown], axis=1)
        middle = ordered.shape[1] - 1 - np.count_nonzero(ordered, axis=1) // 2
        state["usual_spacing"][unknown] = ordered[np.arange(len(unknown)), middle]
        return state["usual_spacing"][at]

    def grow(self, slots: Ints) -> None:
        for table in (self._series, *self._models.values(), *(kept for own in self.scores.values() for kept in own)):
            table.resize(table.size + len(slots))
        self.slots[self.size - len(slots) :] = slots

    def note_steps(self, model: str, at: Ints, time: Ints, warmup: int) -> None:
        """In place of `copy`, where there is no engine: these series, each named once, have published a forecast."""
        state = self._series.state
        self.seen(model)[at] = warmup
        later = at[is_later := (state["accepted"][at] > 0) & (time > state["last_time"][at])]
        place = state["accepted"][later] % state["spacings"].shape[1]
        state["spacings"][later, place] = time[is_later] - state["last_time"][later]
        is_new = is_later | (state["accepted"][at] == 0)
        state["last_time"][at[is_new]] = time[is_new]
        state["accepted"][at] += is_new
        state["usual_spacing"][at] = -1

    def copy(self, engine: Engine, changed: Ints) -> Ints:
        """Return the slots of the series that have just been accepted for the first time."""
        if not len(changed):
            return changed
        # A span copies much faster than its rows one by one, even if a few of them are unchanged.
        first, last = int(changed.min()), int(changed.max())
        at = slice(first, last + 1) if last - first < 8 * len(changed) else changed
        series = engine.series_state
        arrived = self.slots[at][(self._series.state["accepted"][at] == 0) & (series.accepted[at] > 0)]
        for name in _TIMES:
            self._series.state[name][at] = getattr(series, name)[at]
        self._series.state["usual_spacing"][at] = -1
        distinct = changed if isinstance(at, np.ndarray) or last - first >= len(changed) else np.arange(first, last + 1)
        for name, model in engine.models.items():
            self.seen(name)[at] = model.bank.state["seen"][at]
            for j, (kept, theirs) in enumerate(zip(self.scores[name], model.scores.values(), strict=True)):
                for key, array in theirs.state.items():
                    if key != "recent":  # The breaches in it are counted already.
                        kept.state[key][at] = array[at]
                issued = model.open[j].still_open(distinct)
                self.distribution(name)[distinct, j] = np.where(issued.silent[:, None], np.nan, issued.distribution)
        return arrived
