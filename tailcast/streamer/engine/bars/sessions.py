"""When a market is open, and so which bar a time belongs to."""

from functools import lru_cache

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.times import DAY, FIRST_TIME, LAST_TIME, MINUTE, NO_TIME, microseconds
from tailcast.streamer.core.zones import from_local, to_local
from tailcast.streamer.engine.bars.calendars import TradingCalendar
from tailcast.streamer.engine.bars.exchanges import Periods
from tailcast.streamer.engine.bars.settings import BarSettings, parse_hours

_LONGEST_CLOSURE_DAYS = 20
UNKNOWN = -1


class Sessions:
    """Cuts each period of trading into bars, counted from its start. Its last bar may be short."""

    def __init__(self, settings: BarSettings, timezone: str | None) -> None:
        self.calendar = TradingCalendar(settings.calendar) if settings.calendar else None
        self._every, self._zone = microseconds(settings.every), timezone
        self._shuts = bool(settings.hours or settings.calendar)
        self._hours = parse_hours(settings.hours or "00:00-24:00")
        self._periods = lru_cache(maxsize=4096)(self._periods_of)

    def bar_ends(self, times: Ints) -> Ints:
        """The end of each time's bar, or NO_TIME while the market is shut."""
        starts, ends, day_ends = self._around(times, days_after=1)
        at = np.searchsorted(starts, times, side="right") - 1
        is_open = (times < ends[at]) & (times >= FIRST_TIME)
        if self._every == DAY:
            return np.where(is_open, day_ends[at], NO_TIME)
        into = np.where(is_open, times, starts[at]) - starts[at]
        return np.where(is_open, np.minimum(starts[at] + (into // self._every + 1) * self._every, ends[at]), NO_TIME)

    def as_last_moments(self, stamps: Ints) -> Ints:
        """For finer bars that are stamped with their end, a time inside each. An opening price keeps its own."""
        moments = np.where(stamps == NO_TIME, stamps, stamps - 1)
        return np.where(self.bar_ends(moments) == NO_TIME, stamps, moments)

    def closing_moments(self, dates: Ints) -> Ints:
        """The last moment of trading on each date, or the date itself if there was none."""
        periods = (self._periods(day) for day in (dates // DAY).tolist())
        return np.array([own[-1][1] - 1 if own else date for own, date in zip(periods, dates, strict=True)], np.int64)

    def pauses(self, bar_ends: Ints) -> Ints:
        """After a period's last bar, the time until the next bar ends. After any other, 0. Without hours, UNKNOWN."""
        if not self._shuts:
            return np.full(len(bar_ends), UNKNOWN)
        starts, ends, _ = self._around(bar_ends, days_after=_LONGEST_CLOSURE_DAYS if self.calendar else 2)
        at = np.searchsorted(starts, bar_ends) - 1
        reopens = starts[np.minimum(at + 1, len(starts) - 1)]
        return np.where(bar_ends == ends[at], np.maximum(reopens + self._every - bar_ends, 0), 0)

    def closure_after(self, bar_end: int) -> int:
        """How long no bar is due. Hours alone name no days, so a Friday is taken to be followed by a weekend."""
        pause = max(int(self.pauses(np.array([bar_end]))[0]), 0)
        is_friday = (int(to_local(np.array([bar_end - 1]), self._zone)[0]) // DAY + 3) % 7 == 4
        return pause + 2 * DAY * bool(pause and is_friday and not self.calendar)

    def ends_period(self, bar_end: Ints) -> bool:
        """Whether the market shuts when this one bar ends."""
        return self._shuts and bar_end[0] in self._around(bar_end, days_after=1)[1]

    def _around(self, times: Ints, days_after: int) -> Ints:
        """The starts and ends of the periods near these times, and the end of each one's day."""
        days = np.clip(times, FIRST_TIME, LAST_TIME) // DAY
        if len(days) and days.max() - days.min() < 3:
            distinct = list(range(days.min(), days.max() + 1))
        else:
            distinct = np.unique(days).tolist()
        rows = [(NO_TIME, NO_TIME, NO_TIME)]  # So that every time has a period that starts before it.
        for day in sorted({day + shift for day in distinct for shift in range(-1, days_after + 1)}):
            periods = self._periods(day)
            rows += [(start, end, periods[-1][1]) for start, end in periods]
        return np.array(rows, np.int64).T

    def _periods_of(self, day: int) -> Periods:
        if self.calendar:
            return self.calendar.periods(day)
        return [
            (from_local(day * DAY + start * MINUTE, self._zone), from_local(day * DAY + end * MINUTE, self._zone))
            for start, end in self._hours
        ]
