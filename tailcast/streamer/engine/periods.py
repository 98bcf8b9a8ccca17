"""Periods that are dated by their first day, as FRED dates them and as `2008Q4` is read."""

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.times import DAY, FIRST_TIME


def period_ends(times: Ints, neighbours: Ints) -> tuple[Ints, Ints]:
    """The last day of each time's period, and of its neighbour's. Any other time stays as it is.

    A time starts a period if it and its neighbour in the series are both the first of a month. The months between
    them, and the month itself, say whether that is a year, a quarter or a month.
    """
    at = np.flatnonzero(_is_first_of_month(times) & _is_first_of_month(neighbours))
    if not len(at):
        return times, neighbours
    month, other = _months(times[at]), _months(neighbours[at])
    lengths = np.select([(month % n == 0) & (other % n == 0) for n in (12, 3)], [12, 3], 1)
    ends, others = times.copy(), neighbours.copy()
    for found, start in ((ends, month), (others, other)):
        found[at] = (start + lengths).astype("datetime64[M]").astype("datetime64[us]").view(np.int64) - DAY
    return ends, others


def _months(times: Ints) -> Ints:
    return times.astype("datetime64[us]").astype("datetime64[M]").view(np.int64)


def _is_first_of_month(times: Ints) -> Flags:
    found = (times % DAY == 0) & (times >= FIRST_TIME)
    dates = times[found]
    found[found] = _months(dates) != _months(dates - DAY)
    return found
