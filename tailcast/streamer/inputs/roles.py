"""Which of a table's columns holds the time, which the series, and which the values."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailcast.streamer.errors import UsageError, brief
from tailcast.streamer.inputs.bars import closing_column
from tailcast.streamer.inputs.columns import usual_field
from tailcast.streamer.inputs.fields import COUNT, EPOCH_UNITS, EXCEL, YEAR, AmbiguityError, Fields
from tailcast.streamer.inputs.formats import JsonRows
from tailcast.streamer.inputs.spelling.bare_times import is_bare
from tailcast.streamer.inputs.spelling.joining import joined_time
from tailcast.streamer.inputs.spelling.kinds import Kind
from tailcast.streamer.inputs.spelling.moments import read_times
from tailcast.streamer.inputs.spelling.time_evidence import turns
from tailcast.streamer.inputs.table import Table
from tailcast.streamer.inputs.times import DAY, NO_TIME
from tailcast.streamer.inputs.vocabulary import (
    ADJUSTED_NAMES,
    CLOSE_NAMES,
    IDENTIFIER_NAMES,
    LAST_NAMES,
    MONTH_NAMES,
    QUARTER_NAMES,
    SERIES_NAMES,
    TIME_NAMES,
    YEAR_NAMES,
    fold,
    letters,
)

_NOT_THE_CLOSE = re.compile(r"prev\w*|prior|vortag|time|date|change|chg|ret|returns?|var|pct|vol|volume|diff|lag|log")


class Choice(NamedTuple):
    columns: list[str]
    why: str


def time_column(table: Table, named: str | None, asked_by: str = "--time") -> str | None:
    """None for a table without times, whose rows are numbered."""
    if named is not None:
        return table.column(named, asked_by)
    columns = table.columns
    dated = [name for name in columns if table.kind(name) is Kind.DATE]
    numeric = [name for name in columns if table.kind(name) is Kind.NUMBER]
    if found := usual_field(TIME_NAMES, dated):
        return found
    year = usual_field(YEAR_NAMES, numeric)
    if year and not dated and usual_field((*MONTH_NAMES, *QUARTER_NAMES), columns):
        return year
    # 20200131 under "date" beats dates under another name, which may be an expiry; a year or a weekday does not.
    found = usual_field(TIME_NAMES[: TIME_NAMES.index("day")] if dated else TIME_NAMES, numeric)
    if found and (not dated or _is_bare_time(table, found)):
        return found
    if dated:
        return dated[0]
    if len(columns) > 1 and (found := next((name for name in numeric[:3] if _is_bare_time(table, name)), None)):
        return found
    # Times that cannot be read are refused row by row. To number the rows instead would lose their order.
    unread = usual_field(TIME_NAMES, (name for name in columns if table.kind(name) is not Kind.MISSING))
    return unread or next((name for name in columns if table.kind(name) is Kind.CLOCK), None) or _index(table)


def _is_bare_time(table: Table, column: str) -> bool:
    """Without a telling name, only numbers that are plainly times, and in order."""
    cells = table.evidence.cells(column)
    whole = [shape for shape in cells.shapes if is_bare(shape.text) and not re.search(r"^0{1,4}[.,]", shape.text)]
    if sum(len(shape.rows) for shape in whole) < 0.9 * len(cells):
        return False
    try:
        form = table.time_format(column)
    except AmbiguityError:
        return (
            {len(shape.text) for shape in whole} <= {6, 8} and column == table.columns[0] and not table.is_named(column)
        )
    times = read_times(cells, form)
    steps = np.abs(np.diff(times[times != NO_TIME]))
    ordered = 10 * turns(times) <= len(times) and (steps > 0).any()
    if form.kind == YEAR:
        return bool(ordered and np.median(steps[steps > 0]) <= 366 * DAY and len(steps) > 3 and turns(times) == 0)
    if form.kind == EXCEL or form.kind in EPOCH_UNITS:
        return bool(ordered and column == table.columns[0] and 50 * turns(times) <= len(times))
    return form.kind != COUNT and bool(ordered or len(times) == 1 or (column == table.columns[0] and len(times) > 20))


def _index(table: Table) -> str | None:
    """An unnamed first column of whole numbers under a header, as pandas and R write."""
    first = table.columns[0] if table.columns else None
    if first and table.content.header and table.content.header.main and not table.is_named(first):
        return first if table.kind(first) is Kind.NUMBER else None
    return None


def series_column(table: Table, named: str | None, time: str | None) -> str | None:
    """By name; or else, where times repeat, the column that tells their rows apart."""
    if named is not None:
        return table.column(named, "--series")
    filled = [name for name in table.columns if table.kind(name) is not Kind.MISSING]
    if (found := usual_field(SERIES_NAMES, filled)) or time is None:
        return found
    labels = [
        name for name in filled if name != time and (table.kind(name) is Kind.TEXT or letters(name) in IDENTIFIER_NAMES)
    ]
    if not labels:
        return None
    times = joined_time(table.evidence.cells, time, table.time_parts(time)).texts()
    if 4 * (distinct := len(set(times))) > 3 * len(times):
        return None
    for name in labels:
        names = table.evidence.values(name)
        names = [str(value) for value in names] if isinstance(table.evidence, JsonRows) else names
        if 2 * len(set(names)) <= len(names) and len(set(zip(times, names, strict=True))) > max(
            distinct, 0.95 * len(times)
        ):
            return name
    return None


def value_columns(
    table: Table, named: Sequence[str], time: str | None, series: str | None, taken: Sequence[str] = ()
) -> Choice:
    """Those named; else the one that is plainly the price, which may also be `taken`; else every column of numbers."""
    if named:
        found = (column for name in named for column in _named(table, name))
        return Choice(list(dict.fromkeys(found)), "named with --column")
    used = {time, series, *(table.time_parts(time).values() if time else ())}
    filled = [name for name in table.columns if name not in used and table.kind(name) in (Kind.NUMBER, Kind.TEXT)]
    if price := _price(table, filled):
        return price
    numeric = [name for name in filled if table.kind(name) is Kind.NUMBER and name not in taken]
    if time and numeric and not any(map(table.is_named, numeric)) and (close := closing_column(table, time, numeric)):
        return Choice([close], "the close, judged by its place among open, high and low")
    # An unnamed first column beside the dates is the index that pandas writes.
    numeric = [name for name in numeric if name != _index(table) and letters(name) not in ("unnamed0", *TIME_NAMES)]
    if numeric:
        return Choice(numeric, "the only column of numbers" if len(numeric) == 1 else "no column is plainly the price")
    example = brief(table.content.lines[0][:400].decode(errors="replace"), 200)
    raise UsageError(f"{table.name} has no column of numbers; its first row reads {example}. Name one with --column")


def _named(table: Table, name: str) -> list[str]:
    """Under a header of several rows, a field's name gives every ticker's, and a ticker gives its price."""
    labelled = [column for column, labels in table.labels.items() if fold(name) in map(fold, labels)]
    if name in table.labels or len(labelled) < 2 or any(len(table.labels[column]) < 2 for column in labelled):
        return [table.column(name, "--column")]
    price = _price(table, labelled)
    return price.columns if price else labelled


def _price(table: Table, columns: Sequence[str]) -> Choice | None:
    tiers = ((ADJUSTED_NAMES, "the adjusted close"), (CLOSE_NAMES, "the close"), (LAST_NAMES, "the price"))
    labels = {column: {letters(text) for text in (column, *table.labels[column])} for column in columns}
    for names, why in tiers:
        for name in names:
            if found := [column for column in columns if name in labels[column]]:
                numeric = [column for column in found if table.kind(column) is Kind.NUMBER]
                return Choice(numeric or found, why)
        # As in SPY.Close and "Close price SPY".
        if names is not LAST_NAMES and (
            found := [c for c in columns if table.kind(c) is Kind.NUMBER and _has_word(c, names)]
        ):
            return Choice(found, why)
    return None


def _has_word(column: str, names: Sequence[str]) -> bool:
    words = re.findall(r"[^\W_]+", fold(column[:200]))
    pairs = [first + second for first, second in pairwise(words)]
    found = {*words, *pairs}.intersection(names) - ({"adjusted"} if not column.endswith(".Adjusted") else set())
    return bool(found) and not any(map(_NOT_THE_CLOSE.fullmatch, words)) and "%" not in column


def own_time_column(table: Table, time: str | None, values: Sequence[str]) -> str | None:
    """Where each series has its own dates to its left, as in a terminal's export, those are the ones to take."""
    if time is None or time not in table.labels or not values:
        return time
    alike = [c for c in table.columns if table.kind(c) is Kind.DATE and table.labels[c][:1] == table.labels[time][:1]]
    place = {name: i for i, name in enumerate(table.columns)}
    own = {next((c for c in reversed(alike) if place[c] < place.get(value, 0)), time) for value in values}
    if len({tuple(table.evidence.cells(column).texts()) for column in own} if len(own) > 1 else own) > 1:
        raise UsageError(f"{table.name} has separate dates for {' and '.join(values[:2])}; put them on shared dates")
    return min(own, key=place.__getitem__)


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
