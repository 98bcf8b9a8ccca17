"""Which of a table's columns holds the time."""

import re
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import COUNT, EPOCH_UNITS, EXCEL, YEAR, AmbiguityError
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.decoding.columns import usual_field
from tailcast.streamer.decoding.parsing.bare_times import is_bare
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.datetimes import read_times
from tailcast.streamer.decoding.parsing.numbers import NumberFormat, read_numbers
from tailcast.streamer.decoding.parsing.vocabulary import (
    TIME_NAMES,
    YEAR_NAMES,
    letters,
)
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.sniffing.time_format import turns

# Cached, since it is asked for each of a wide file's columns.
_FOUND_TIMES: WeakKeyDictionary[Table, str | None] = WeakKeyDictionary()
_CLOCK = re.compile(r"\d+:\d\d[\d:.]*")
_MONTHS = 13  # Some calendars have a leap month.


def time_column(table: Table, named: str | None, asked_by: str = "--time") -> str | None:
    """None for a table without times, whose rows are numbered."""
    if named is not None:
        return table.column(named, asked_by)
    if table not in _FOUND_TIMES:
        _FOUND_TIMES[table] = _find_time_column(table)
    return _FOUND_TIMES[table]


def _find_time_column(table: Table) -> str | None:
    columns = table.columns
    dated = table.dated
    if len(dated) > 1:  # One that never changes is an expiry, or the day of the export.
        dated = [name for name in dated if len(set(table.sample.cells(name).texts())) > 1] or dated
    if found := usual_field(TIME_NAMES, dated):
        return found
    numeric = [name for name in columns if table.kind(name) is Kind.NUMBER and not is_a_ticker(table, name)]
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
    if table.reading.time_format == COUNT:
        return index_column(table)
    # Times that cannot be read are refused row by row. To number the rows instead would lose their order.
    others = [name for name in columns if table.kind(name) in (Kind.TEXT, Kind.CLOCK)]
    unread = [name for name in others if table.kind(name) is Kind.CLOCK or _looks_like_dates(table, name)]
    unread.sort(key=lambda name: table.kind(name) is Kind.CLOCK)
    named = usual_field(
        TIME_NAMES, (name for name in others if any("0" in s.text for s in table.sample.cells(name).shapes))
    )
    return named or next(iter(unread), None) or index_column(table)


def _first(table: Table) -> str | None:
    return next((name for name in table.columns if table.kind(name) is not Kind.MISSING), None)


def is_a_ticker(table: Table, column: str) -> bool:
    """DIA, TS and DAY are tickers, as well as names of times. Their prices and returns have fractions, and no order."""
    if letters(column) not in TIME_NAMES or len(letters(column)) > 4:
        return False
    values = read_numbers(table.sample.cells(column), NumberFormat(table.reading.decimal))
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    return bool(
        2 * np.count_nonzero(values % 1) > len(values) and 5 * min((steps > 0).sum(), (steps < 0).sum()) > len(steps)
    )


def _looks_like_dates(table: Table, column: str) -> bool:
    """In any language or calendar: cells of a few short numbers, or of a month's name and a number."""
    texts = {text for text in table.sample.cells(column).texts() if text}
    dates = []
    for text in texts:
        numbers = re.findall(r"\d+", _CLOCK.sub("", text))
        if 1 <= len(numbers) <= 4 and all(len(number) in (1, 2, 3, 4, 6, 8) for number in numbers) and len(text) < 60:
            dates.append((numbers, re.sub(r"\d", "", text)))
    if len(texts) <= 5 or len(dates) < 0.9 * len(texts):
        return False
    if all(len(numbers) > 1 for numbers, _ in dates):
        # Months, quarters or days come round again, so some number is nearly always a small one.
        return sum(min(map(int, numbers)) <= 53 for numbers, _ in dates) >= 0.9 * len(dates)
    words = {rest for _, rest in dates}
    years = sum(any(len(n) == 4 and 1200 < int(n) < 2700 for n in numbers) for numbers, _ in dates)
    days = sum(all(len(n) <= 2 for n in numbers) for numbers, _ in dates)
    return years >= 0.9 * len(dates) or (days == len(dates) > 12 and 1 < len(words) <= _MONTHS)


def _is_bare_time(table: Table, column: str) -> bool:
    """Without a telling name, only numbers that are plainly times, and in order."""
    cells = table.evidence.cells(column)
    whole = [shape for shape in cells.shapes if is_bare(shape.text) and not re.search(r"^0{1,4}[.,]", shape.text)]
    if sum(len(shape.rows) for shape in whole) < 0.9 * len(cells):
        return False
    try:
        form = table.time_format(column)
    except AmbiguityError:
        return {len(shape.text) for shape in whole} <= {6, 8} and column == _first(table) and not table.is_named(column)
    times = read_times(cells, form)
    steps = np.abs(np.diff(times[times != NO_TIME]))
    ordered = 10 * turns(times) <= len(times) and (steps > 0).any()
    if form.kind == YEAR:
        return bool(ordered and np.median(steps[steps > 0]) <= 366 * DAY and len(steps) > 3 and turns(times) == 0)
    if form.kind == EXCEL or form.kind in EPOCH_UNITS:
        return bool(ordered and (column == _first(table) or letters(column) == "t") and 50 * turns(times) <= len(times))
    return form.kind != COUNT and bool(ordered or len(times) == 1 or (column == _first(table) and len(times) > 20))


def index_column(table: Table) -> str | None:
    """An unnamed first column of whole numbers under a header, as pandas and R write."""
    first = table.columns[0] if table.columns else None
    if first and table.content.header and table.content.header.main and not table.is_named(first):
        return first if table.kind(first) is Kind.NUMBER else None
    return None


def own_time_column(table: Table, time: str | None, values: Sequence[str]) -> str | None:
    """Where each series has its own dates to its left, as in a terminal's export, those are the ones to take."""
    if time is None or time not in table.labels or not values:
        return time
    alike = [column for column in table.dated if table.labels[column][:1] == table.labels[time][:1]]
    if len(alike) < 2:
        return time
    place = {name: i for i, name in enumerate(table.columns)}
    own = {next((c for c in reversed(alike) if place[c] < place.get(value, 0)), time) for value in values}
    if len({tuple(table.evidence.cells(column).texts()) for column in own} if len(own) > 1 else own) > 1:
        raise UsageError(f"{table.name} has separate dates for {' and '.join(values[:2])}; put them on shared dates")
    return min(own, key=place.__getitem__)
