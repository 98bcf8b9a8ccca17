"""The engine: observations in, forecasts and rejections out, with no I/O and no clock."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.engine.model_runner import ModelRunner, ModelSteps, Unscored
from tailcast.streamer.engine.preprocessor import Preprocessed, Preprocessor, Steps
from tailcast.streamer.engine.settings import EngineSettings


@dataclass(frozen=True)
class EngineResult(Preprocessed):
    rounds: list[list[ModelSteps]]
    """Every model's part in each run of steps, and in each restated forecast, in order."""
    abandoned: list[Unscored]
    """Forecasts that were open when their series was restated."""


class Engine(Preprocessor):
    def __init__(self, settings: EngineSettings, only: Collection[str] | None = None) -> None:
        """With `only`, the other models are left out, and all else is as it would be with them."""
        super().__init__(settings)
        self.models = {m.name: ModelRunner(m, settings) for m in settings.model if only is None or m.name in only}

    def process(self, observations: Observations, side: int | None = None) -> EngineResult:
        result = EngineResult(**vars(super().process(observations, side)), rounds=[], abandoned=[])
        for event in result.events:
            if isinstance(event, Steps):
                result.rounds.append([model.advance(event, self.names) for model in self.models.values()])
            elif event.starts:
                result.abandoned.extend(self.unscored([event.slot]))
                for model in self.models.values():
                    model.restart(event.slot)
            else:
                result.rounds.append([model.restated(event.slot, self.names) for model in self.models.values()])
        return result

    def unscored(self, slots: Sequence[int]) -> list[Unscored]:
        """The published forecasts of these series that are still open."""
        return [found for model in self.models.values() for found in model.unscored(slots, self.names)]

    def mark_covered(self, names: Sequence[str]) -> None:
        super().mark_covered(names)
        for model in self.models.values():
            model.silence(self._slots_of(names))

    def blank_state(self, series: int) -> Arrays:
        """Of a new engine: the arrays of that many series that have seen nothing."""
        for part in self._parts().values():
            part.resize(series)
        return self.state()

    def _parts(self) -> dict[str, Any]:
        parts = super()._parts()
        for model in self.models.values():
            parts |= model.parts()
        return parts
