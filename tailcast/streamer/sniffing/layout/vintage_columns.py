"""Tables with a column for each vintage, as the Philadelphia Fed and ALFRED publish them."""

import re
from collections.abc import Sequence
from datetime import date

from tailcast.streamer.decoding.grid import Grid
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.sniffing.layout.sheets import as_text

_LINES_SEARCHED = 30
# GDPC1_19911204, ROUTPUT65Q4 and ROUTPUT65M11.
_DAY = re.compile(r"(.+)_((?:19|20)\d\d)(\d\d)(\d\d)", re.ASCII)
_PERIOD = re.compile(r"(.*[A-Za-z].*?)(\d\d)(?:Q([1-4])|M(1[0-2]|0?[1-9]))", re.ASCII)
_FIRST_YEAR = 1950


def by_vintage(grid: Grid, wanted: Sequence[str]) -> bytes | None:
    """As a table of `vintage`, `date` and the value. None for any other table, or if one of its columns is wanted."""
    for index in range(min(len(grid) - 1, _LINES_SEARCHED)):
        cells = grid.row(index)
        columns = {place: found for place, cell in enumerate(cells) if place and (found := _vintage(cell))}
        names = {name for name, _ in columns.values()}
        if len(columns) < max(sum(map(bool, cells)) - 1, 2) or len(names) > 1:
            continue
        if any(cells[place].casefold() == name.casefold() for place in columns for name in wanted):
            return None
        rows = list(map(grid.row, range(index + 1, len(grid))))
        values = [
            [vintage, row[0], row[place]]
            for place, (_, vintage) in columns.items()
            for row in rows
            if place < len(row) and row[place] and kind_of(row[place]) is not Kind.MISSING
        ]
        return as_text([["vintage", "date", *names], *values])
    return None


def _vintage(cell: str) -> tuple[str, str] | None:
    """The series' name, and the day. The Philadelphia Fed takes its vintages in the middle of a quarter or month."""
    try:
        if found := _DAY.fullmatch(cell[:100]):
            return found[1], date(*map(int, found.groups()[1:])).isoformat()
    except ValueError:
        return None
    if found := _PERIOD.fullmatch(cell[:100]):
        year = _FIRST_YEAR + (int(found[2]) - _FIRST_YEAR) % 100
        return found[1], date(year, int(found[4] or 3 * int(found[3]) - 1), 15).isoformat()
    return None
