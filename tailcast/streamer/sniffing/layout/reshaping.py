"""Tables that do not have a row for each time. Each is rewritten as a tab-separated table that does."""

import re
from itertools import pairwise

from tailcast.streamer.decoding.grid import Grid
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.decoding.parsing.vocabulary import letters, month_number
from tailcast.streamer.sniffing.layout.sheets import as_text

_LINES_SEARCHED = 30
_LEAST_TIMES = 4
# As 2020, and as 2020 [YR2020].
_YEAR = re.compile(r"(1[89]\d\d|20\d\d)(?: \[\w+\])?", re.ASCII)


def reshaped(grid: Grid) -> tuple[bytes, str] | None:
    """The text, and what the table was. None if it has a row for each time already."""
    for index in range(min(len(grid) - 1, _LINES_SEARCHED)):
        cells = grid.row(index)
        if len(cells) < _LEAST_TIMES:
            continue
        if (periods := _period_columns(cells)) and (text := _unfolded(grid, index, periods)):
            return text, "a table with a row for each year"
        times = _time_columns(cells)
        if len(times) >= _LEAST_TIMES and 2 * len(times) > sum(map(bool, cells)):
            text = _turned(grid, index, times)
            return (text, "a table with its times along the header") if text else None
    return None


def _time_columns(cells: list[str]) -> dict[int, str]:
    years = {i: match[1] for i, cell in enumerate(cells) if (match := _YEAR.fullmatch(cell))}
    if {int(second) - int(first) for first, second in pairwise(years.values())} in ({1}, {-1}) and 0 not in years:
        return years
    return {i: cell for i, cell in enumerate(cells) if kind_of(cell) is Kind.DATE}


def _turned(grid: Grid, header: int, times: dict[int, str]) -> bytes | None:
    below = grid.row(header + 1)
    if any(kind_of(cell) is Kind.DATE for cell in below) or len(_time_columns(below)) > 1:
        return None
    first = min(times)
    rows = [row for row in map(grid.row, range(header + 1, len(grid))) if len(row) > max(times)]
    times = _value_columns(times, rows)
    rows = [row for row in rows if len(row) > max(times) and any(kind_of(row[i]) is Kind.NUMBER for i in times)]
    if not rows:
        return None
    for above, row in pairwise(rows):  # A merged cell has its text in its first row only.
        blank = next((i for i in range(first) if row[i]), 0)
        row[:blank] = above[:blank]
    naming = [i for i in range(first) if len({row[i] for row in rows}) > 1] or list(range(first))[:1]
    # As few of the cells in front as tell the rows apart.
    kept: list[int] = []
    for i in naming[:8]:
        if not kept or _distinct(rows, [*kept, i]) > _distinct(rows, kept):
            kept.append(i)
    names = [" ".join(row[i] for i in kept) for row in rows]
    return as_text([["date", *names], *([time, *(row[i] for row in rows)] for i, time in times.items())])


def _distinct(rows: list[list[str]], columns: list[int]) -> int:
    return len({tuple(row[i] for i in columns) for row in rows})


def _value_columns(times: dict[int, str], rows: list[list[str]]) -> dict[int, str]:
    """Where each time heads several columns, such as a flag and a value, the one of them that holds the numbers."""
    span = min(after - before for before, after in pairwise(times))

    def numbers(shift: int) -> int:
        places = [i + shift for i in times]
        return sum(kind_of(row[i]) is Kind.NUMBER for row in rows[:_LINES_SEARCHED] for i in places if i < len(row))

    counts = [numbers(shift) for shift in range(span)]
    shift = next(shift for shift, count in enumerate(counts) if 2 * count >= max(counts))
    return {i + shift: time for i, time in times.items()}


def _period_columns(cells: list[str]) -> dict[int, str]:
    """January to December, or the four quarters, right after the first column."""
    words = [letters(cell[:20]) for cell in cells[1:13]]
    if len(words) == 12 and all(month_number(word) == month for month, word in enumerate(words, 1)):
        return {month: f"-{month:02}" for month in range(1, 13)}
    if all(re.fullmatch(rf"(q|t|qtr|quarter){n}", word) for n, word in zip("1234", [*words, ""], strict=False)):
        return {quarter: f"Q{quarter}" for quarter in range(1, 5)}
    return {}


def _unfolded(grid: Grid, header: int, periods: dict[int, str]) -> bytes | None:
    rows = [row for row in map(grid.row, range(header + 1, len(grid))) if _YEAR.fullmatch(row[0])]
    values = [[row[0][:4] + period, row[i]] for row in rows for i, period in periods.items() if i < len(row)]
    return as_text([["date", "value"], *values]) if values else None
