"""Pairs each published forecast with the outcome that followed it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.times import check_same_form
from tailcast.streamer.engine.model_runner import ModelSteps, Unscored
from tailcast.streamer.engine.open_forecasts import Issued


class Closing(NamedTuple):
    """The outcomes that closed some forecasts, and how each forecast scored."""

    time: Ints
    actual: Floats
    pit: Floats
    log_score: Floats
    crps: Floats
    members: Floats
    details: Floats  # the model's, once it has seen the outcome


@dataclass(frozen=True)
class Outcomes:
    """One model's forecasts of one target at one horizon."""

    model: str
    target: int
    horizon: int
    row: Ints  # their order among the others
    slot: Ints
    forecast: Issued
    closing: Closing | None  # None for forecasts that are still open
    is_update: bool = False


def closed_forecasts(models: Sequence[ModelSteps], start: int | None) -> list[Outcomes]:
    found = []
    for model in models:
        if start is not None and len(model.time) and not model.restated:
            check_same_form("--start", start, int(model.time[0]))
        for out in model.outputs:
            wanted = out.scored.published
            at = np.flatnonzero(wanted if start is None else wanted & (model.time >= start))
            columns = (model.time, out.actual, out.pit, out.log_score, out.crps, out.members, model.details)
            rows = model.row[at], model.slot[at], out.scored.take(at), Closing._make(c[at] for c in columns)
            found.append(Outcomes(model.name, out.target, out.horizon, *rows))
    return found


def update_forecasts(models: Sequence[ModelSteps], start: int | None) -> list[Outcomes]:
    """They are written as they come, since no outcome will follow."""
    found = []
    for model in (model for model in models if model.is_update):
        for out in model.outputs:
            at = np.flatnonzero(out.made.published if start is None else out.made.published & (model.time >= start))
            rows = model.row[at], model.slot[at], out.made.take(at)
            found.append(Outcomes(model.name, out.target, out.horizon, *rows, closing=None, is_update=True))
    return found


def open_forecasts(unscored: Sequence[Unscored]) -> list[Outcomes]:
    return [Outcomes(u.model, u.target, u.horizon, u.slot, u.slot, u.forecast, None) for u in unscored]
