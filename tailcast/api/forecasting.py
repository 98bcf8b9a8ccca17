"""`tailcast.forecast`: the engine without the daemon. An array or a pandas object in, a DataFrame out."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tailcast.api.inputs import Question, Run, runs
from tailcast.models.columns import forecast_columns, upper_columns
from tailcast.models.options import DEFAULT_LEVELS
from tailcast.models.registry import DEFAULT_KIND
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.model_runner import HorizonSteps, ModelSteps
from tailcast.streamer.engine.stage import CAUTION


def forecast(
    values: ArrayLike,
    model: str = DEFAULT_KIND,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    horizon: int = 1,
    transform: str = "return",
    data: pd.DataFrame | None = None,
    average: bool = False,
    scores: bool = False,
    details: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Forecast `horizon` steps ahead from every point of a series, as the daemon would have.

    `values` is the target itself (returns, not prices), oldest first, with NaN where it is missing.
    As in a backtest, a missing level is a step without an update, and any other missing value is no step.
    `transform` says what the values are, in a config's words, and does not change them: `return`,
    `log-return` and `difference` add up over a horizon, `simple-return` compounds, and a level is `none`.
    `options` are those that `tailcast models KIND` lists. `data` holds the columns that they name as
    predictors, row for row beside `values` and not lagged: row t predicts the value at t + 1.

    The result has a row per forecast, indexed by `as_of`: the label of the last value that it used.
    `time` and `actual` belong to the value that it forecast, and are empty while it is open. The other
    columns are those of a backtest's `forecasts.csv`. A DataFrame or a two-dimensional array is one
    series per column (for a kind with several targets, one target per column), and the
    result is then indexed by (`series`, `as_of`).

    `scores` adds each forecast's `pit`, `log_score` and `crps`. `details` adds the model's own, in columns such
    as `details.parameters.beta`.
    """
    frames, columns, most_seen = [], [], 0
    for run in runs(values, data, Question([{**options, "kind": model}], levels, [horizon], transform, average)):
        engine = Engine(run.settings)
        steps = _advance(engine, run)
        frames += [_frame(run, steps, output, scores, details) for output in steps.outputs]
        columns += list(run.columns)
        bank = engine.models[model].bank
        most_seen = max(most_seen, int(bank.state["seen"][0]))
    if most_seen < bank.warmup:
        raise ValueError(
            f"{model} needs {bank.warmup} {'periods' if bank.has_own_steps else 'values'} to warm up and was "
            f"given {most_seen}; give it more, or a smaller `warmup`"
        )
    return frames[0] if np.ndim(values) == 1 else pd.concat(frames, keys=columns, names=["series"])


def _advance(engine: Engine, run: Run) -> ModelSteps:
    result = engine.process(run.observations)
    if result.rejections:
        first = result.rejections[0]
        raise ValueError(f"the value at {run.index[first.record]} cannot be used: {first.reason}")
    for text in dict.fromkeys(notice.text for notice in result.notices if notice.topic == CAUTION):
        warnings.warn(text, stacklevel=3)
    ((steps,),) = result.rounds
    return steps


def _frame(run: Run, steps: ModelSteps, output: HorizonSteps, scores: bool, details: bool) -> pd.DataFrame:
    """Each forecast beside its outcome, which the engine gives `horizon` steps later."""

    def when_made(column: ArrayLike, dtype: str | None = None) -> Any:
        return pd.Series(column, dtype=dtype).shift(-output.horizon).array

    index, made, levels = run.labels(steps.time).rename("as_of"), output.made, run.settings.levels
    columns = {
        "time": when_made(index, "Int64" if index.dtype.kind in "iu" else None),
        "actual": when_made(output.actual),
    }
    columns |= forecast_columns(levels, made.mean, made.sd, made.quantiles, made.shortfall)
    columns |= upper_columns(levels, run.settings.upper_shortfall(steps.name, made.distribution))
    if scores:
        columns |= {name: when_made(getattr(output, name)) for name in ("pit", "log_score", "crps")}
    if details:
        columns |= {".".join(("details", *name)): steps.details[:, j] for j, name in enumerate(steps.detail_names)}
    return pd.DataFrame(columns, index=index)[made.published]
