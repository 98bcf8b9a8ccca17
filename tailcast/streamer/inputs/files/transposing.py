"""Tables whose times run along the header, with a series to each row."""

from itertools import pairwise

from tailcast.streamer.inputs.files.grid import Grid
from tailcast.streamer.inputs.files.sheets import as_text
from tailcast.streamer.inputs.spelling.kinds import Kind, kind_of

_LINES_SEARCHED = 30
_LEAST_TIMES = 4


def turned_upright(grid: Grid) -> bytes | None:
    """As tab-separated text, or None if the table is upright already."""
    for index in range(min(len(grid) - 1, _LINES_SEARCHED)):
        cells = grid.row(index)
        times = _time_columns(cells)
        if len(times) < _LEAST_TIMES or 2 * len(times) <= sum(map(bool, cells)):
            continue
        if (
            any(kind_of(cell) is Kind.DATE for cell in grid.row(index + 1))
            or len(_time_columns(grid.row(index + 1))) > 1
        ):
            return None
        rows = [row for row in map(grid.row, range(index + 1, len(grid))) if len(row) > times[-1]]
        rows = [row for row in rows if any(kind_of(row[i]) is Kind.NUMBER for i in times)]
        naming = [i for i in range(times[0]) if len({row[i] for row in rows}) > 1][:2] or list(range(times[0]))[:1]
        if naming and len({row[naming[0]] for row in rows}) == len(rows):
            naming = naming[:1]
        names = [" ".join(row[i] for i in naming) for row in rows]
        return as_text([["date", *names], *([cells[i], *(row[i] for row in rows)] for i in times)]) if rows else None
    return None


def _time_columns(cells: list[str]) -> list[int]:
    years = [i for i, cell in enumerate(cells) if len(cell) == 4 and cell.isascii() and cell.isdigit()]
    steps = {int(cells[j]) - int(cells[i]) for i, j in pairwise(years)}
    if steps in ({1}, {-1}) and 1800 <= int(cells[years[0]]) <= 2100 and years[0] > 0:
        return years
    return [i for i, cell in enumerate(cells) if kind_of(cell) is Kind.DATE]
