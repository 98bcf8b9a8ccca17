"""From forecast records back to the rows of a board's rings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import msgspec
import numpy as np

from tailcast.models.columns import level_name, threshold_name
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.upper_tail import upper_levels
from tailcast.models.validation.running import Scored
from tailcast.streamer.core.times import NUMBERED
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.monitoring.board.rings import OUTCOMES, RESTATED, SUSPECT, UPDATE, Rings, Rows

ByLevel = dict[str, float | None]


class PublishedForecast(msgspec.Struct):
    """A forecast, as it was published."""

    pipeline: str
    series: str
    model: str
    as_of: str
    step: int
    horizon: int
    mean: float | None
    sd: float | None
    quantiles: dict[str, float]
    es: ByLevel
    last: dict[str, Any] | None
    details: dict[str, Any]
    target: str | None = None
    vintage: str | None = None
    above: ByLevel = {}
    upper_shortfall: ByLevel = {}
    restated: bool = False
    update: bool = False
    suspect: bool = False


class RowMaker:
    """One model's. A record gives one output of a row, so it is merged with those of its step that came before."""

    def __init__(self, settings: EngineSettings, rings: Rings) -> None:
        self._rings = rings
        self._levels = list(map(level_name, settings.levels))
        self._upper = list(map(level_name, upper_levels(settings.levels)))
        self._thresholds = list(map(threshold_name, settings.thresholds or ()))
        fields = [target.field for target in settings.target] if len(settings.target) > 1 else [None]
        self._outputs = {(fields[target], horizon): j for j, (target, horizon) in enumerate(rings.outputs)}
        self._open: dict[tuple[int, int], dict[int, Floats]] = defaultdict(dict)
        """By slot and output, and then by step. The rings may be too short to hold a forecast until its outcome."""

    def fits(self, record: PublishedForecast) -> bool:
        """Raises ValueError for a time that is none."""
        _time(record.as_of), _time(record.vintage or record.as_of)
        return (record.target, record.horizon) in self._outputs and list(record.quantiles) == self._levels

    def runs(self, records: Sequence[PublishedForecast], slots: Ints) -> Iterator[list[int]]:
        """Records that can be taken together: of one output, and each of another series. A series' stay in order."""
        turns: dict[int, int] = defaultdict(int)
        groups = defaultdict(list)
        for i, (record, slot) in enumerate(zip(records, slots.tolist(), strict=True)):
            turns[slot] += 1
            groups[turns[slot], self._outputs[record.target, record.horizon], record.update].append(i)
        return (groups[key] for key in sorted(groups))

    def starts_afresh(self, records: Sequence[PublishedForecast], run: Sequence[int], slots: Ints) -> Flags:
        """Whether each one's series has been restated or reset, so that its earlier rows are of another past."""
        steps, restated = np.array([(records[i].step, records[i].restated) for i in run]).T
        is_first_output = self._outputs[records[run[0]].target, records[run[0]].horizon] == 0
        return (steps < self._rings.latest[slots]) | ((restated > 0) & is_first_output)

    def rows(self, records: Sequence[PublishedForecast], slots: Ints) -> tuple[Rows, tuple[int, Scored]]:
        """For one run: its rows, and its output with the forecasts that it closes."""
        rings, first, levels = self._rings, records[0], len(self._levels)
        j = self._outputs[first.target, first.horizon]
        own = {
            "step": [record.step for record in records],
            "as_of": [_time(record.as_of) for record in records],
            "restated": [RESTATED * r.restated + SUSPECT * r.suspect + UPDATE * r.update for r in records],
        }
        if "vintage" in (rings.row.names or ()):
            own["vintage"] = [_time(record.vintage or record.as_of) for record in records]
        rows = rings.current(slots).copy()
        is_new = reduce(np.logical_or, (rows[name] != values for name, values in own.items()))
        rows.view(np.float64).reshape(len(rows), -1)[is_new] = np.nan
        for name, values in own.items():
            rows[name] = values

        rows["made"][:, j] = made = np.array(list(map(self._numbers, records)), np.float64)
        if self._upper:
            rows["upper"][:, j] = _floats([list(map(record.upper_shortfall.get, self._upper)) for record in records])
        for name in OUTCOMES:
            rows[name][:, j] = _floats([(record.last or {}).get(name) for record in records])
        rows["details"] = _floats([[_find(record.details, path) for path in rings.detail_names] for record in records])
        closed = np.full_like(made, np.nan)
        for i, (record, slot) in enumerate(zip(records, slots.tolist(), strict=True) if not first.update else ()):
            waiting = self._open[slot, j]
            closed[i] = waiting.get(record.step - record.horizon, np.nan)
            waiting.pop(record.step - record.horizon - 1, None)
            waiting[record.step] = made[i].copy()
        rows["scored"][:, j] = quantiles = closed[:, 2 : 2 + levels]
        tails = closed[:, 0], quantiles, closed[:, 2 + levels : 2 + 2 * levels]
        columns = rows["as_of"], rows["actual"][:, j], *tails, rows["log_score"][:, j], rows["crps"][:, j]
        return rows, (j, Scored._make(column.copy() for column in columns))

    def _numbers(self, record: PublishedForecast) -> list[float | None]:
        shortfall = [None if (loss := record.es.get(level)) is None else 0.0 - loss for level in self._levels]
        return [
            record.mean,
            record.sd,
            *record.quantiles.values(),
            *shortfall,
            *map(record.above.get, self._thresholds),
        ]


def _floats(values: Sequence[Any]) -> Floats:
    """None becomes NaN."""
    return np.array(values, np.float64)


def _time(text: str) -> int:
    return NUMBERED + int(text) if text.isdigit() else int(np.datetime64(text.removesuffix("Z"), "us").view(np.int64))


def _find(details: Any, path: tuple[str, ...]) -> float | None:
    for key in path:
        details = details.get(key) if isinstance(details, dict) else None
    return details if isinstance(details, int | float) else None
