"""`forecasts.csv`: each forecast beside its outcome, written as the outcomes arrive."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.columns import forecast_columns, is_loss_level, level_name, threshold_name, upper_columns
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.backtest.outcomes import Outcomes
from tailcast.streamer.core.times import format_times
from tailcast.streamer.engine.portfolio import in_money
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.spreadsheet import number_cells, text_cell


class ForecastsCsv:
    """Formats forecasts and their outcomes as the rows of `forecasts.csv`."""

    def __init__(self, pipelines: Sequence[EngineSettings]) -> None:
        """There are columns for the levels of all pipelines, and for `target` and `pipeline` if there are several."""
        self._names_pipeline = len(pipelines) > 1
        self._names_target = any(len(pipeline.target) > 1 for pipeline in pipelines)
        self._names_updates = any(pipeline.has_updates for pipeline in pipelines)
        self._names_vintage = any(pipeline.shows_vintage for pipeline in pipelines)
        levels = sorted({level for pipeline in pipelines for level in pipeline.levels})
        nothing = np.empty((0, len(levels)))
        self._columns = list(forecast_columns(levels, nothing[:, 0], nothing[:, 0], nothing, nothing))
        if any(target.value for pipeline in pipelines for target in pipeline.target):
            self._columns += [f"money_{name}" for name in self._columns if name.startswith(("var_", "es_"))]
        thresholds = sorted({threshold for pipeline in pipelines for threshold in pipeline.thresholds or ()})
        self._columns += [f"above_{threshold_name(threshold)}" for threshold in thresholds]
        self._columns += upper_columns(levels, nothing)

    def header(self) -> bytes:
        names = [
            "series",
            "model",
            "as_of",
            *["vintage"] * self._names_vintage,
            "time",
            "horizon",
            "actual",
            *self._columns,
        ]
        names += ["target"] * self._names_target + ["pipeline"] * self._names_pipeline
        return ",".join(names + ["update"] * self._names_updates).encode() + b"\n"

    def rows(self, settings: EngineSettings, names: Sequence[str], by_model: Sequence[Outcomes]) -> bytes:
        """`names` are the series', by slot."""
        lines = [line for outcomes in by_model for line in self._lines(settings, names, outcomes)]
        order = np.argsort(np.concatenate([outcomes.row for outcomes in by_model]), kind="stable")
        return "".join([lines[i] for i in order.tolist()]).encode()

    def _lines(self, settings: EngineSettings, names: Sequence[str], outcomes: Outcomes) -> list[str]:
        closing, columns, empty = outcomes.closing, _numbers(settings, outcomes), np.full(len(outcomes.row), np.nan)
        table = [closing.actual if closing else empty, *(columns.get(name, empty) for name in self._columns)]
        numbers = number_cells(np.column_stack(table))
        times = format_times(closing.time) if closing else [""] * len(numbers)
        model, horizon = text_cell(outcomes.model), outcomes.horizon
        end = f",{text_cell(settings.target[outcomes.target].field)}" * self._names_target
        end += f",{text_cell(settings.name)}" * self._names_pipeline
        end += (",true" if outcomes.is_update else ",") * self._names_updates
        made_at = format_times(outcomes.forecast.as_of)
        if self._names_vintage:
            made_at = list(map(",".join, zip(made_at, format_times(outcomes.forecast.known_at), strict=True)))
        return [
            f"{text_cell(names[slot])},{model},{as_of},{time},{horizon},{cells}{end}\n"
            for slot, as_of, time, cells in zip(outcomes.slot.tolist(), made_at, times, numbers, strict=True)
        ]


def _numbers(settings: EngineSettings, outcomes: Outcomes) -> dict[str, Floats]:
    issued, target = outcomes.forecast, settings.target[outcomes.target]
    columns = forecast_columns(settings.levels, issued.mean, issued.sd, issued.quantiles, issued.shortfall)
    for j, level in enumerate(settings.levels):
        if target.value and is_loss_level(level):
            columns[f"money_var_{level_name(level)}"] = in_money(target, issued.quantiles[:, j])
            columns[f"money_es_{level_name(level)}"] = in_money(target, issued.shortfall[:, j])
    columns |= upper_columns(settings.levels, settings.upper_shortfall(outcomes.model, issued.distribution))
    names = (f"above_{threshold_name(threshold)}" for threshold in settings.thresholds or ())
    return columns | dict(zip(names, issued.above.T, strict=True))
