"""Where a file's table is: which lines are its rows, which its header, and which are something else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.fields import DAY_FIRST
from tailcast.streamer.core.observations import RESTATEMENT_START
from tailcast.streamer.decoding.grid import Grid
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of_shape
from tailcast.streamer.decoding.parsing.time_shapes import time_shape
from tailcast.streamer.decoding.parsing.vocabulary import SUMMING, letters
from tailcast.streamer.sniffing.layout.dialect import Dialect
from tailcast.streamer.sniffing.layout.header import Header, Line, read_header

ABOVE, UNDER_HEADER, HEADER_AGAIN, BELOW, OTHER_TABLE = (
    "above the header",
    "more of the header",
    "the header again",
    "below the table",
    "another table",
)
_MOST_HEADER_LINES = 500


class Skipped(NamedTuple):
    """A run of lines that are not part of the table, and the reason."""

    first: int
    last: int
    why: str


@dataclass(frozen=True)
class Outline:
    """Which lines of a file are the header, which are records, and which are skipped."""

    header: Header
    rows: Flags  # the lines that are records, good or bad
    skipped: list[Skipped]
    above: Sequence[Line]


def find_outline(grid: Grid, dialect: Dialect, wanted: Sequence[str], usual: Sequence[str]) -> Outline | None:
    """The first table that is at least half as long as the longest. None if no line is a row of data."""
    is_data = _data_rows(grid, dialect)
    if not is_data.any():
        return None
    tables = _Tables(grid, dialect, np.flatnonzero(is_data), wanted, usual)
    sizes = [end - start for start, end in tables.spans]
    chosen = next(i for i, size in enumerate(sizes) if 2 * size >= max(sizes))
    start, end = tables.spans[chosen]
    first, last = int(tables.data[start]), int(tables.data[end - 1])
    above = tables.lines_above(start)
    header = read_header(above, dialect, wanted, usual)
    if header.main:
        first = header.rows[-1].index + 1
    else:
        first -= _leading_count(above[::-1], dialect, first, -1)
    following = int(tables.data[end]) if end < len(tables.data) else len(grid)
    below = [line_at(grid, i) for i in range(last + 1, min(following, last + 1 + _MOST_HEADER_LINES))]
    last += _leading_count(below, dialect, last, 1)

    why = np.zeros(len(grid), np.int8)
    why[:first], why[last + 1 :] = 1, 5 if chosen + 1 < len(sizes) or _has_rows(below, last) else 4
    if chosen and sum(sizes[:chosen]) > 1:
        why[: tables.data[start - 1] + 1] = 5
    why[[i for i in tables.repeats if first <= i <= last]] = 3
    if header.main:
        why[header.main.index : first] = 2
        why[header.main.index] = -1
    why[_other_frequencies(grid, dialect, why == 0)] = 5
    return Outline(header, why == 0, _runs(why, grid.lines.numbers), above)


def line_at(grid: Grid, index: int) -> Line:
    numbers, quoted = grid.lines.numbers, grid.lines.data.startswith(b'"', grid.lines.starts[index])
    after_blank = index > 0 and bool(numbers[index] > numbers[index - 1] + 1)
    return Line(index, int(numbers[index]), grid.row(index), after_blank, quoted)


def _other_frequencies(grid: Grid, dialect: Dialect, body: Flags) -> Flags:
    """Statistical offices put years, quarters and months in one column, each in a block. The longest is kept."""
    months = np.zeros(len(grid), np.int8)
    for shape in grid.column(dialect.key).shapes if dialect.kinds[dialect.key] is Kind.DATE else ():
        plan = time_shape(shape.text, DAY_FIRST)
        months[shape.place] = 12 if shape.text == "0000" else plan.months_each if plan else 0
    other, months = np.zeros(len(grid), bool), months * body
    if np.count_nonzero(months > 1) > 2:
        kept = np.flatnonzero(months == 1 + np.bincount(months)[1:].argmax())
        for block in (slice(kept[0]), slice(kept[-1] + 1, None)):
            other[block] = body[block] & (np.count_nonzero(months[block]) > 2)
    return other


def _data_rows(grid: Grid, dialect: Dialect) -> Flags:
    is_data = np.zeros(len(grid), bool)
    for shape in grid.column(dialect.key).shapes:
        is_data[shape.place] = kind_of_shape(shape.text) is dialect.kinds[dialect.key]
    is_data &= grid.widths >= min(len(dialect.kinds), 2)  # A lone date or year is a title.
    if dialect.kinds[dialect.key] is not Kind.DATE:
        # A header may name a column of numbers with a number, and a title may end in one.
        first = int(np.argmax(is_data))
        if is_data.any() and any(
            kind is Kind.TEXT and usual is Kind.NUMBER
            for kind, usual in zip(line_at(grid, first).kinds, dialect.kinds, strict=False)
        ):
            is_data[first] = first > 0 or is_data.sum() == 1
    is_data[grid.lines.starting_with(RESTATEMENT_START)] = True
    return is_data


def _leading_count(lines: Sequence[Line], dialect: Dialect, edge: int, direction: int) -> int:
    """How many lines next to the data are damaged rows of it, rather than a title or a footer."""
    count = 0
    for line in lines:
        key = line.cell(dialect.key)
        fits = len(line.cells) == len(dialect.kinds)
        valued = fits and Kind.NUMBER in line.kinds and letters(key) not in SUMMING and not key.endswith(":")
        damaged = re.match(r'["\d]', line.cells[0]) and len(line.cells[0]) < 40 and direction > 0
        apart = direction > 0 and line.after_blank
        if line.index != edge + direction * (count + 1) or apart or letters(line.cells[0]) in SUMMING:
            break
        if not (valued or damaged or (fits and Kind.TEXT not in line.kinds)):
            break
        count += 1
    return count


def _has_rows(lines: Sequence[Line], after: int) -> bool:
    return sum(line.index > after and line.kinds.count(Kind.NUMBER) > 1 for line in lines) > 1


def _runs(why: NDArray[np.int8], numbers: Ints) -> list[Skipped]:
    reasons = ("", ABOVE, UNDER_HEADER, HEADER_AGAIN, BELOW, OTHER_TABLE)
    starts = [0, *(np.flatnonzero(why[1:] != why[:-1]) + 1).tolist()]
    return [
        Skipped(int(numbers[start]), int(numbers[end - 1]), reasons[why[start]])
        for start, end in zip(starts, [*starts[1:], len(why)], strict=True)
        if why[start] > 0
    ]


class _Tables:
    """Runs of data, split where the lines between them start another table rather than spoil this one."""

    def __init__(self, grid: Grid, dialect: Dialect, data: Ints, wanted: Sequence[str], usual: Sequence[str]) -> None:
        self._grid, self._dialect, self.data = grid, dialect, data
        self.spans: list[tuple[int, int]] = []  # of places in `data`
        self.repeats: list[int] = []
        self._keys: set[str] = set()
        self._keyed = start = 0
        self._is_dated = dialect.kinds[dialect.key] is Kind.DATE
        header = read_header(self.lines_above(0), dialect, wanted, usual)
        unbroken = data[-1] - data[0] < len(data)
        for place in [] if unbroken else (np.flatnonzero(np.diff(data) > 1) + 1).tolist():
            between = self.lines_above(place)
            if self._starts_a_table(between, header, start, place):
                self.spans.append((start, place))
                header = read_header(between, dialect, wanted, usual)
                self._keys, self._keyed, start = set(), place, place
        self.spans.append((start, len(data)))

    def lines_above(self, place: int) -> list[Line]:
        end = int(self.data[place])
        start = int(self.data[place - 1]) + 1 if place else 0
        return [line_at(self._grid, i) for i in range(max(start, end - _MOST_HEADER_LINES), end)]

    def _starts_a_table(self, between: list[Line], header: Header, start: int, place: int) -> bool:
        own = [[letters(cell) for cell in line.cells] for line in header.rows]
        again = [line for line in between if own and [letters(cell) for cell in line.cells] in own]
        if again and [letters(cell) for cell in again[0].cells] == own[0]:
            if len(again) < len(between) and not self._goes_on(place):
                return True
            self.repeats.extend(line.index for line in between)
            return False
        least = min(2, len(self._dialect.kinds))
        headers = [
            line
            for line in between
            if (line.names_a_time and Kind.DATE not in line.kinds)
            or (not line.has_values and Kind.TEXT in line.kinds and len(line.cells) >= least)
        ]
        spaced = line_at(self._grid, int(self.data[place - 1])).after_blank and place - start > 1
        apart = not spaced and any(line.after_blank for line in between)
        if not headers:  # A title alone starts a table only if the times start again.
            titled = apart and not any(line.has_values for line in between)
            return titled and self._is_dated and not self._goes_on(place) and len(self._keys) == place - start
        before, after = self._grid.widths[self.data[place - 1 : place + 1]]
        fitting = [line for line in headers if len(line.cells) == after]
        named = any(line.is_a_header(own[0] if own else ()) and sum(map(bool, line.cells)) >= least for line in fitting)
        if named or not fitting or before != after or (header.main is None and place - start < 3):
            return bool(fitting)
        return apart and not (self._is_dated and len(between) == 1 and self._goes_on(place))

    def _goes_on(self, place: int) -> bool:
        """Whether the row at `place` has a new time, spelt like the one before: a new page, and no new table."""
        column = self._grid.column(self._dialect.key)
        self._keys.update(column.take(self.data[self._keyed : place]).texts())
        self._keyed = place
        last, key = (column.text(int(row)) for row in self.data[place - 1 : place + 1])
        alike = len(last) == len(key) or (not key.isdigit() and abs(len(last) - len(key)) < 3)
        return alike and key not in self._keys
