"""The engine: observations in, forecasts and rejections out, with no I/O and no clock."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.times import END_OF_INPUT
from tailcast.streamer.engine.admission import Admission
from tailcast.streamer.engine.join import Join, Waiting
from tailcast.streamer.engine.jumps import JUMP
from tailcast.streamer.engine.model_runner import ModelRunner, ModelSteps, Unscored
from tailcast.streamer.engine.preprocessor import Preprocessor, compacted_arrays, restore_parts, stored_arrays
from tailcast.streamer.engine.revisions.runner import ReleaseRunner
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.sides import KeyedSide, Side
from tailcast.streamer.engine.stage import CAUTION, Flow, Notice, Part, PendingMark, Restatement, Steps, Updates
from tailcast.streamer.engine.verdicts import SeriesState


@dataclass(frozen=True)
class EngineResult:
    """What a batch of observations gave, in order, and what became of the rest."""

    events: list[Steps | Restatement | Updates]
    rejections: list[Rejection]
    notices: list[Notice]
    counts: Counter[str]
    rounds: list[list[ModelSteps]]
    """Every model's part in each run of steps, and in each restated forecast, in order."""
    abandoned: list[Unscored]
    """Forecasts that were open when their series was restated."""


class Engine:
    """All the state of one partition: a preprocessor that makes steps, and the models that forecast after each."""

    def __init__(self, settings: EngineSettings, only: Collection[str] | None = None) -> None:
        """With `only`, the other models are left out, and all else is as it would be with them."""
        self.settings = settings
        self.preprocessor = Preprocessor(settings)
        runner = ReleaseRunner if settings.has_vintages else ModelRunner
        self.models = {m.name: runner(m, settings) for m in settings.model if only is None or m.name in only}
        self._model_slots = 0

    def process(self, observations: Observations, side: int | None = None, is_history: bool = False) -> EngineResult:
        return self._forecast(self.preprocessor.process(observations, side, is_history))

    def mark(self, through: int) -> EngineResult:
        """The input is complete through this time, so the bars that end by then are closed."""
        return self._forecast(self.preprocessor.mark(through))

    def stops(self, through: int) -> Iterator[int]:
        """Marks that together do what this one would, none of which gives more output than a batch should."""
        while self.settings.has_vintages and through == END_OF_INPUT:
            if (pending := self.pending_mark()) is None or pending.through == END_OF_INPUT:
                break
            yield pending.through
        yield through

    def pending_mark(self) -> PendingMark | None:
        return self.preprocessor.pending_mark()

    def _forecast(self, flow: Flow) -> EngineResult:
        self._grow_models()
        result = EngineResult(flow.events, flow.rejections, flow.notices, flow.counts, rounds=[], abandoned=[])
        events = iter(flow.events)
        for event in events:
            if isinstance(event, Steps):
                result.rounds.append([model.advance(event, self.names) for model in self.models.values()])
                self._note_cautions(result)
            elif isinstance(event, Updates):
                result.rounds.append([m.revise(event, self.names) for m in self.models.values() if m.updater])
            elif event.vintage is not None:  # A release comes whole: its start, its steps if any, and its end.
                if isinstance(steps := next(events), Steps):
                    next(events)
                    self._release(steps, event.vintage, result)
            else:
                self._restate(event, result)
        return result

    def _restate(self, event: Restatement, result: EngineResult) -> None:
        models, slot = self.models.values(), event.slot
        if event.retires:
            result.abandoned.extend(self.unscored([slot]))
        for model in models:
            if event.starts:
                model.restart(slot, keeps_open=not event.retires)
            else:
                result.abandoned.extend(model.end_restatement(slot, event.publishes, self.names))
        if event.retires or not event.starts:
            result.rounds.append([(m.retired if event.retires else m.restated)(slot, self.names) for m in models])

    def _release(self, steps: Steps, vintage: int, result: EngineResult) -> None:
        if len(steps.slot):
            found = [cast(ReleaseRunner, model).release(steps, vintage, self.names) for model in self.models.values()]
            result.rounds.append([own for by_model in found for own in by_model])
            self._note_cautions(result)
            if steps.jump is None or not steps.jump[-1]:  # An older jump has been reported with its own release.
                slot = steps.slot[0]
                result.notices[:] = [own for own in result.notices if (own.topic, own.slot) != (JUMP, slot)]

    def _note_cautions(self, result: EngineResult) -> None:
        for model in self.models.values():
            result.notices.extend(Notice(CAUTION, text, slot) for slot, text in model.bank.cautions)

    def add_series(self, names: Sequence[str]) -> None:
        """Give a blank slot to each that has none."""
        self.preprocessor.slots_of(names)
        self._grow_models()

    def end_history(self, names: Sequence[str]) -> None:
        """All that these series have seen was history, so none of their forecasts so far counts as published."""
        self._forecast(self.preprocessor.end_history(names))
        names = [name for name in names if name not in self.retired]
        for model in self.models.values():
            model.silence(self.preprocessor.slots_of(names))

    def parts(self) -> dict[str, Part]:
        return self.preprocessor.parts() | self._model_parts()

    def state(self) -> Arrays:
        """Live arrays, not copies."""
        return self.preprocessor.state() | stored_arrays(self._model_parts())

    def snapshot(self) -> Arrays:
        """A copy of the state, without the retired series."""
        # A retirement that still waits for a side input has not reached the models yet.
        dropped = np.setdiff1d(list(self.retired.values()), self.waiting.rows.slot) if self.retired else ()
        if not len(dropped):
            return {name: array.copy() for name, array in self.state().items()}
        kept = np.setdiff1d(np.arange(len(self.names)), dropped)
        return self.preprocessor.series.state(kept) | compacted_arrays(self.parts(), kept, len(self.names))

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Call it on a new engine."""
        self.preprocessor.restore(arrays)
        self._model_slots = len(self.names)
        restore_parts(self._model_parts(), arrays, self._model_slots)

    @property
    def names(self) -> list[str]:
        """The series, by slot."""
        return self.preprocessor.series.names

    @property
    def retired(self) -> Mapping[str, int]:
        """Those of `names` that have been retired, with their slots."""
        return self.preprocessor.series.retired

    @property
    def series_count(self) -> int:
        return len(self.names) - len(self.retired)

    def warming_up(self, model: str) -> int:
        return max(self.models[model].bank.warming_up() - len(self.retired), 0)

    @property
    def series_state(self) -> SeriesState:
        return self.preprocessor.stage(Admission).series_state

    @property
    def sides(self) -> list[Side | KeyedSide]:
        return self.preprocessor.stage(Join).sides

    @property
    def waiting(self) -> Waiting:
        return self.preprocessor.stage(Join).waiting

    def awaited(self) -> list[int]:
        """The side inputs that the first waiting row is waiting for."""
        return self.preprocessor.stage(Join).awaited()

    def unknown(self, names: Iterable[str]) -> list[str]:
        return self.preprocessor.unknown(names)

    def has_accepted(self, name: str) -> bool:
        slot = self.preprocessor.series.slots.get(name)
        return slot is not None and self.series_state.accepted[slot] > 0

    def unscored(self, slots: Sequence[int]) -> list[Unscored]:
        """The published forecasts of these series that are still open."""
        return [found for model in self.models.values() for found in model.unscored(slots, self.names)]

    def _grow_models(self) -> None:
        if len(self.names) > self._model_slots:
            self._model_slots = len(self.names)
            for part in self._model_parts().values():
                part.resize(self._model_slots)

    def _model_parts(self) -> dict[str, Part]:
        return {prefix: part for model in self.models.values() for prefix, part in model.parts().items()}
