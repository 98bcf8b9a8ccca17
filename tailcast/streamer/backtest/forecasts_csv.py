"""`forecasts.csv`: each forecast beside its outcome, written as the outcomes arrive."""

from collections.abc import Sequence
from typing import TextIO

import numpy as np

from tailcast.models.columns import forecast_columns
from tailcast.streamer.backtest.outcomes import Outcomes
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.inputs.times import format_times
from tailcast.streamer.outputs.spreadsheet import number_cells, text_cell


class ForecastsCsv:
    def __init__(self, file: TextIO, pipelines: Sequence[Forecasting]) -> None:
        """There are columns for the levels of all pipelines, and for `target` and `pipeline` if there are several."""
        self._file = file
        self._names_pipeline = len(pipelines) > 1
        self._names_target = any(len(pipeline.target) > 1 for pipeline in pipelines)
        levels = sorted({level for pipeline in pipelines for level in pipeline.levels})
        nothing = np.empty((0, len(levels)))
        self._columns = list(forecast_columns(levels, nothing[:, 0], nothing[:, 0], nothing, nothing))
        header = ["series", "model", "as_of", "time", "horizon", "actual", *self._columns]
        file.write(",".join(header + ["target"] * self._names_target + ["pipeline"] * self._names_pipeline) + "\n")

    def write(self, settings: Forecasting, by_model: Sequence[Outcomes]) -> None:
        end = f",{text_cell(settings.name)}\n" if self._names_pipeline else "\n"
        lines = [line + end for outcomes in by_model for line in self._lines(settings, outcomes)]
        order = np.argsort(np.concatenate([outcomes.row for outcomes in by_model]), kind="stable")
        self._file.writelines([lines[i] for i in order.tolist()])

    def _lines(self, settings: Forecasting, outcomes: Outcomes) -> list[str]:
        issued, empty = outcomes.forecast, np.full(len(outcomes.row), np.nan)
        columns = forecast_columns(settings.levels, issued.mean, issued.sd, issued.quantiles, issued.shortfall)
        numbers = number_cells(
            np.column_stack([outcomes.actual, *(columns.get(name, empty) for name in self._columns)])
        )
        times = [""] * len(numbers) if outcomes.time is None else format_times(outcomes.time)
        model = text_cell(outcomes.model)
        target = f",{text_cell(settings.target[outcomes.target].field)}" * self._names_target
        return [
            f"{text_cell(series)},{model},{as_of},{time},{outcomes.horizon},{cells}{target}"
            for series, as_of, time, cells in zip(
                outcomes.series, format_times(issued.as_of), times, numbers, strict=True
            )
        ]
