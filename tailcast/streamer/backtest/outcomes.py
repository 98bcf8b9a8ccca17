"""The engine's steps, turned round: each forecast beside the outcome that followed it."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.streamer.engine.engine import Engine, Result
from tailcast.streamer.engine.open_forecasts import Issued
from tailcast.streamer.inputs.times import check_same_form


@dataclass(frozen=True)
class Outcomes:
    """One model's forecasts."""

    model: str
    row: Ints  # their order among those of the other models
    series: list[str]
    forecast: Issued
    time: Ints | None  # None for forecasts that are still open
    actual: Floats
    log_score: Floats


def closed_forecasts(engine: Engine, result: Result, start: int | None) -> list[Outcomes]:
    wanted = np.ones(len(result.time), dtype=np.bool_)
    if start is not None and len(result.time):
        check_same_form("--start", start, int(result.time[0]))
        wanted = result.time >= start
    by_model = []
    for model in result.models:
        rows = np.flatnonzero(wanted & _published(engine, result.slot, model.scored))
        series = [result.series[row] for row in rows.tolist()]
        by_model.append(
            Outcomes(
                model.name,
                rows,
                series,
                model.scored.take(rows),
                result.time[rows],
                result.targets[rows, 0],
                model.forecasts.log_score[rows, 0],
            )
        )
    return by_model


def open_forecasts(engine: Engine) -> list[Outcomes]:
    by_model = []
    for name, kept in engine.open.items():
        slots = np.flatnonzero(_published(engine, np.arange(len(engine.names)), kept.latest))
        series, unknown = [engine.names[slot] for slot in slots.tolist()], np.full(len(slots), np.nan)
        by_model.append(Outcomes(name, slots, series, kept.latest.take(slots), None, unknown, unknown))
    return by_model


def _published(engine: Engine, slot: Ints, forecast: Issued) -> Flags:
    """Those that the daemon would have published: not of the warm-up, nor of the history."""
    return forecast.given & ~engine.is_history(slot, forecast.as_of)
