"""The engine's first half: from observations to steps, each with its targets and predictors."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.options import Input, Options
from tailcast.models.slots import Arrays
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine import admission
from tailcast.streamer.engine.features import DerivedFeature
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.inputs.observations import Observations, Rejection

OUTCOMES = ("accepted", "missing", "repeated", "covered")
"""What becomes of an observation that is not rejected."""


@dataclass(frozen=True)
class Steps:
    """The steps that some observations gave, in their order, and what became of the rest."""

    slot: Ints
    series: list[str]
    time: Ints
    step: Ints
    targets: Floats
    inputs: dict[Input, Floats]
    rejections: list[Rejection]
    counts: dict[str, int]  # by OUTCOMES

    def batch(self, options: Options) -> Batch:
        predictors = np.empty((len(self.slot), len(options.inputs())))
        for j, given in enumerate(options.inputs()):
            predictors[:, j] = self.inputs[given]
        return Batch(self.slot, self.time, self.targets, predictors)


class Intake:
    def __init__(self, settings: Forecasting) -> None:
        self.settings = settings
        self.names: list[str] = []
        self._slots: dict[str, int] = {}
        targets, predictors = len(settings.target), settings.predictor_fields
        self._series = admission.series_table(targets, targets + len(predictors))
        self._transforms = np.array([TRANSFORMS[target.transform] for target in settings.target])
        self._columns = {given: targets + predictors.index(feature.field) for given, feature in settings.inputs.items()}
        self._features = {
            given: DerivedFeature(feature)
            for given, feature in settings.inputs.items()
            if feature.transform != "none" or feature.lag
        }

    def process(self, observations: Observations) -> Steps:
        settings = self.settings
        slots = self._slots_of(observations.series)
        admitted = admission.admit(
            slots,
            observations.time,
            observations.values,
            observations.received,
            self._transforms,
            (settings.max_gap or timedelta()) // timedelta(microseconds=1),
            admission.SeriesState(**self._series.state),
        )
        verdict = admitted.verdict
        rows, accepted = np.flatnonzero(verdict == admission.STEP), verdict <= admission.NO_STEP
        missing = accepted & np.isnan(observations.values[:, : len(settings.target)]).all(axis=1)
        outcomes = (accepted & ~missing, missing, verdict == admission.REPEAT, verdict == admission.COVERED)
        inputs = {given: observations.values[accepted, column] for given, column in self._columns.items()}
        # Features see every accepted row, those that give no step too.
        for given, feature in self._features.items():
            if given.source == "companion":  # Its changes must span the same gaps as the target's.
                inputs[given][missing[accepted]] = np.nan
            inputs[given] = feature.derive(slots[accepted], observations.time[accepted], inputs[given])
        return Steps(
            slot=slots[rows],
            series=[observations.series[row] for row in rows.tolist()],
            time=observations.time[rows],
            step=admitted.step[rows],
            targets=admitted.targets[rows],
            inputs={given: values[verdict[accepted] == admission.STEP] for given, values in inputs.items()},
            rejections=self._rejections(observations, admitted),
            counts={outcome: int(flags.sum()) for outcome, flags in zip(OUTCOMES, outcomes, strict=True)},
        )

    def mark_covered(self, names: Sequence[str]) -> None:
        """All that these series have seen was history: live rows up to its end will be skipped."""
        slots = self._slots_of(names)
        self._series.state["covered_until"][slots] = self._series.state["last_time"][slots]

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
        """Whatever holds state per series, by the prefix of its arrays."""
        return {"series": self._series} | {
            f"{given.source}:{quote(given.name, safe='')}": kept for given, kept in self._features.items()
        }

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
                float(observations.values[row, admitted.culprit[row]]),
                self.settings.target[admitted.culprit[row]].field,
            )
            rejections.append(Rejection(int(observations.record[row]), cause, reason, observations.series[row]))
        return rejections
