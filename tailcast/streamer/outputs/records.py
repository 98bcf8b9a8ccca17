"""Forecast records. Numbers are written with the fewest digits that read back exactly; NaN is null."""

import math
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from tailcast.models.columns import as_loss, is_loss_level, level_name
from tailcast.models.scores import breached
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine.engine import ModelSteps, Result
from tailcast.streamer.inputs.times import format_times
from tailcast.streamer.outputs.messages import SCHEMA, Message


def forecast_messages(settings: Forecasting, result: Result) -> list[Message]:
    """In the order of the observations, then of the models, which no cut between batches can change."""
    as_of = format_times(result.time)
    by_model = [_encode(settings, result, as_of, model) for model in result.models]
    return [message for step in zip(*by_model, strict=True) for message in step if message is not None]


def _encode(settings: Forecasting, result: Result, as_of: list[str], model: ModelSteps) -> list[Message | None]:
    names = [level_name(level) for level in settings.levels]
    # Levels ascend, so those that are published as losses come first.
    loss_names = [level_name(level) for level in settings.levels if is_loss_level(level)]
    made, losses = model.made, len(loss_names)
    step, actual, scored = result.step.tolist(), result.targets[:, 0].tolist(), model.scored.given.tolist()
    mean, sd, quantiles = made.mean.tolist(), made.sd.tolist(), made.quantiles.tolist()
    var, es = as_loss(made.quantiles[:, :losses]).tolist(), as_loss(made.shortfall[:, :losses]).tolist()
    pit, details = model.forecasts.pit[:, 0].tolist(), model.forecasts.details.tolist()
    log_score = model.forecasts.log_score[:, 0].tolist()
    breaches = breached(result.targets[:, 0], model.scored.quantiles, np.array(settings.levels)).tolist()

    messages: list[Message | None] = [None] * len(step)
    for i in np.flatnonzero(made.given).tolist():
        last = None
        if scored[i] and not math.isnan(actual[i]):
            last = {
                "actual": actual[i],
                "pit": pit[i],
                "log_score": log_score[i],
                "breached": dict(zip(names, breaches[i], strict=True)),
            }
        record = {
            "schema": SCHEMA,
            "pipeline": settings.name,
            "series": result.series[i],
            "model": model.name,
            "as_of": as_of[i],
            "step": step[i],
            "horizon": 1,
            "mean": mean[i],
            "sd": sd[i],
            "quantiles": dict(zip(names, quantiles[i], strict=True)),
            "var": dict(zip(loss_names, var[i], strict=True)),
            "es": dict(zip(loss_names, es[i], strict=True)),
            "last": last,
            "details": _nested(model.detail_names, details[i]),
        }
        messages[i] = Message(result.series[i], msgspec.json.encode(record))
    return messages


def _nested(paths: Sequence[tuple[str, ...]], values: Sequence[float]) -> dict[str, Any]:
    details: dict[str, Any] = {}
    for path, value in zip(paths, values, strict=True):
        table = details
        for key in path[:-1]:
            table = table.setdefault(key, {})
        table[path[-1]] = value
    return details
