"""The engine's steps, turned round: each published forecast beside the outcome that followed it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.engine.forecaster import ModelSteps, Unscored
from tailcast.streamer.engine.open_forecasts import Issued
from tailcast.streamer.inputs.times import check_same_form


@dataclass(frozen=True)
class Outcomes:
    """One model's forecasts of one target at one horizon."""

    model: str
    target: int
    horizon: int
    row: Ints  # their order among the others
    series: list[str]
    forecast: Issued
    time: Ints | None  # None for forecasts that are still open
    actual: Floats
    log_score: Floats


def closed_forecasts(models: Sequence[ModelSteps], start: int | None) -> list[Outcomes]:
    found = []
    for model in models:
        if start is not None and len(model.time):
            check_same_form("--start", start, int(model.time[0]))
        for output in model.outputs:
            wanted = output.scored.published
            at = np.flatnonzero(wanted if start is None else wanted & (model.time >= start))
            series = [model.series[i] for i in at.tolist()]
            outcome = (model.time[at], output.actual[at], output.log_score[at])
            found.append(
                Outcomes(
                    model.name, output.target, output.horizon, model.row[at], series, output.scored.take(at), *outcome
                )
            )
    return found


def open_forecasts(unscored: Sequence[Unscored]) -> list[Outcomes]:
    return [
        Outcomes(u.model, u.target, u.horizon, u.slot, u.series, u.forecast, None, *np.full((2, len(u.slot)), np.nan))
        for u in unscored
    ]
