"""A file's series, read as a backtest would read them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.numbers import NumberFormat
from tailcast.streamer.sniffing import roles
from tailcast.streamer.sniffing.series import Series, latest_vintage, split_series
from tailcast.streamer.sniffing.suspicions import suitable_transform
from tailcast.streamer.sniffing.table import Table


@dataclass(frozen=True)
class Column:
    """A column that would be forecast, and the series read from it."""

    fields: Fields
    as_written: Observations
    rejections: list[Rejection]
    series: list[Series]

    @property
    def name(self) -> str:
        return self.fields.values[0]


class Survey:
    """Chooses the roles of a table's columns, and reads every series that would be forecast."""

    def __init__(
        self, table: Table, columns: Sequence[str], time: str | None, series: str | None, vintage: str | None = None
    ) -> None:
        self.table = table
        self.vintage = roles.vintage_column(table, vintage)
        self._one_vintage = table = roles.without_vintages(table, self.vintage)
        when = roles.time_column(table, time)
        self.series_column = roles.series_column(table, series, when)
        self.choice = roles.value_columns(table, columns, when, self.series_column)
        self.ranges = roles.RangeFinder(table, when, self.series_column)
        self.columns = [self._read(name, time) for name in self.choice.columns]
        if not any(len(series.time) for series in self.series):
            raise UsageError(f"{table.name} has no row with both a time and a number. {self._first_fault()}")

    @cached_property
    def series(self) -> list[Series]:
        return [series for column in self.columns for series in column.series]

    @cached_property
    def rejections(self) -> list[Rejection]:
        """By line. A fault of the whole line counts once, however many columns are read."""
        found = {(r.record, r.reason): r for column in self.columns for r in column.rejections}
        return sorted(found.values(), key=lambda rejection: rejection.record)

    @cached_property
    def returns_column(self) -> str | None:
        """A column beside the chosen ones that holds returns, if there is one."""
        table = self.table
        for name in table.columns:
            if name not in self.choice.columns and table.kind(name) is Kind.NUMBER:
                values = table.sample.numbers(name, NumberFormat(table.reading.decimal))
                values = values[np.isfinite(values)]
                if len(values) and suitable_transform(values) == "return" and np.median(np.abs(values)) < 0.1:
                    return name
        return None

    def _read(self, name: str, time: str | None) -> Column:
        fields = roles.file_fields(self._one_vintage, [name], time, self.series_column, name)
        fields = replace(fields, vintage=self.vintage)
        observations, rejections = self.table.observe(fields)
        if self.vintage:
            observations = latest_vintage(observations)
        suffix = f":{name}" if self.series_column and len(self.choice.columns) > 1 else ""
        lines = np.asarray(self.table.records.numbers)
        return Column(fields, observations, rejections, split_series(observations.in_time_order(), lines, suffix))

    def _first_fault(self) -> str:
        if not self.rejections:
            return f"Every value of {self.choice.columns[0]!r} is missing; name another column with --column"
        first = self.rejections[0]
        return f"Line {self.table.records.numbers[first.record]}: {first.reason}"
