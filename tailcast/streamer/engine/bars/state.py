"""What the bars stage remembers: each series' open bars, and the partition's event time."""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.stage import Counters

NEVER = 2**62

# The places in the partition's clock.
EVENT_TIME, PACE, NEXT_DEADLINE, BARS_OPENED, BARS_OPEN = range(5)


class OpenBars(NamedTuple):
    """Each series' open bars, oldest first, and its own clock."""

    held: Ints  # how many are open
    ends: Ints  # (series, bars)
    serials: Ints  # the order in which the partition opened them
    values: Floats  # (series, bars, fields)
    times: Ints  # of the trade that each value came from
    closed_until: Ints  # the end of the last bar that was passed on
    covered_until: Ints  # the end of the last bar of its history
    latest: Ints  # its own event time
    lag: Ints  # how far that was behind the partition's, if by more than the grace period
    doubted: Ints  # a time far ahead, which moves no clock until the next trade confirms it
    doubted_at: Ints  # the partition's event time when that trade came
    doubted_end: Ints  # the bar that only that trade is in
    leap: Ints  # a rejected time that the next trade may confirm
    prices: Floats  # the latest, for `max_step`
    jumped_to: Floats  # rejected prices that the next trade may confirm


def open_bars_table(bars: int, fields: int, prices: int) -> SlotTable:
    times = dict.fromkeys(("closed_until", "covered_until", "latest", "doubted", "doubted_at", "doubted_end"), NO_TIME)
    return SlotTable(
        times
        | {
            "held": 0,
            "ends": np.zeros(bars, np.int64),
            "serials": np.zeros(bars, np.int64),
            "values": np.zeros((bars, fields)),
            "times": np.zeros((bars, fields), np.int64),
            "lag": 0,
            "leap": NO_TIME,
            "prices": np.full(prices, np.nan),
            "jumped_to": np.full(prices, np.nan),
        }
    )


def partition_clock() -> Counters:
    return Counters([NO_TIME, NEVER, NEVER, 0, 0])
