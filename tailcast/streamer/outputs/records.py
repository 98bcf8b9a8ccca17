"""Forecast records. Numbers are written with the fewest digits that read back exactly; NaN is null.

They are built a column at a time, so that no Python code runs for each record.
"""

from collections.abc import Sequence
from functools import cache
from itertools import chain, repeat

import msgspec
import numpy as np

from tailcast.models.columns import as_loss, is_loss_level, level_name, threshold_name
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.upper_tail import upper_levels
from tailcast.models.validation.losses import breached
from tailcast.streamer.core.times import format_times
from tailcast.streamer.engine.engine import EngineResult
from tailcast.streamer.engine.model_runner import HorizonSteps, ModelSteps
from tailcast.streamer.engine.portfolio import in_money
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.json_columns import Column, by_level, objects
from tailcast.streamer.outputs.messages import SCHEMA, Message


def forecast_messages(settings: EngineSettings, result: EngineResult) -> list[Message]:
    """In the order of the observations, then of models, targets and horizons: no cut between batches changes it."""
    return list(chain.from_iterable(round_messages(settings, models) for models in result.rounds))


def round_messages(settings: EngineSettings, models: Sequence[ModelSteps], in_full: bool = False) -> list[Message]:
    """`in_full` names every component of a book."""
    rows = []
    messages: list[Message] = []
    for model in (model for model in models if not model.only_scores):
        for output in model.outputs:
            given = np.flatnonzero(output.made.published)
            rows.append(model.row[given])
            series = model.series if len(given) == len(model.series) else [model.series[i] for i in given.tolist()]
            records = _records(settings, model, output, given, series, in_full)
            messages += map(Message, series, msgspec.json.Encoder().encode_lines(records).split(b"\n"))
    if not rows or (len(rows) == 1 and (np.diff(rows[0]) >= 0).all()):
        return messages
    return [messages[i] for i in np.argsort(np.concatenate(rows), kind="stable").tolist()]


def _records(
    settings: EngineSettings, model: ModelSteps, output: HorizonSteps, rows: Ints, series: list[str], in_full: bool
) -> Column:
    names, made, target = _level_names(settings.levels), output.made.take(rows), settings.target[output.target]
    # Levels ascend, so those that are published as losses come first.
    losses = names[: sum(map(is_loss_level, settings.levels))]
    tails = {"var": made.quantiles[:, : len(losses)], "es": made.shortfall[:, : len(losses)]}
    times, which_time = np.unique(model.time[rows], return_inverse=True)
    columns: dict[str, Column] = {
        "schema": repeat(SCHEMA),
        "pipeline": repeat(settings.name),
        "series": series,
        **({"target": repeat(target.field)} if len(settings.target) > 1 else {}),
        "model": repeat(model.name),
        "as_of": map(format_times(times).__getitem__, which_time.tolist()),
        **({"vintage": format_times(made.known_at)} if settings.shows_vintage else {}),
        "step": model.step[rows].tolist(),
        "horizon": repeat(output.horizon),
        "mean": made.mean.tolist(),
        "sd": made.sd.tolist(),
        "quantiles": by_level(names, made.quantiles),
        **{key: by_level(losses, as_loss(tail)) for key, tail in tails.items()},
        **(
            {"above": by_level(list(map(threshold_name, settings.thresholds)), made.above)}
            if settings.thresholds
            else {}
        ),
        "last": _last(settings.levels, output, rows),
        "details": _details(settings, model, output, rows, losses, in_full),
        **({"update": repeat(True)} if model.is_update else {}),
        **({"restated": repeat(True)} if model.restated else {}),
    }
    if (suspect := model.suspect[rows]).any():
        columns["suspect"] = [flag or msgspec.UNSET for flag in suspect.tolist()]
    if upper := _level_names(tuple(upper_levels(settings.levels))):
        kept = made.upper_shortfall
        beyond = settings.upper_shortfall(model.name, made.distribution) if kept is None else kept
        columns["upper_shortfall"] = by_level(upper, beyond)
    if target.value:
        columns["money"] = objects({key: by_level(losses, in_money(target, tail)) for key, tail in tails.items()})
    return objects(columns)


def _details(
    settings: EngineSettings, model: ModelSteps, output: HorizonSteps, rows: Ints, levels: Sequence[str], in_full: bool
) -> Column:
    if not (settings.books and model.sources):
        return _nested(model.detail_names, model.details[rows])
    from tailcast.streamer.outputs.book_details import PUBLISHED_COMPONENTS, book_details

    tails = {"var": output.made.quantiles, "es": output.made.shortfall}
    losses = {key: as_loss(tail[:, : len(levels)]) for key, tail in tails.items()}
    most = None if in_full else PUBLISHED_COMPONENTS
    found = list(book_details(settings.books, model.sources, output.horizon, levels, losses, most))
    return [found[row] for row in rows.tolist()]


def _last(levels: tuple[float, ...], output: HorizonSteps, rows: Ints) -> Column:
    actual, scored = output.actual[rows], output.scored.take(rows)
    columns = {
        "actual": actual.tolist(),
        "pit": output.pit[rows].tolist(),
        "log_score": output.log_score[rows].tolist(),
        "crps": output.crps[rows].tolist(),
        "breached": by_level(_level_names(levels), breached(actual, scored.quantiles, np.array(levels))),
    }
    found = list(objects(columns))
    for i in np.flatnonzero(~scored.given | np.isnan(actual)).tolist():
        found[i] = None
    return found


def _nested(paths: Sequence[tuple[str, ...]], values: Floats) -> Column:
    columns = {}
    for key in dict.fromkeys(path[0] for path in paths):
        own = [j for j, path in enumerate(paths) if path[0] == key]
        is_number = len(paths[own[-1]]) == 1
        columns[key] = (
            values[:, own[-1]].tolist() if is_number else _nested([paths[j][1:] for j in own], values[:, own])
        )
    return objects(columns)


@cache
def _level_names(levels: tuple[float, ...]) -> tuple[str, ...]:
    return tuple(map(level_name, levels))
