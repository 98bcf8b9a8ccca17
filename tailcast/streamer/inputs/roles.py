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
from tailcast.streamer.inputs.spelling.bare_times import is_bare
from tailcast.streamer.inputs.spelling.joining import joined_time
from tailcast.streamer.inputs.spelling.kinds import Kind
from tailcast.streamer.inputs.spelling.moments import read_times
from tailcast.streamer.inputs.spelling.numbers import NumberFormat, read_numbers
from tailcast.streamer.inputs.spelling.time_evidence import turns
from tailcast.streamer.inputs.table import Table
from tailcast.streamer.inputs.times import DAY, NO_TIME
from tailcast.streamer.inputs.vocabulary import (
    ADJUSTED_NAMES,
    CLOSE_NAMES,
    IDENTIFIER_NAMES,
    LAST_NAMES,
    SERIES_NAMES,
    TIME_NAMES,
    YEAR_NAMES,
    fold,
    letters,
)

_NOT_THE_CLOSE = re.compile(r"prev\w*|prior|vortag|time|date|change|chg|ret|returns?|var|pct|vol|volume|diff|lag|log")
_YEAR_AMONG_TEXT = re.compile(r"(?<!\d)(19|20)\d\d(?!\d)")


class Choice(NamedTuple):
    columns: list[str]
    why: str


def time_column(table: Table, named: str | None, asked_by: str = "--time") -> str | None:
    """None for a table without times, whose rows are numbered."""
    if named is not None:
        return table.column(named, asked_by)
    columns = table.columns
    dated = [name for name in columns if table.kind(name) is Kind.DATE]
    if len(dated) > 1:  # One that never changes is an expiry, or the day of the export.
        dated = [name for name in dated if len(set(table.sample.cells(name).texts())) > 1] or dated
    if found := usual_field(TIME_NAMES, dated):
        return found
    numeric = [name for name in columns if table.kind(name) is Kind.NUMBER and not _is_a_ticker(table, name)]
    year = usual_field(YEAR_NAMES, numeric)
    if year and not dated and table.time_parts(year):
        return year
    # 20200131 under "date" beats dates under another name, which may be an expiry; a year or a weekday does not.
    found = usual_field(TIME_NAMES[: TIME_NAMES.index("day")] if dated else TIME_NAMES, numeric)
    if found and (not dated or _is_bare_time(table, found)):
        return found
    if dated:
        return max(dated, key=lambda name: round(len(set(table.sample.cells(name).texts())) / len(table.sample), 1))
    likely = [*numeric[:3], *(name for name in numeric if letters(name) == "t")] if len(columns) > 1 else []
    if found := next((name for name in likely if _is_bare_time(table, name)), None):
        return found
    # Times that cannot be read are refused row by row. To number the rows instead would lose their order.
    others = [name for name in columns if table.kind(name) in (Kind.TEXT, Kind.CLOCK)]
    unread = [
        name for name in others if table.kind(name) is Kind.CLOCK or (name == columns[0] and _has_years(table, name))
    ]
    return usual_field(TIME_NAMES, others) or next(iter(unread), None) or _index(table)


def _is_a_ticker(table: Table, column: str) -> bool:
    """DIA, TS and DAY are tickers, as well as names of times. Their prices and returns have fractions, and no order."""
    if letters(column) not in TIME_NAMES or len(letters(column)) > 4:
        return False
    values = read_numbers(table.sample.cells(column), NumberFormat(table.reading.decimal))
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return bool(
        2 * np.count_nonzero(values % 1) > len(values) and 5 * min((steps > 0).sum(), (steps < 0).sum()) > len(steps)
    )


def _has_years(table: Table, column: str) -> bool:
    texts = table.sample.cells(column).texts()
    return len({text for text in texts if _YEAR_AMONG_TEXT.search(text)}) >= 0.9 * len(texts) > 5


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
        return bool(
            ordered and (column == table.columns[0] or letters(column) == "t") and 50 * turns(times) <= len(times)
        )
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
    parts = (time, *table.time_parts(time).values()) if time else ()
    labels = [name for name in table.columns if name not in parts and _could_be_names(table, name)]
    if usual := [name for wanted in SERIES_NAMES for name in labels if letters(name) == wanted]:
        return max(usual, key=lambda name: len(set(table.sample.cells(name).texts())))
    if time is None or not labels:
        return None
    times = joined_time(table.evidence.cells, time, table.time_parts(time)).texts()
    repeating = 4 * (distinct := len(set(times))) <= 3 * len(times)
    for name in sorted(labels, key=lambda name: letters(name) not in IDENTIFIER_NAMES):
        if not repeating and letters(name) not in IDENTIFIER_NAMES:
            break
        names = table.evidence.cells(name).texts()
        if not 1 < (count := len(set(names))) <= len(names) / 2:
            continue
        if repeating and len(set(zip(times, names, strict=True))) > max(distinct, 0.95 * len(times)):
            return name
        # Ticks have times of their own, and take turns. A company that changed its name does not.
        if not repeating and sum(first != second for first, second in pairwise(names)) > max(
            2 * count, len(names) / 10
        ):
            return name
    return None


def _could_be_names(table: Table, column: str) -> bool:
    if table.kind(column) is Kind.NUMBER and letters(column) in (*SERIES_NAMES, *IDENTIFIER_NAMES):
        texts = table.sample.cells(column).texts()
        return 2 * sum(map(str.isdigit, texts)) > len(texts) and (len(table.columns) > 2 or len(set(texts)) == 1)
    return table.kind(column) is Kind.TEXT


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
    numeric = [name for name in numeric if name != _index(table) and letters(name) != "unnamed0"]
    numeric = [name for name in numeric if letters(name) not in TIME_NAMES or _is_a_ticker(table, name)]
    if numeric:
        return Choice(numeric, "the only column of numbers" if len(numeric) == 1 else "no column is plainly the price")
    if empty := [name for name in table.columns if table.kind(name) is Kind.MISSING and table.is_named(name)]:
        raise UsageError(f"{table.name} has no column of numbers: {brief(empty[0])} is empty throughout")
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
    by_letter = {table.labels[column][0].lower(): column for column in columns if table.is_named(column)}
    return Choice([by_letter["c"]], "the close") if by_letter.keys() >= set("ohlc") else None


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
