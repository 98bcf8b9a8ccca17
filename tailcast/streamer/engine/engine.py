"""The engine: observations in, forecasts and rejections out, with no I/O and no clock."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import Bank, Batch, Forecasts
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.registry import bank_class
from tailcast.models.slots import Arrays
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine import admission
from tailcast.streamer.engine.open_forecasts import Issued, OpenForecasts, link_rows
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.inputs.observations import Observations, Rejection

OUTCOMES = ("accepted", "missing", "repeated", "covered")
"""What becomes of an observation that is not rejected."""


@dataclass(frozen=True)
class ModelSteps:
    name: str
    detail_names: Sequence[tuple[str, ...]]
    forecasts: Forecasts
    made: Issued  # after each step
    scored: Issued  # before each step: the forecast that its value is the outcome of


@dataclass(frozen=True)
class Result:
    """The steps that some observations gave, in their order, and what became of the rest."""

    slot: Ints
    series: list[str]
    time: Ints
    step: Ints
    actual: Floats
    models: list[ModelSteps]
    rejections: list[Rejection]
    counts: dict[str, int]  # by OUTCOMES


class Engine:
    def __init__(self, settings: Forecasting) -> None:
        self.settings = settings
        self.names: list[str] = []
        self._slots: dict[str, int] = {}
        self._series = admission.series_table(1 + len(settings.predictor_fields))
        self.banks: dict[str, Bank[Any]] = {
            model.name: bank_class(model.kind)(model.options, settings.request) for model in settings.model
        }
        self.open = {name: OpenForecasts(len(settings.levels)) for name in self.banks}

    def process(self, observations: Observations) -> Result:
        settings = self.settings
        slots = self._slots_of(observations.series)
        admitted = admission.admit(
            slots,
            observations.time,
            observations.values,
            observations.received,
            TRANSFORMS[settings.target.transform],
            (settings.max_gap or timedelta()) // timedelta(microseconds=1),
            admission.SeriesState(**self._series.state),
        )
        rows = np.flatnonzero(admitted.verdict == admission.STEP)
        slot, time, actual = slots[rows], observations.time[rows], admitted.target[rows]

        links = link_rows(slot)
        models = []
        for name, bank in self.banks.items():
            columns = [1 + settings.predictor_fields.index(field) for field in bank.options.predictor_fields()]
            predictors = np.ascontiguousarray(observations.values[rows][:, columns])
            forecasts = bank.advance(Batch(slot, time, actual.reshape(-1, 1), predictors))
            made = Issued.one_step(time, forecasts)
            models.append(ModelSteps(name, bank.detail_names, forecasts, made, self.open[name].swap(slot, links, made)))

        accepted = admitted.verdict <= admission.NO_STEP
        missing = accepted & np.isnan(observations.values[:, 0])
        outcomes = (
            accepted & ~missing,
            missing,
            admitted.verdict == admission.REPEAT,
            admitted.verdict == admission.COVERED,
        )
        return Result(
            slot=slot,
            series=[self.names[s] for s in slot.tolist()],
            time=time,
            step=admitted.step[rows],
            actual=actual,
            models=models,
            rejections=self._rejections(observations, admitted),
            counts={outcome: int(flags.sum()) for outcome, flags in zip(OUTCOMES, outcomes, strict=True)},
        )

    def mark_covered(self, names: Sequence[str]) -> None:
        """All that these series have seen was history: live rows up to its end will be skipped."""
        slots = self._slots_of(names)
        self._series.state["covered_until"][slots] = self._series.state["last_time"][slots]

    def is_history(self, slot: Ints, time: Ints) -> Flags:
        return time <= self._series.state["covered_until"][slot]

    def has_accepted(self, name: str) -> bool:
        return name in self._slots and self._series.state["accepted"][self._slots[name]] > 0

    def unknown(self, names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name not in self._slots]

    def state(self) -> Arrays:
        arrays = {"names": np.frombuffer(json.dumps(self.names).encode(), dtype=np.uint8)}
        for prefix, part in self._parts().items():
            arrays |= {f"{prefix}/{name}": array for name, array in part.state.items()}
        return arrays

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self.names = json.loads(arrays["names"].tobytes())
        self._slots = {name: slot for slot, name in enumerate(self.names)}
        for prefix, part in self._parts().items():
            part.restore({key.partition("/")[2]: a for key, a in arrays.items() if key.partition("/")[0] == prefix})

    def _parts(self) -> dict[str, Any]:
        """Whatever holds state, by the prefix of its arrays. A model's name may hold a slash, so it is escaped."""
        parts: dict[str, Any] = {"series": self._series}
        for name, bank in self.banks.items():
            parts[f"model:{quote(name, safe='')}"] = bank
            parts[f"open:{quote(name, safe='')}"] = self.open[name]
        return parts

    def _slots_of(self, series: Sequence[str]) -> Ints:
        if new := self.unknown(series):
            self._slots.update({name: len(self.names) + i for i, name in enumerate(new)})
            self.names += new
            for part in self._parts().values():
                part.resize(len(self.names))
        return np.fromiter(map(self._slots.__getitem__, series), dtype=np.int64, count=len(series))

    def _rejections(self, observations: Observations, admitted: admission.Admitted) -> list[Rejection]:
        rejections = []
        for row in np.flatnonzero(admitted.verdict >= admission.FIRST_REJECTION).tolist():
            cause, reason = admission.explain_verdict(
                admitted.verdict[row],
                int(observations.time[row]),
                int(admitted.last_time[row]),
                float(observations.values[row, 0]),
                self.settings.target.field,
            )
            rejections.append(Rejection(int(observations.record[row]), cause, reason, observations.series[row]))
        return rejections
