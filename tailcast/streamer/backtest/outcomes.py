"""The engine's steps, turned round: each published forecast beside the outcome that followed it."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.engine.engine import Engine, Result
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


def closed_forecasts(result: Result, start: int | None) -> list[Outcomes]:
    if start is not None and len(result.time):
        check_same_form("--start", start, int(result.time[0]))
    found = []
    for model in result.models:
        for output in model.outputs:
            wanted = output.scored.given & ~output.scored.silent
            at = np.flatnonzero(wanted if start is None else wanted & (model.time >= start))
            series = [model.series[i] for i in at.tolist()]
            outcome = (model.time[at], output.actual[at], output.log_score[at])
            found.append(
                Outcomes(
                    model.name, output.target, output.horizon, model.row[at], series, output.scored.take(at), *outcome
                )
            )
    return found


def open_forecasts(engine: Engine) -> list[Outcomes]:
    found = []
    for name, outputs in engine.open.items():
        for kept in outputs:
            for issued in map(kept.still_open, reversed(range(kept.horizon))):
                slots = np.flatnonzero(issued.given & ~issued.silent)
                series, unknown = [engine.names[slot] for slot in slots.tolist()], np.full(len(slots), np.nan)
                found.append(
                    Outcomes(name, kept.target, kept.horizon, slots, series, issued.take(slots), None, unknown, unknown)
                )
    return found
