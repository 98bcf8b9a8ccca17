"""From years, months, days and local clocks to times, for whole arrays. What does not exist is NO_TIME."""

from functools import cache

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints, lean_kernel
from tailcast.streamer.core.times import DAY, NO_TIME

SECOND = 1_000_000
_ZONED_YEARS = np.array(["1700", "2250"], "datetime64[us]").view(np.int64)


@cache
def _month_starts() -> Ints:
    """In days since 1970, from the year 0 on."""
    return np.arange(-1970 * 12, (10_001 - 1970) * 12).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def only(valid: Flags, times: Ints) -> Ints:
    return np.where(valid, times, NO_TIME)


def dates(year: Ints, month: Ints | int, day: Ints | int) -> Ints:
    times = np.empty(len(year), np.int64)
    _dates(year, _each(month, year), _each(day, year), _month_starts(), times)
    return times


def mondays(year: Ints, week: Ints) -> Ints:
    """Of ISO weeks. The first is the one that holds 4 January."""
    fourth = dates(year, 1, 4)
    monday = fourth + (7 * (week - 1) - (fourth // DAY + 3) % 7) * DAY
    return only((fourth != NO_TIME) & (week >= 1) & (monday + 3 * DAY <= dates(year, 12, 31)), monday)


def at_clock(days: Ints, hour: Ints | int, minute: Ints | int, second: Ints | int) -> Ints:
    times = np.empty(len(days), np.int64)
    _at_clock(days, _each(hour, days), _each(minute, days), _each(second, days), times)
    return times


def _each(part: Ints | int, like: Ints) -> Ints:
    return np.full(len(like), part) if isinstance(part, int) else part


@lean_kernel
def _dates(year: Ints, month: Ints, day: Ints, month_starts: Ints, times: Ints) -> None:
    for i in range(len(times)):
        times[i] = NO_TIME
        if 1 <= year[i] <= 9999 and 1 <= month[i] <= 12:
            first = np.uint64(12 * year[i] + month[i] - 1)
            if 1 <= day[i] <= month_starts[first + np.uint64(1)] - month_starts[first]:
                times[i] = (month_starts[first] + day[i] - 1) * DAY


@lean_kernel
def _at_clock(days: Ints, hour: Ints, minute: Ints, second: Ints, times: Ints) -> None:
    for i in range(len(times)):
        seconds = (hour[i] * 60 + minute[i]) * 60 + second[i]
        exists = (days[i] != NO_TIME) & (minute[i] < 60) & (second[i] < 60) & (seconds <= 86_400)
        times[i] = days[i] + seconds * SECOND if exists else NO_TIME


def full_years(short: Ints, first_year: int) -> Ints:
    return first_year + (short - first_year) % 100


def from_local(times: Ints, zone: str) -> Ints:
    """A clock time that the zone skips or shows twice has no one answer."""
    from zoneinfo import ZoneInfo

    import pandas as pd

    local = pd.DatetimeIndex(only((times > _ZONED_YEARS[0]) & (times < _ZONED_YEARS[1]), times).view("datetime64[us]"))
    return np.array(local.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT").as_unit("us").asi8)
