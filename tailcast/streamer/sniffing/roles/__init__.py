"""Which of a table's columns holds the time, which the series, and which the values."""

from collections.abc import Sequence
from dataclasses import replace

from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.sniffing.roles.positions import position_fields
from tailcast.streamer.sniffing.roles.ranges import RangeFinder
from tailcast.streamer.sniffing.roles.series import named_series, series_column, series_parts
from tailcast.streamer.sniffing.roles.times import own_time_column, time_column
from tailcast.streamer.sniffing.roles.values import is_adjusted, value_columns
from tailcast.streamer.sniffing.roles.vintages import vintage_column, without_vintages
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
    "vintage_column",
    "without_vintages",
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
    vintage = wanted.vintage and table.column(wanted.vintage, "`input.vintage`")
    table = without_vintages(table, vintage)
    time = time_column(table, wanted.time, "`input.time`")
    if wanted.is_side and not wanted.series:
        _refuse_several_series(table, time)
    return replace(
        wanted,
        values=values,
        vintage=vintage,
        time=time if wanted.time else own_time_column(table, time, values),
        series=wanted.series and named_series(table, wanted.series, "`input.series`"),
    )


def _refuse_several_series(table: Table, time: str | None) -> None:
    """Every series of the pipeline would take the values of whichever came first."""
    found = series_column(table, None, time)
    if found in table.labels and time and len(table.evidence.cells(time).distinct()[0]) < len(table.evidence):
        names = table.evidence.cells(found).distinct()[0]
        if len(names) > 1:
            raise UsageError(
                f"the side input {table.name} holds several series, such as {brief(names[0])} and {brief(names[1])}. "
                f'Add series = "{found}" to its table, so that each series takes its own'
            )
