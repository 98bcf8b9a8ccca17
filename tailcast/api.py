"""The models without the daemon: an array or a pandas object in, a DataFrame out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from tailcast.models.bank import LARGEST_VALUE, LONGEST_HORIZON, QUANTITIES, Bank, BankOutput, Batch, Request
from tailcast.models.columns import forecast_columns
from tailcast.models.horizons import outcomes
from tailcast.models.numerics.compiled import Floats
from tailcast.models.options import DEFAULT_LEVELS, Levels, Options, explain, suggest
from tailcast.models.registry import DEFAULT_KIND, bank_class, parse_options


def forecast(
    values: ArrayLike,
    model: str = DEFAULT_KIND,
    *,
    levels: Sequence[float] = DEFAULT_LEVELS,
    horizon: int = 1,
    transform: str = "return",
    data: pd.DataFrame | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Forecast `horizon` steps ahead from every point of a series, as the daemon would have.

    `values` is the target itself (returns, not prices), oldest first, with NaN where it is missing.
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
    try:
        request = Request(TypeAdapter(Levels).validate_python(tuple(np.atleast_1d(levels).tolist())))
    except ValidationError as error:
        raise ValueError(f"levels: {explain(error)}") from None
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or not 1 <= horizon <= LONGEST_HORIZON:
        raise ValueError(f"horizon should be a whole number of steps from 1 to {LONGEST_HORIZON}, not {horizon!r}")
    if transform not in QUANTITIES:
        raise ValueError(f"unknown transform {transform!r}; {suggest(str(transform), QUANTITIES)}")
    request, quantity = replace(request, horizons=(int(horizon),)), QUANTITIES[transform]
    settings = parse_options(model, options)
    table = _as_table(values)
    kind, width = bank_class(model), table.shape[1]
    # Positions stand in for times that are not dates.
    times = table.index.as_unit("us").asi8 if isinstance(table.index, pd.DatetimeIndex) else np.arange(len(table))
    predictors = _predictors(data, settings, table.index, labelled=isinstance(values, pd.Series | pd.DataFrame))
    frames, most = [], 0
    for group in [list(range(width))] if kind.joint else [[column] for column in range(width)]:
        try:
            bank = kind(
                settings,
                replace(request, quantities=tuple(quantity._replace(name=str(table.columns[j])) for j in group)),
            )
        except ValueError as error:
            raise ValueError(f"{model} {error}") from None
        bank.resize(1)
        targets = np.array(table.iloc[:, group].to_numpy(), order="C")
        _, batch = bank.own_steps(Batch(np.zeros(len(table), np.int64), np.array(times), targets, predictors))
        out, index = bank.advance(batch), table.index[np.searchsorted(times, batch.time)].rename("as_of")
        frames += [_frame(bank, index, batch, out, j) for j in range(len(group))]
        most = max(most, int(bank.state["seen"][0]))
    if most < bank.warmup:
        raise ValueError(
            f"{model} needs {bank.warmup} {'periods' if kind.has_own_steps else 'values'} to warm up and was "
            f"given {most}; give it more, or a smaller `warmup`"
        )
    return frames[0] if np.ndim(values) == 1 else pd.concat(frames, keys=table.columns, names=["series"])


def _frame(bank: Bank[Any], index: pd.Index, batch: Batch, out: BankOutput, j: int) -> pd.DataFrame:
    (horizon,), quantity = bank.request.horizons, bank.request.quantities[j]
    labels = pd.Series(index, dtype="Int64" if index.dtype.kind in "iu" else None)
    actual = outcomes(
        batch.targets[:, j].copy(), horizon, quantity.cumulative and not bank.has_own_steps, quantity.compounds
    )
    outcome = {"time": labels.shift(-horizon).array, "actual": actual}
    columns = forecast_columns(
        bank.request.levels, out.mean[:, j], out.sd[:, j], out.quantiles[:, j], out.shortfall[:, j]
    )
    return pd.DataFrame(outcome | columns, index=index)[~np.isnan(out.quantiles[:, j, 0])]


def _predictors(data: pd.DataFrame | None, options: Options, index: pd.Index, labelled: bool) -> Floats:
    names = [given.name for given in options.inputs()]
    if not names:
        return np.empty((len(index), 0))
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"give the columns {', '.join(names)} in a DataFrame, as `data`")
    for name in names:
        if name not in data.columns:
            raise ValueError(f"`data` has no column {name!r}; {suggest(name, map(str, data.columns))}")
    if len(data) != len(index) or (labelled and not data.index.equals(index)):
        raise ValueError("`data` should have the same rows as the values; see `reindex`")
    return np.ascontiguousarray(_as_table(data[names]).to_numpy())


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
