"""Records that act on a series: `_adjust` and `_retire`."""

import math
from collections.abc import Iterator
from itertools import repeat
from operator import contains

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.observations import ADJUST, RETIRE, RETIREMENT
from tailcast.streamer.decoding.formats import DelimitedRows, JsonRows, Rows
from tailcast.streamer.decoding.parsing.numbers import NumberFormat

_LARGEST_FACTOR = 1e9


def find_controls(rows: Rows, decimal: str | None) -> Iterator[tuple[int, float | str]]:
    """Each such row, with its value for `Observations.control`, or with the reason why it cannot be read."""
    if _has_field(rows, ADJUST):
        factors = rows.numbers(ADJUST, NumberFormat(decimal)).tolist()
        for row, text in enumerate(rows.cells(ADJUST).texts()):
            if 1 / _LARGEST_FACTOR <= factors[row] <= _LARGEST_FACTOR:
                if factors[row] != 1 or isinstance(rows, JsonRows):  # A file's column may hold 1 on every other row.
                    yield row, factors[row]
            elif text and not math.isnan(factors[row]):
                yield row, f"{ADJUST}: {brief(text)} is not a positive factor, such as 0.25 for a 4-for-1 split"
    if _has_field(rows, RETIRE):
        for row, text in enumerate(rows.cells(RETIRE).texts()):
            if text.lower() == "true":
                yield row, RETIREMENT
            elif text.lower() not in ("", "false"):
                yield row, f"{RETIRE}: {brief(text)} is neither true nor false"


def _has_field(rows: Rows, field: str) -> bool:
    if isinstance(rows, DelimitedRows):
        return field in rows.columns
    return any(map(contains, rows.objects, repeat(field)))
