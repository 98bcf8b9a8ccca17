"""The engine's first half: a chain of stages from observations to steps, each with its targets and predictors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays
from tailcast.state_store.codec import release_pages
from tailcast.streamer.core.observations import RETIREMENT, RETIRES, Observations, Rejection
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine import reasons
from tailcast.streamer.engine.adjustments import Adjustments, RefusedError
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.bars.stage import Bars
from tailcast.streamer.engine.features import Features
from tailcast.streamer.engine.join import Join
from tailcast.streamer.engine.jumps import Jumps
from tailcast.streamer.engine.portfolio import CompletePrices, Portfolio
from tailcast.streamer.engine.revisions.files import ReplacedFiles
from tailcast.streamer.engine.revisions.vintages import Vintages
from tailcast.streamer.engine.series_index import SeriesIndex
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Part, PendingMark, SharedPart, Stage
from tailcast.streamer.engine.time_of_day.stage import TimeOfDay

STAGES: list[type[Stage]] = [
    Adjustments,
    Vintages,
    ReplacedFiles,
    Bars,
    CompletePrices,
    Admission,
    Join,
    Features,
    Jumps,
    Portfolio,
    TimeOfDay,
]
"""In the order in which a batch passes through them."""

# Every release has stored these parts, so a snapshot without one is unsound. Any other part may be newer than
# the snapshot, and then starts empty.
_ALWAYS_STORED = {"series", "waiting", "side", "feature", "companion", "model", "latest", "open", "scores"}

StageT = TypeVar("StageT", bound=Stage)


class Preprocessor:
    """Holds the series' names and the stages that the settings need, and passes each batch along them."""

    def __init__(self, settings: EngineSettings, stages: Sequence[Stage] = ()) -> None:
        """`stages` take the place of the usual ones."""
        self.settings = settings
        self.series = SeriesIndex()
        self.stages = list(stages) or [stage(settings) for stage in STAGES if stage.is_needed(settings)]
        if settings.revised_by == "file":
            self.stage(ReplacedFiles).admission = self.stage(Admission)

    def stage(self, kind: type[StageT]) -> StageT:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    def process(self, observations: Observations, side: int | None = None, is_history: bool = False) -> Flow:
        """Observations of the input, or of one of the side inputs. A history's hold the side inputs' fields too."""
        if observations.ends_replacement and side is None:
            flow = self.process(replace(observations, ends_replacement=False))
            flow.extend(self._pass_along(Flow(self._no_observations(), ends_replacement=True)))
            return flow
        if side is not None or observations.control is None:
            return self._take(observations, side, is_history)
        # What a control does depends on all that came before it, so the batch is cut there.
        whole, start = Flow(observations), 0
        for row in np.flatnonzero(~np.isnan(observations.control)).tolist():
            if row > start:
                whole.extend(self._take(observations.take(np.arange(start, row)), None, is_history))
            control = observations.take(np.array([row]))
            is_retirement = observations.control[row] == RETIREMENT
            (self._retire if is_retirement else self._adjust)(control, whole)
            has_prices = not is_retirement and not np.isnan(control.values[0, 0])
            start = row if has_prices else row + 1
        whole.extend(self._take(observations.take(np.arange(start, len(observations))), None, is_history))
        return whole

    def mark(self, through: int) -> Flow:
        """The input is complete through this time."""
        return self._pass_along(Flow(self._no_observations(), mark=through))

    def pending_mark(self) -> PendingMark | None:
        return next(filter(None, (stage.pending_mark() for stage in self.stages)), None)

    def unknown(self, names: Iterable[str]) -> list[str]:
        return self.series.unknown(names)

    def slots_of(self, names: Sequence[str]) -> Ints:
        """A new series is given a blank slot in every stage."""
        known = len(self.series.names)
        slots = self.series.slots_of(names)
        if len(self.series.names) > known:
            for part in self.parts().values():
                part.resize(len(self.series.names))
        return slots

    def end_history(self, names: Sequence[str]) -> Flow:
        """All that these series have seen was history: live rows up to its end will be skipped."""
        slots = self.slots_of([name for name in names if name not in self.series.retired])
        flow = Flow(self._no_observations(), is_history=True, finished=slots)
        if self.settings.bars:
            self._pass_along(flow)
        for stage in self.stages:
            stage.end_history(slots)
        return flow

    def parts(self) -> dict[str, Part]:
        return {prefix: part for stage in self.stages for prefix, part in stage.parts().items()}

    def state(self) -> Arrays:
        return self.series.state() | stored_arrays(self.parts())

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Call it on a new preprocessor."""
        self.series = SeriesIndex.restored(arrays)
        restore_parts(self.parts(), arrays, len(self.series.names))

    def _take(self, observations: Observations, side: int | None, is_history: bool) -> Flow:
        flow = Flow(observations, side, is_history)
        if side is None:
            self._refuse_excess_series(flow)
            flow.slot = self.slots_of(flow.observations.series)
        return self._pass_along(flow)

    def _pass_along(self, flow: Flow) -> Flow:
        flow.names = self.series.names
        for stage in self.stages:
            stage.process(flow)
        return flow

    def _no_observations(self) -> Observations:
        nothing = np.empty(0, np.int64)
        return Observations(
            [], nothing, np.empty((0, len(self.settings.input_fields) + self.settings.has_vintages)), nothing, nothing
        )

    def _adjust(self, control: Observations, whole: Flow) -> None:
        assert control.control is not None
        name = control.series[0]
        slot = self.series.slots.get(name, -1)
        if slot < 0:
            last_time = NO_TIME
        elif self.settings.bars:
            last_time = self.stage(Bars).last_time(slot)
        else:
            last_time = int(self.stage(Admission).series_state.last_time[slot])
        is_alone = bool(np.isnan(control.values[0, 0]))
        try:
            is_new = self.stage(Adjustments).add(slot, int(control.time[0]), float(control.control[0]), last_time)
            whole.counts["accepted" if is_new else "repeated"] += is_alone
        except RefusedError as error:
            if is_alone or last_time != NO_TIME:  # Beside a series' first price, a factor has nothing to adjust.
                whole.rejections.append(Rejection(int(control.record[0]), error.args[0], error.args[1], name))

    def _retire(self, control: Observations, whole: Flow) -> None:
        name = control.series[0]
        if self.unknown([name]):
            reason = "there is no such series to retire; check its name"
            whole.rejections.append(Rejection(int(control.record[0]), "bad-series", reason, name))
        elif name in self.series.slots:
            marker = replace(control, time=np.array([NO_TIME]), values=np.full_like(control.values, RETIRES))
            whole.extend(self._take(marker, None, is_history=False))
            whole.counts["accepted"] += 1
            self.series.retire(name)
        else:
            whole.counts["repeated"] += 1

    def _refuse_excess_series(self, flow: Flow) -> None:
        observations, limit = flow.observations, self.settings.max_series
        room = max(limit - len(self.series.slots), 0)
        if len(observations) > room and (excess := set(self.series.absent(observations.series)[room:])):
            refused = np.array([name in excess for name in observations.series])
            flow.rejections += reasons.too_many_series(observations.take(np.flatnonzero(refused)), limit)
            flow.observations = observations.take(np.flatnonzero(~refused))


def stored_arrays(parts: Mapping[str, Part]) -> Arrays:
    return {f"{prefix}/{name}": array for prefix, part in parts.items() for name, array in part.state.items()}


def compacted_arrays(parts: Mapping[str, Part], kept: Ints, series: int) -> Arrays:
    """Copies, with only the slots that are `kept`."""
    new_slots = np.full(series, -1)
    new_slots[kept] = np.arange(len(kept))
    arrays: Arrays = {}
    for prefix, part in parts.items():
        if isinstance(part, SharedPart):
            own = {name: array.copy() for name, array in part.renumbered(new_slots).items()}
        else:
            assert all(len(array) == series for array in part.state.values()), f"{prefix} is no part with slots"
            own = {name: array[kept] for name, array in part.state.items()}
        arrays |= {f"{prefix}/{name}": array for name, array in own.items()}
    return arrays


def restore_parts(parts: Mapping[str, Part], arrays: Mapping[str, NDArray[Any]], series: int) -> None:
    by_prefix: dict[str, Arrays] = {}
    for key, array in arrays.items():
        prefix, _, name = key.partition("/")
        by_prefix.setdefault(prefix, {})[name] = array
    for prefix, part in parts.items():
        release_pages(next(iter(arrays.values())))
        if prefix in by_prefix or prefix.partition(":")[0] in _ALWAYS_STORED:
            part.restore(by_prefix.get(prefix, {}))
        else:
            part.resize(series)
