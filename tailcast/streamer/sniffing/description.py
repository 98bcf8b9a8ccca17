"""Describes in words how a file and its columns are written."""

import numpy as np

from tailcast.streamer.core import fields
from tailcast.streamer.core.times import DAY, format_briefly
from tailcast.streamer.decoding.formats import DelimitedFormat
from tailcast.streamer.decoding.grid import GAPS, ONE_COLUMN, SPACES
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.cells import shape_of
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.time_shapes import time_shape
from tailcast.streamer.sniffing.roles import series_parts
from tailcast.streamer.sniffing.survey import Column, Survey
from tailcast.streamer.sniffing.table import Table

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", GAPS: "spaces", SPACES: "spaces"}
_KINDS = {
    Kind.MISSING: "nothing",
    Kind.NUMBER: "numbers",
    Kind.DATE: "dates",
    Kind.CLOCK: "times of day",
    Kind.TEXT: "text",
}
_TIME_FORMATS = {
    fields.DAY_FIRST: "day first",
    fields.MONTH_FIRST: "month first",
    fields.YEAR_FIRST: "year first",
    "epoch-s": "seconds since 1970",
    "epoch-ms": "milliseconds since 1970",
    "epoch-us": "microseconds since 1970",
    "epoch-ns": "nanoseconds since 1970",
    "epoch-days": "days since 1970",
    fields.EXCEL: "Excel's days",
    fields.YEAR: "years",
    fields.YEAR_QUARTER: "year and quarter",
    fields.YEAR_MONTH: "year and month",
    fields.COUNT: "a count of steps",
}


def describe_file(table: Table) -> str:
    content, form = table.content, table.form
    if content.container:
        parts = [content.container]
    elif isinstance(form, DelimitedFormat):
        layout = "in one column" if form.separator == ONE_COLUMN else f"separated by {_SEPARATORS[form.separator]}"
        parts = [f"{content.encoding.name} text {layout}"]
    else:
        parts = [f"JSON Lines in {content.encoding.name}"]
    if isinstance(form, DelimitedFormat):
        parts.append(f"the header is on line {form.header_line}" if form.header_line else "no header")
    return "; ".join([*parts, f"{len(table.rows):,} row{'s' * (len(table.rows) != 1)}"])


def describe_columns(survey: Survey) -> list[tuple[str, str, str]]:
    """Each column's name, what it holds, and its use."""
    table = survey.table
    uses = dict.fromkeys(series_parts(table, survey.series_column), "names the series")
    for column in reversed(survey.columns):
        if (time := column.fields.time) and len(column.as_written):
            uses |= dict.fromkeys(table.time_parts(time).values(), "part of the time")
            uses[time] = f"the time: {_describe_times(table, time, column)}"
        form = table.number_format(column.name)
        uses[column.name] = f"the value: {survey.choice.why}" + f"; decimal {form.decimal}" * bool(form.decimal)
    for column in survey.columns:
        for role, name in survey.ranges.beside(column.name).items():
            uses.setdefault(name, f"the bar's {role}")
    return [
        (name, _KINDS[table.kind(name)], uses.get(name, ""))
        for name in dict.fromkeys([*table.columns, *survey.choice.columns])
    ]


def _describe_times(table: Table, name: str, column: Column) -> str:
    form, observations = table.time_format(name), column.as_written
    # An example whose day cannot be a month shows the order best.
    days = observations.time[:100_000].astype("datetime64[us]")
    telling = (days - days.astype("datetime64[M]")).view(np.int64) >= 12 * DAY
    row = int(np.argmax(2 * telling + (days.view(np.int64) % DAY > 0)))
    record = observations.record[[row]]
    cells = joined_time(table.rows.cells, name, table.time_parts(name), record) if table.time_parts(name) else None
    text = cells.text(0) if cells else table.rows.cells(name).text(int(record[0]))
    parts = [_TIME_FORMATS[form.kind]] if form.kind else []
    plan = time_shape(shape_of(text), form.order)
    if plan and isinstance(plan.hour, slice) and (observations.time % DAY).any() and not (plan.offset or plan.zone):
        parts.append(f"taken to be in {form.timezone or 'UTC'}")
    read = format_briefly(observations.time[[row]])[0]
    if text != read or not parts:
        parts.append("ISO dates" if text == read else f"{'so ' * bool(parts)}{text} is {read}")
    return ", ".join(parts)
