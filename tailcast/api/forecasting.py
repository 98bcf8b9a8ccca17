"""The engine without the daemon: an array or a pandas object in, a DataFrame out."""

import warnings
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from tailcast.models.bank import LARGEST_VALUE, LONGEST_HORIZON, QUANTITIES
from tailcast.models.columns import forecast_columns
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.options import DEFAULT_LEVELS, Levels, explain, suggest
from tailcast.models.registry import DEFAULT_KIND, bank_class, parse_options
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME, NUMBERED
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.model_runner import HorizonSteps
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import CAUTION
from tailcast.streamer.engine.target import Target
from tailcast.streamer.sniffing.intent import array_warnings

_ANY_GAP = timedelta(days=10_000 * 366)


def forecast(
    values: ArrayLike,
    model: str = DEFAULT_KIND,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    horizon: int = 1,
    transform: str = "return",
    data: pd.DataFrame | None = None,
    average: bool = False,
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
    """
    settings = _checked_settings(model, options, levels, horizon, transform)
    table = _as_table(values)
    for text in array_warnings(table.to_numpy(), transform, settings["levels"]):
        warnings.warn(text, stacklevel=2)
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    columns = range(table.shape[1])
    groups = [list(columns)] if bank_class(model).joint else [[column] for column in columns]
    frames, most_seen = [], 0
    for group in groups:
        targets = table.iloc[:, group]
        engine = _engine(settings, [str(name) or "value" for name in targets.columns], transform, average)
        predictors = _predictors(data, engine.settings.predictor_fields, table.index, labelled)
        frames += _run(engine, targets, predictors)
        bank = engine.models[model].bank
        most_seen = max(most_seen, int(bank.state["seen"][0]))
    if most_seen < bank.warmup:
        raise ValueError(
            f"{model} needs {bank.warmup} {'periods' if bank.has_own_steps else 'values'} to warm up and was "
            f"given {most_seen}; give it more, or a smaller `warmup`"
        )
    return frames[0] if np.ndim(values) == 1 else pd.concat(frames, keys=table.columns, names=["series"])


class _TransformedSettings(EngineSettings):
    """For values that are the target already. Its transform then says only what a horizon and a gap mean."""

    def transform_to_apply(self, target: Target) -> str:
        return "none" if target.transform == "none" else "return"


def _checked_settings(
    model: str, options: dict[str, Any], levels: Sequence[float], horizon: int, transform: str
) -> dict[str, Any]:
    """All of an engine's settings but its targets. Errors are worded for a caller of `forecast`."""
    try:
        levels = TypeAdapter(Levels).validate_python(tuple(np.atleast_1d(levels).tolist()))
    except ValidationError as error:
        raise ValueError(f"levels: {explain(error)}") from None
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or not 1 <= horizon <= LONGEST_HORIZON:
        raise ValueError(f"horizon should be a whole number of steps from 1 to {LONGEST_HORIZON}, not {horizon!r}")
    if transform not in QUANTITIES:
        raise ValueError(f"unknown transform {transform!r}; {suggest(str(transform), QUANTITIES)}")
    parse_options(model, options)
    return {"name": "forecast", "levels": levels, "horizons": [int(horizon)], "model": [{**options, "kind": model}]}


def _engine(given: dict[str, Any], fields: list[str], transform: str, average: bool) -> Engine:
    if len(set(fields)) < len(fields):
        fields = [f"{field} ({number})" for number, field in enumerate(fields, 1)]
    try:
        settings = _TransformedSettings.model_validate(
            given | {"target": {"field": fields, "transform": transform, "average": average or None}}
        )
    except ValidationError as error:
        raise ValueError(explain(error)) from None
    # An index is in order already, so no gap in it is taken for a mistyped year.
    return Engine(settings.model_copy(update={"max_gap": _ANY_GAP}))


def _run(engine: Engine, targets: pd.DataFrame, predictors: Floats) -> list[pd.DataFrame]:
    """A frame for each target."""
    times, rows = _times(targets.index), len(targets)
    observations = Observations(
        series=["values"] * rows,
        time=times,
        values=np.hstack([targets.to_numpy(), predictors]),
        received=np.full(rows, NO_TIME),
        record=np.arange(rows),
    )
    result = engine.process(observations)
    if result.rejections:
        first = result.rejections[0]
        raise ValueError(f"the value at {targets.index[first.record]} cannot be used: {first.reason}")
    for text in dict.fromkeys(notice.text for notice in result.notices if notice.topic == CAUTION):
        warnings.warn(text, stacklevel=3)
    ((steps,),) = result.rounds
    index = targets.index[np.searchsorted(times, steps.time)].rename("as_of")
    return [_frame(output, index, engine.settings.levels) for output in steps.outputs]


def _times(index: pd.Index) -> Ints:
    """As a backtest would read them: dates, or else the numbers of the rows."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return np.array(index.as_unit("us").asi8)
    return NUMBERED + np.arange(1, len(index) + 1)


def _frame(output: HorizonSteps, index: pd.Index, levels: Sequence[float]) -> pd.DataFrame:
    """Each forecast beside its outcome, which the engine gives `horizon` steps later."""
    labels = pd.Series(index, dtype="Int64" if index.dtype.kind in "iu" else None)
    outcome = {
        "time": labels.shift(-output.horizon).array,
        "actual": pd.Series(output.actual).shift(-output.horizon).to_numpy(),
    }
    made = output.made
    columns = forecast_columns(levels, made.mean, made.sd, made.quantiles, made.shortfall)
    return pd.DataFrame(outcome | columns, index=index)[made.published]


def _predictors(data: pd.DataFrame | None, names: Sequence[str], index: pd.Index, labelled: bool) -> Floats:
    if not names:
        return np.empty((len(index), 0))
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"give the columns {', '.join(names)} in a DataFrame, as `data`")
    for name in names:
        if name not in data.columns:
            raise ValueError(f"`data` has no column {name!r}; {suggest(name, map(str, data.columns))}")
    if len(data) != len(index) or (labelled and not data.index.equals(index)):
        raise ValueError("`data` should have the same rows as the values; see `reindex`")
    return np.ascontiguousarray(_as_table(data[list(names)]).to_numpy())


def _as_table(values: ArrayLike) -> pd.DataFrame:
    if np.ndim(values) not in (1, 2) or np.size(values) == 0:
        raise ValueError("values should be a series of numbers, or a table with a series in each column")
    table = pd.DataFrame(values)
    if any(dtype.kind in "bmM" for dtype in table.dtypes):
        raise ValueError("values should be numbers; put the dates in the index")
    try:
        table = table.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"values should be numbers: {error}") from None
    if (table.abs() > LARGEST_VALUE).any(axis=None):
        raise ValueError(f"values should be finite and within {LARGEST_VALUE:g}; use NaN for a missing one")
    dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    if dated and not (table.index.is_monotonic_increasing and table.index.is_unique):
        raise ValueError("the index should run oldest first, with no repeats; see `sort_index`")
    return table
