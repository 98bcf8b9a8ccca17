"""What `exchange_calendars` knows of an exchange."""

import threading
from functools import cache
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.core.zones import to_local

_YEARS = range(1970, 2200)
_LIBRARY_LOCK = threading.Lock()  # Its calendars share caches, and pipelines have a thread each.

Periods = list[tuple[int, int]]
"""The start and end of each period of trading in one day."""


def calendar_timezone(name: str) -> str:
    return usual_hours(name)[0]


@cache
def year_schedule(name: str, year: int) -> Ints:
    """Empty if the library does not cover the whole year."""
    import exchange_calendars

    try:
        if year in _YEARS:
            with _LIBRARY_LOCK:
                return _rows(exchange_calendars.get_calendar(name, start=f"{year}-01-01", end=f"{year}-12-31"))
    except ValueError:
        pass
    return np.empty((0, 3), np.int64)


@cache
def usual_hours(name: str) -> tuple[str, Periods]:
    """The exchange's zone, and its commonest hours in a fixed recent year, from local midnight."""
    import exchange_calendars

    with _LIBRARY_LOCK:
        calendar = exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-12-31")
    zone, rows = str(calendar.tz), _rows(calendar)
    clocks = np.column_stack([to_local(rows[:, k], zone) - rows[:, 0] * DAY for k in (1, 2)])
    periods, counts = np.unique(clocks, axis=0, return_counts=True)
    return zone, [(start, end) for start, end in periods[counts > counts.max() / 2].tolist()]


def _rows(calendar: Any) -> Ints:
    table = calendar.schedule
    days = table.index.as_unit("us").asi8 // DAY
    edges = [table[name].dt.as_unit("us").array.asi8 for name in ("open", "break_start", "break_end", "close")]
    rows = []
    for day, start, pause, resume, end in np.column_stack([days, *edges]).tolist():
        rows += [(day, start, end)] if pause == NO_TIME else [(day, start, pause), (day, resume, end)]
    return np.array(rows, np.int64).reshape(-1, 3)
