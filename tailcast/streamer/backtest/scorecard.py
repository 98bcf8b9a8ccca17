"""Running scores per series and model: squared error, log score, and pinball loss and breaches at each level."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.validation.losses import breach_probability, breached, tail_losses
from tailcast.streamer.backtest.outcomes import Outcomes
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.inputs.times import format_time


@dataclass
class _Totals:
    levels: tuple[float, ...]
    loss: Floats  # the squared error, the log score, then the pinball loss at each level
    breaches: Ints
    count: int = 0
    first: int | None = None
    last: int | None = None


class Scorecard:
    def __init__(self) -> None:
        self._totals: dict[tuple[str, str, str, int], dict[str, _Totals]] = defaultdict(dict)

    def add(self, settings: Forecasting, outcomes: Outcomes) -> None:
        levels = np.array(settings.levels)
        squares = (outcomes.actual - outcomes.forecast.mean) ** 2
        losses = np.column_stack(
            [
                squares,
                outcomes.log_score,
                tail_losses(outcomes.actual, outcomes.forecast.quantiles, outcomes.forecast.shortfall, levels)[0],
            ]
        )
        breaches = breached(outcomes.actual, outcomes.forecast.quantiles, levels)
        by_series = defaultdict(list)
        for row, series in enumerate(outcomes.series):
            by_series[series].append(row)
        for series, all_rows in by_series.items():
            blank = _Totals(settings.levels, np.zeros(losses.shape[1]), np.zeros(len(levels), dtype=np.int64))
            totals = self._totals[
                settings.name, series, settings.target[outcomes.target].field, outcomes.horizon
            ].setdefault(outcomes.model, blank)
            rows = np.array(all_rows)[~np.isnan(outcomes.actual[all_rows])]
            if outcomes.time is not None and len(rows):
                # One by one, so that the sum does not depend on where the input was cut into pieces.
                totals.loss = np.cumsum(np.vstack([totals.loss, losses[rows]]), axis=0)[-1]
                totals.breaches += breaches[rows].sum(axis=0)
                totals.count += len(rows)
                totals.first = int(outcomes.time[rows[0]]) if totals.first is None else totals.first
                totals.last = int(outcomes.time[rows[-1]])

    def entries(self) -> list[dict[str, Any]]:
        """One per series, target, horizon and model that has a forecast. A mean of no outcomes is None."""
        return [
            {
                "pipeline": pipeline,
                "series": series,
                "target": target,
                "model": model,
                "horizon": horizon,
                "outcomes": totals.count,
                "first": None if totals.first is None else format_time(totals.first),
                "last": None if totals.last is None else format_time(totals.last),
                "mspe": _mean(totals, 0),
                "log_score": _mean(totals, 1),
                "levels": {level_name(level): _at_level(totals, j) for j, level in enumerate(totals.levels)},
            }
            for (pipeline, series, target, horizon), models in self._totals.items()
            for model, totals in models.items()
        ]


def _mean(totals: _Totals, column: int) -> float | None:
    return float(totals.loss[column]) / totals.count if totals.count and np.isfinite(totals.loss[column]) else None


def _at_level(totals: _Totals, j: int) -> dict[str, Any]:
    count, breaches = totals.count, int(totals.breaches[j])
    return {
        "pinball_loss": _mean(totals, 2 + j),
        "breaches": breaches,
        "expected_breaches": round(count * breach_probability(totals.levels[j]), 9),
        "breach_rate": breaches / count if count else None,
    }
