"""Which of a table's columns holds the time, which the series, and which the values."""

from collections.abc import Sequence
from dataclasses import replace

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.sniffing.roles.series import series_column
from tailcast.streamer.sniffing.roles.times import own_time_column, time_column
from tailcast.streamer.sniffing.roles.values import value_columns
from tailcast.streamer.sniffing.table import Table

__all__ = [
    "ADJUSTED_NAMES",
    "CLOSE_NAMES",
    "COUNT",
    "DAY",
    "EPOCH_UNITS",
    "EXCEL",
    "IDENTIFIER_NAMES",
    "LAST_NAMES",
    "NO_TIME",
    "SERIES_NAMES",
    "TIME_NAMES",
    "YEAR",
    "YEAR_NAMES",
    "AmbiguityError",
    "Kind",
    "NumberFormat",
    "UsageError",
    "brief",
    "closing_column",
    "file_fields",
    "fold",
    "is_bare",
    "joined_time",
    "letters",
    "own_time_column",
    "pipeline_fields",
    "read_numbers",
    "read_times",
    "series_column",
    "time_column",
    "turns",
    "usual_field",
    "value_columns",
]


def file_fields(table: Table, values: Sequence[str], named_time: str | None, series: str | None, name: str) -> Fields:
    """`values` and `series` are as this file spells them. `name` is that of its one series, if it has no more."""
    time = time_column(table, named_time)
    return Fields(values, time if named_time else own_time_column(table, time, values), series, name)


def pipeline_fields(table: Table, wanted: Fields) -> Fields:
    """A pipeline's fields as this file spells them."""
    values = [table.column(name, "`target` or a predictor") for name in wanted.values]
    time = time_column(table, wanted.time, "`input.time`")
    return replace(
        wanted,
        values=values,
        time=time if wanted.time else own_time_column(table, time, values),
        series=wanted.series and table.column(wanted.series, "`input.series`"),
    )
