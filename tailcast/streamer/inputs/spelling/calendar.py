"""From years, months, days and local clocks to times, for whole arrays. What does not exist is NO_TIME."""

from functools import cache

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.inputs.times import DAY, NO_TIME

SECOND = 1_000_000
_ZONED_YEARS = np.array(["1700", "2250"], "datetime64[us]").view(np.int64)


@cache
def _month_starts() -> Ints:
    """In days since 1970, from the year 0 on."""
    return np.arange(-1970 * 12, (10_001 - 1970) * 12).astype("datetime64[M]").astype("datetime64[D]").view(np.int64)


def only(valid: Flags, times: Ints) -> Ints:
    return np.where(valid, times, NO_TIME)


def dates(year: Ints, month: Ints | int, day: Ints | int) -> Ints:
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    index = (12 * year + month - 1) * valid
    days = _month_starts()[index] + day - 1
    return only(valid & (days < _month_starts()[index + 1]), days * DAY)


def mondays(year: Ints, week: Ints) -> Ints:
    """Of ISO weeks. The first is the one that holds 4 January."""
    fourth = dates(year, 1, 4)
    monday = fourth + (7 * (week - 1) - (fourth // DAY + 3) % 7) * DAY
    return only((fourth != NO_TIME) & (week >= 1) & (monday + 3 * DAY <= dates(year, 12, 31)), monday)


def at_clock(days: Ints, hour: Ints | int, minute: Ints | int, second: Ints | int) -> Ints:
    seconds = np.asarray((hour * 60 + minute) * 60 + second)
    return only((days != NO_TIME) & (minute < 60) & (second < 60) & (seconds <= 86_400), days + seconds * SECOND)


def full_years(short: Ints, first_year: int) -> Ints:
    return first_year + (short - first_year) % 100


def from_local(times: Ints, zone: str) -> Ints:
    """A clock time that the zone skips or shows twice has no one answer."""
    from zoneinfo import ZoneInfo

    import pandas as pd

    local = pd.DatetimeIndex(only((times > _ZONED_YEARS[0]) & (times < _ZONED_YEARS[1]), times).view("datetime64[us]"))
    return np.array(local.tz_localize(ZoneInfo(zone), ambiguous="NaT", nonexistent="NaT").as_unit("us").asi8)
