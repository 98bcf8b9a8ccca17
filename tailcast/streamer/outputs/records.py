"""Forecast records. Numbers are written with the fewest digits that read back exactly; NaN is null."""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from tailcast.models.columns import as_loss, is_loss_level, level_name
from tailcast.models.validation.losses import breached
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.engine.engine import Result
from tailcast.streamer.engine.forecaster import ModelSteps, Output
from tailcast.streamer.engine.portfolio import in_money
from tailcast.streamer.inputs.times import format_times
from tailcast.streamer.outputs.messages import SCHEMA, Message


def forecast_messages(settings: Forecasting, result: Result) -> list[Message]:
    """In the order of the observations, then of models, targets and horizons: no cut between batches changes it."""
    return [message for models in result.rounds for message in round_messages(settings, models)]


def round_messages(settings: Forecasting, models: Sequence[ModelSteps]) -> list[Message]:
    rows = []
    messages: list[Message] = []
    for model in models:
        as_of, details = format_times(model.time), model.details.tolist()
        for output in model.outputs:
            given = np.flatnonzero(output.made.published)
            rows.append(model.row[given])
            messages += _encode(settings, model, output, given.tolist(), as_of, details)
    return [messages[i] for i in np.argsort(np.concatenate(rows), kind="stable").tolist()]


def _encode(
    settings: Forecasting,
    model: ModelSteps,
    output: Output,
    rows: list[int],
    as_of: list[str],
    details: list[list[float]],
) -> Iterator[Message]:
    names = [level_name(level) for level in settings.levels]
    # Levels ascend, so those that are published as losses come first.
    loss_names = [level_name(level) for level in settings.levels if is_loss_level(level)]
    target = {"target": settings.target[output.target].field} if len(settings.target) > 1 else {}
    made, losses = output.made, len(loss_names)
    step, mean, sd, quantiles = model.step.tolist(), made.mean.tolist(), made.sd.tolist(), made.quantiles.tolist()
    var, es = as_loss(made.quantiles[:, :losses]).tolist(), as_loss(made.shortfall[:, :losses]).tolist()
    priced = settings.target[output.target]
    money = [in_money(priced, tail[:, :losses]).tolist() for tail in (made.quantiles, made.shortfall) if priced.value]
    scored = (output.scored.given & ~np.isnan(output.actual)).tolist()
    actual, pit, log_score, crps = (v.tolist() for v in (output.actual, output.pit, output.log_score, output.crps))
    breaches = breached(output.actual, output.scored.quantiles, np.array(settings.levels)).tolist()
    for i in rows:
        last = None
        if scored[i]:
            last = {"actual": actual[i], "pit": pit[i], "log_score": log_score[i], "crps": crps[i]}
            last["breached"] = dict(zip(names, breaches[i], strict=True))
        record = {
            "schema": SCHEMA,
            "pipeline": settings.name,
            "series": model.series[i],
            **target,
            "model": model.name,
            "as_of": as_of[i],
            "step": step[i],
            "horizon": output.horizon,
            "mean": mean[i],
            "sd": sd[i],
            "quantiles": dict(zip(names, quantiles[i], strict=True)),
            "var": dict(zip(loss_names, var[i], strict=True)),
            "es": dict(zip(loss_names, es[i], strict=True)),
            "last": last,
            "details": _nested(model.detail_names, details[i]),
            **({"restated": True} if model.restated else {}),
        }
        if money:
            record["money"] = {
                key: dict(zip(loss_names, amounts[i], strict=True))
                for key, amounts in zip(("var", "es"), money, strict=True)
            }
        yield Message(model.series[i], msgspec.json.encode(record))


def _nested(paths: Sequence[tuple[str, ...]], values: Sequence[float]) -> dict[str, Any]:
    details: dict[str, Any] = {}
    for path, value in zip(paths, values, strict=True):
        table = details
        for key in path[:-1]:
            table = table.setdefault(key, {})
        table[path[-1]] = value
    return details
