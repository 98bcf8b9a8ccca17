"""The engine's first half: a chain of stages from observations to steps, each with its targets and predictors."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.engine import reasons
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.features import Features
from tailcast.streamer.engine.join import Join
from tailcast.streamer.engine.jumps import Jumps
from tailcast.streamer.engine.portfolio import CompletePrices, Portfolio
from tailcast.streamer.engine.series_index import SeriesIndex
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Part, Stage

STAGES: list[type[Stage]] = [CompletePrices, Admission, Join, Features, Jumps, Portfolio]
"""In the order in which a batch passes through them."""

# Every release has stored these parts, so a snapshot without one is unsound. Any other part may be newer than
# the snapshot, and then starts empty.
_ALWAYS_STORED = {"series", "waiting", "side", "feature", "companion", "model", "latest", "open", "scores"}

StageT = TypeVar("StageT", bound=Stage)


class Preprocessor:
    """Holds the series' names and the stages that the settings need, and passes each batch along them."""

    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.series = SeriesIndex()
        self.stages = [stage(settings) for stage in STAGES if stage.is_needed(settings)]

    def stage(self, kind: type[StageT]) -> StageT:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    def process(self, observations: Observations, side: int | None = None) -> Flow:
        """Observations of the input, or of one of the side inputs. A history's hold the side inputs' fields too."""
        flow = Flow(observations, side)
        if side is None:
            self._refuse_excess_series(flow)
            flow.slot = self.slots_of(flow.observations.series)
        for stage in self.stages:
            stage.process(flow)
        return flow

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

    def end_history(self, names: Sequence[str]) -> None:
        """All that these series have seen was history: live rows up to its end will be skipped."""
        slots = self.slots_of(names)
        for stage in self.stages:
            stage.end_history(slots)

    def parts(self) -> dict[str, Part]:
        return {prefix: part for stage in self.stages for prefix, part in stage.parts().items()}

    def state(self) -> Arrays:
        names = np.frombuffer(json.dumps(self.series.names).encode(), dtype=np.uint8)
        return {"names": names} | stored_arrays(self.parts())

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Call it on a new preprocessor."""
        self.series = SeriesIndex(json.loads(arrays["names"].tobytes()))
        restore_parts(self.parts(), arrays, len(self.series.names))

    def _refuse_excess_series(self, flow: Flow) -> None:
        observations, limit = flow.observations, self.settings.max_series
        room = max(limit - len(self.series.names), 0)
        if len(observations) > room and (excess := set(self.unknown(observations.series)[room:])):
            refused = np.array([name in excess for name in observations.series])
            flow.rejections += reasons.too_many_series(observations.take(np.flatnonzero(refused)), limit)
            flow.observations = observations.take(np.flatnonzero(~refused))


def stored_arrays(parts: Mapping[str, Part]) -> Arrays:
    return {f"{prefix}/{name}": array for prefix, part in parts.items() for name, array in part.state.items()}


def restore_parts(parts: Mapping[str, Part], arrays: Mapping[str, NDArray[Any]], series: int) -> None:
    by_prefix: dict[str, Arrays] = {}
    for key, array in arrays.items():
        prefix, _, name = key.partition("/")
        by_prefix.setdefault(prefix, {})[name] = array
    for prefix, part in parts.items():
        if prefix in by_prefix or prefix.partition(":")[0] in _ALWAYS_STORED:
            part.restore(by_prefix.get(prefix, {}))
        else:
            part.resize(series)
