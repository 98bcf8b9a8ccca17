"""How often a series is observed, and where it has gaps."""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.times import DAY, is_numbered

_PERIODS = {
    "weekly": (7, 7),
    "monthly": (28, 31),
    "quarterly": (89, 92),
    "half-yearly": (181, 184),
    "annual": (364, 366),
}
_UNITS = {"day": DAY, "hour": DAY // 24, "minute": 60_000_000, "second": 1_000_000, "millisecond": 1000}
# Easter closes many markets from Thursday night to Tuesday morning.
_LONGEST_WEEKEND = 5.5 * DAY


class Spacing(NamedTuple):
    """A series' frequency in words, and its gaps."""

    frequency: str
    gaps: Ints  # the rows that a gap follows, the longest first


def find_spacing(time: Ints) -> Spacing:
    steps = np.diff(time)
    if not steps.any():
        return Spacing("", np.empty(0, np.int64))
    usual = int(np.quantile(steps[steps > 0], 0.5, method="lower"))
    frequency, longest = f"every {duration(usual)}".replace("every 1 ", "every "), 1.5 * usual
    if is_numbered(int(time[0])):
        frequency = "numbered"
    elif (np.abs(steps[steps > 0] - usual) <= usual / 4).mean() < 0.5:
        frequency, longest = f"irregular, about {frequency}", 30 * usual
    elif abs(usual - DAY) <= DAY // 24:
        # Whichever two days are the weekend here, in UTC.
        weekdays = np.sort(np.bincount(time // DAY % 7, minlength=7))
        weekends_off = len(time) > 7 and weekdays[1] <= weekdays[-1] / 4
        frequency, longest = ("daily, on weekdays", _LONGEST_WEEKEND) if weekends_off else ("daily", longest)
    else:
        days = round(usual / DAY)
        frequency = next((name for name, (low, high) in _PERIODS.items() if low <= days <= high), frequency)
    gaps = np.flatnonzero(steps > longest)
    return Spacing(frequency, gaps[np.argsort(-steps[gaps], kind="stable")])


def duration(microseconds: int) -> str:
    unit, size = next(((unit, size) for unit, size in _UNITS.items() if microseconds >= size), ("microsecond", 1))
    count = f"{round(microseconds / size, 1):,g}"
    return f"{count} {unit}{'s' * (count != '1')}"
