"""From a caller's arguments to an engine's settings and observations. Errors are worded for that caller."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import TypeAdapter, ValidationError

from tailcast.models.bank import LARGEST_VALUE, LONGEST_HORIZON, QUANTITIES
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.options import Levels, explain, suggest
from tailcast.models.registry import bank_class, parse_options
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME, NUMBERED
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.target import Target
from tailcast.streamer.sniffing.intent import array_warnings

# An index is in order already, so no gap in it is taken for a mistyped year.
_ANY_GAP = timedelta(days=10_000 * 366)


class TransformedSettings(EngineSettings):
    """For values that are the target already. Its transform then says only what a horizon and a gap mean."""

    def transform_to_apply(self, target: Target) -> str:
        return "none" if target.transform == "none" else "return"

    def taking_any_gap(self) -> Self:
        return self.model_copy(update={"max_gap": _ANY_GAP})


class Question(NamedTuple):
    """What a caller asks for, whatever the data."""

    models: Sequence[Mapping[str, Any]]
    levels: Sequence[float]
    horizons: Sequence[int]
    transform: str
    average: bool = False

    def settings(self, fields: list[str]) -> TransformedSettings:
        try:
            levels = TypeAdapter(Levels).validate_python(tuple(np.atleast_1d(self.levels).tolist()))
        except ValidationError as error:
            raise ValueError(f"levels: {explain(error)}") from None
        horizons = [self.horizons] if np.ndim(self.horizons) == 0 else list(self.horizons)
        for horizon in horizons:
            if (
                isinstance(horizon, bool)
                or not isinstance(horizon, int | np.integer)
                or not 1 <= horizon <= LONGEST_HORIZON
            ):
                raise ValueError(
                    f"horizon should be a whole number of steps from 1 to {LONGEST_HORIZON}, not {horizon!r}"
                )
        if self.transform not in QUANTITIES:
            raise ValueError(f"unknown transform {self.transform!r}; {suggest(str(self.transform), QUANTITIES)}")
        for model in self.models:
            parse_options(str(model.get("kind")), {key: model[key] for key in model.keys() - {"kind", "name"}})
        if len(set(fields)) < len(fields):
            fields = [f"{field} ({number})" for number, field in enumerate(fields, 1)]
        target = {"field": fields, "transform": self.transform, "average": self.average or None}
        given = {"name": "forecast", "levels": levels, "horizons": np.array(horizons).tolist(), "target": target}
        try:
            settings = TransformedSettings.model_validate(given | {"model": list(map(dict, self.models))})
        except ValidationError as error:
            raise ValueError(explain(error)) from None
        return settings.taking_any_gap()


class Run(NamedTuple):
    """One series, as an engine takes it."""

    settings: TransformedSettings
    observations: Observations
    columns: pd.Index
    index: pd.Index

    def labels(self, times: Ints) -> pd.Index:
        """The caller's own, for these times."""
        return self.index[np.searchsorted(self.observations.time, times)]


def runs(values: ArrayLike, data: pd.DataFrame | None, question: Question) -> Iterator[Run]:
    """One for each column; or for a kind with several targets, one for all."""
    table = _as_table(values)
    is_joint = any(bank_class(str(model.get("kind"))).joint for model in question.models)
    columns = range(table.shape[1])
    for number, group in enumerate([list(columns)] if is_joint else [[column] for column in columns]):
        targets = table.iloc[:, group]
        is_named = np.ndim(values) == 2 or getattr(values, "name", None) is not None
        names = [str(name) or "value" for name in targets.columns] if is_named else ["value"]
        settings, rows = question.settings(names), len(table)
        for text in () if number else array_warnings(table.to_numpy(), question.transform, settings.levels):
            warnings.warn(text, stacklevel=3)
        predictors = _predictors(
            data, settings.predictor_fields, table.index, isinstance(values, pd.Series | pd.DataFrame)
        )
        observations = Observations(
            series=["values" if is_joint else names[0]] * rows,
            time=times_of(table.index),
            values=np.hstack([targets.to_numpy(), predictors]),
            received=np.full(rows, NO_TIME),
            record=np.arange(rows),
        )
        yield Run(settings, observations, targets.columns, table.index)


def times_of(index: pd.Index) -> Ints:
    """As a backtest would read them: dates, or else the numbers of the rows."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return np.array(index.as_unit("us").asi8)
    return NUMBERED + np.arange(1, len(index) + 1)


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
