"""The engine's first half: from observations to steps, each with its targets and predictors."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.options import ModelInput, Options
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.engine import admission, reasons
from tailcast.streamer.engine.admission import Accepted
from tailcast.streamer.engine.features import DerivedFeature
from tailcast.streamer.engine.join import Side, Waiting, microseconds
from tailcast.streamer.engine.portfolio import missing_together, weighted
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.transforms import TRANSFORMS

OUTCOMES = ("accepted", "missing", "repeated", "covered")
"""What becomes of an observation that is not rejected."""


@dataclass(frozen=True)
class Steps:
    """Consecutive steps, of any series."""

    slot: Ints
    time: Ints
    step: Ints
    targets: Floats
    inputs: dict[ModelInput, Floats]

    def batch(self, options: Options) -> Batch:
        predictors = np.empty((len(self.slot), len(options.inputs())))
        for j, given in enumerate(options.inputs()):
            predictors[:, j] = self.inputs[given]
        return Batch(self.slot, self.time, self.targets, predictors)


class Restatement(NamedTuple):
    """The start or the end of a series' corrected history."""

    slot: int
    starts: bool


@dataclass(frozen=True)
class Preprocessed:
    """What some observations gave, in order, and what became of the rest."""

    events: list[Steps | Restatement]
    rejections: list[Rejection]
    counts: dict[str, int]  # by OUTCOMES


class Preprocessor:
    def __init__(self, settings: EngineSettings) -> None:
        self.settings = settings
        self.names: list[str] = []
        self._slots: dict[str, int] = {}
        targets, fields = len(settings.target_fields), settings.value_fields + settings.side_fields
        self._series = admission.series_table(targets, len(settings.value_fields))
        by_column = [target for target in settings.target for _ in target.columns]
        self._rules = admission.Rules(
            np.array([TRANSFORMS[target.transform] for target in by_column]),
            np.array([target.max_step or np.inf for target in by_column]),
            microseconds(settings.max_gap),
        )
        self._portfolio = settings.target[0] if settings.target[0].weights else None
        self._columns = {given: fields.index(feature.field, targets) for given, feature in settings.inputs.items()}
        self._features = {
            given: DerivedFeature(feature)
            for given, feature in settings.inputs.items()
            if feature.transform != "none" or feature.lag
        }
        self.sides = [Side(side, [fields.index(field, targets) for field in side.fields]) for side in settings.side]
        self.waiting = Waiting(targets, len(fields))

    def process(self, observations: Observations, side: int | None = None) -> Preprocessed:
        """Observations of the input, or of one of the side inputs. A history's hold the side inputs' fields too."""
        if side is not None:
            rejections = self.sides[side].add(observations)
            rows = self.waiting.release(self.waiting.rows.take(slice(0)), self.sides)
            return Preprocessed(list(self._events(rows)), rejections, {})
        observations, crowded_out = self._within_limit(observations)
        own, targets = len(self.settings.value_fields), len(self._rules.transforms)
        if self._portfolio:
            observations = replace(observations, values=missing_together(observations.values, targets))
        slots = self._slots_of(observations.series)
        admitted = admission.admit_all(slots, observations, self._rules, self._series)
        verdict, values = admitted.verdict, observations.values
        accepted, missing = verdict <= admission.NO_STEP, np.isnan(values[:, :targets]).all(axis=1)
        flags = (accepted & ~missing, accepted & missing, verdict == admission.REPEAT, verdict == admission.COVERED)
        rows = admission.accepted_rows(slots, observations, admitted)
        if self.sides and values.shape[1] == own:
            unjoined = np.pad(rows.values, ((0, 0), (0, len(self.settings.side_fields))))
            rows = self.waiting.release(rows._replace(values=unjoined), self.sides)
        counts = {outcome: int(chosen.sum()) for outcome, chosen in zip(OUTCOMES, flags, strict=True)}
        rejections = reasons.rejections(observations, admitted, self.settings.value_fields) + crowded_out
        return Preprocessed(list(self._events(rows)), rejections, counts)

    def _within_limit(self, observations: Observations) -> tuple[Observations, list[Rejection]]:
        room = max(self.settings.max_series - len(self.names), 0)
        if len(observations) <= room or not (excess := set(self.unknown(observations.series)[room:])):
            return observations, []
        refused = np.array([name in excess for name in observations.series])
        rejections = reasons.too_many_series(observations.take(np.flatnonzero(refused)), self.settings.max_series)
        return observations.take(np.flatnonzero(~refused)), rejections

    def _events(self, rows: Accepted) -> Iterator[Steps | Restatement]:
        start = 0
        for end in [*np.flatnonzero(rows.verdict > admission.NO_STEP).tolist(), len(rows.slot)]:
            if end > start:
                yield self._steps(rows.take(slice(start, end)))
            if end < len(rows.slot):
                restatement = Restatement(int(rows.slot[end]), bool(rows.verdict[end] == admission.RESTART))
                for feature in self._features.values() if restatement.starts else ():
                    feature.reset(restatement.slot)
                yield restatement
            start = end + 1

    def _steps(self, rows: Accepted) -> Steps:
        inputs = {given: rows.values[:, column].copy() for given, column in self._columns.items()}
        # Features see every accepted row, those that give no step too.
        for given, feature in self._features.items():
            if given.source == "companion":  # Its changes must span the same gaps as the target's.
                inputs[given][np.isnan(rows.values[:, 0])] = np.nan
            inputs[given] = feature.derive(rows.slot, rows.time, inputs[given])
        at = rows.verdict == admission.STEP
        targets = weighted(self._portfolio, rows.targets[at]) if self._portfolio else rows.targets[at]
        return Steps(rows.slot[at], rows.time[at], rows.step[at], targets, {k: v[at] for k, v in inputs.items()})

    @property
    def series_state(self) -> admission.SeriesState:
        return admission.SeriesState(**self._series.state)

    def awaited(self) -> list[int]:
        """The side inputs that the first waiting row is waiting for."""
        return [
            j
            for j, side in enumerate(self.sides)
            if len(self.waiting.rows.time) and side.reached < self.waiting.rows.time[0]
        ]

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
        """Whatever holds state, by the prefix of its arrays."""
        parts: dict[str, Any] = {"series": self._series, "waiting": self.waiting}
        parts |= {f"{given.source}:{quote(given.name, safe='')}": kept for given, kept in self._features.items()}
        return parts | {f"side:{j}": side for j, side in enumerate(self.sides)}

    def _slots_of(self, series: Sequence[str]) -> Ints:
        if new := self.unknown(series):
            self._slots.update({name: len(self.names) + i for i, name in enumerate(new)})
            self.names += new
            for part in self._parts().values():
                part.resize(len(self.names))
        return np.fromiter(map(self._slots.__getitem__, series), dtype=np.int64, count=len(series))
