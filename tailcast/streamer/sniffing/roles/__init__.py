"""Which of a table's columns holds the time, which the series, and which the values."""

from collections.abc import Sequence
from dataclasses import replace

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.sniffing.roles.positions import position_fields
from tailcast.streamer.sniffing.roles.ranges import RangeFinder
from tailcast.streamer.sniffing.roles.series import named_series, series_column, series_parts
from tailcast.streamer.sniffing.roles.times import own_time_column, time_column
from tailcast.streamer.sniffing.roles.values import is_adjusted, value_columns
from tailcast.streamer.sniffing.table import Table

__all__ = [
    "RangeFinder",
    "file_fields",
    "is_adjusted",
    "own_time_column",
    "pipeline_fields",
    "series_column",
    "series_parts",
    "time_column",
    "value_columns",
]


def file_fields(table: Table, values: Sequence[str], named_time: str | None, series: str | None, name: str) -> Fields:
    """`values` and `series` are as this file spells them. `name` is that of its one series, if it has no more."""
    time = time_column(table, named_time)
    return Fields(values, time if named_time else own_time_column(table, time, values), series, name)


def pipeline_fields(table: Table, wanted: Fields) -> Fields:
    """A pipeline's fields as this file spells them."""
    if wanted.positions:
        return position_fields(table, wanted)
    values = [table.column(name, "`target` or a predictor") for name in wanted.values]
    time = time_column(table, wanted.time, "`input.time`")
    return replace(
        wanted,
        values=values,
        time=time if wanted.time else own_time_column(table, time, values),
        series=wanted.series and named_series(table, wanted.series, "`input.series`"),
    )
