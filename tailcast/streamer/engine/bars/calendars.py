"""An exchange's trading days, from `exchange_calendars`.

Each year's schedule is kept in the state once it has been used, so a later version of that library cannot change
what a recovery replays.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.times import DAY
from tailcast.streamer.core.zones import from_local
from tailcast.streamer.engine.bars.exchanges import Periods, usual_hours, year_schedule
from tailcast.streamer.engine.stage import SharedPart


class TradingCalendar(SharedPart):
    """The periods of trading on each day. Beyond the years that the library knows, every weekday has the usual ones."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._schedule: Ints = np.empty((0, 3), np.int64)  # a day, and the start and end of one of its periods
        self._years: set[int] = set()

    def periods(self, day: int) -> Periods:
        year = 1970 + int(np.datetime64(day, "D").astype("datetime64[Y]").astype(np.int64))
        if year not in self._years and len(rows := year_schedule(self._name, year)):
            self._schedule = np.concatenate([self._schedule, rows])
            self._years.add(year)
        if year in self._years:
            return [(start, end) for _, start, end in self._schedule[self._schedule[:, 0] == day].tolist()]
        zone, usual = usual_hours(self._name)
        is_weekday = (day + 3) % 7 < 5
        return [(from_local(day * DAY + a, zone), from_local(day * DAY + b, zone)) for a, b in usual if is_weekday]

    @property
    def state(self) -> Arrays:
        return {"schedule": self._schedule, "years": np.array(sorted(self._years), np.int64)}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._schedule, self._years = np.array(arrays["schedule"]), set(arrays["years"].tolist())
