"""When a bar is complete, and passing it on.

A bar closes when its own series' time has passed its end by the grace period. It also closes when the partition's
event time has, so that a quiet series is not left waiting. For a series that lags its partition, as in a backfill,
that deadline is later by its lag.
"""

import heapq
from typing import NamedTuple

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.streamer.core.times import NO_TIME, SECOND
from tailcast.streamer.engine.bars.state import BARS_OPEN, EVENT_TIME, NEVER, NEXT_DEADLINE, OpenBars


class ClosedBars(NamedTuple):
    """Room for the bars that one call closes, in order."""

    used: Ints  # one number: how many rows are filled
    slot: Ints
    time: Ints
    values: Floats


@lean_kernel
def deadline(end: int, lag: int, grace: int) -> int:
    """A lagging bar's is rounded up to a second, since each distinct deadline costs a pass over all series."""
    return end + grace if lag == 0 else -(-(end + grace + lag) // SECOND) * SECOND


@lean_kernel
def close_oldest(s: int, bars: OpenBars, clock: Ints, out: ClosedBars) -> None:
    row = out.used[0]
    out.used[0] += 1
    out.slot[row] = s
    out.time[row] = bars.closed_until[s] = bars.ends[s, 0]
    for j in range(out.values.shape[1]):
        out.values[row, j] = bars.values[s, 0, j]
    if bars.doubted_end[s] == bars.ends[s, 0]:
        bars.latest[s] = max(bars.latest[s], bars.doubted[s])
        bars.doubted[s] = bars.doubted_end[s] = NO_TIME
    for k in range(1, bars.held[s]):
        move_bar(s, k, k - 1, bars)
    bars.held[s] -= 1
    clock[BARS_OPEN] -= 1


@lean_kernel
def move_bar(s: int, source: int, place: int, bars: OpenBars) -> None:
    bars.ends[s, place] = bars.ends[s, source]
    bars.serials[s, place] = bars.serials[s, source]
    for j in range(bars.values.shape[2]):
        bars.values[s, place, j] = bars.values[s, source, j]
        bars.times[s, place, j] = bars.times[s, source, j]


@kernel
def close_through(time: int, grace: int, bars: OpenBars, clock: Ints, out: ClosedBars) -> None:
    """Close every bar whose deadline has come: the earliest end first, and of equal ends the first opened."""
    due = []
    clock[NEXT_DEADLINE] = NEVER
    for s in range(len(bars.held)):
        for k in range(bars.held[s]):
            when = deadline(bars.ends[s, k], bars.lag[s], grace)
            if when <= time:
                due.append((bars.ends[s, k], bars.serials[s, k], s))
            else:
                clock[NEXT_DEADLINE] = min(clock[NEXT_DEADLINE], when)
    heapq.heapify(due)
    while due:
        close_oldest(heapq.heappop(due)[2], bars, clock, out)


@lean_kernel
def next_mark(grace: int, bars: OpenBars, clock: Ints) -> tuple[int, int]:
    """The deadline that a silence would reach first, and how long that silence is. NEVER if no bar is open."""
    soonest, silence = NEVER, NEVER
    for s in range(len(bars.held)):
        if bars.held[s]:
            when, now = deadline(bars.ends[s, 0], bars.lag[s], grace), clock[EVENT_TIME]
            if bars.doubted_end[s] == bars.ends[s, 0] and bars.doubted[s] > now:
                # If others have traded since, and are still far behind it, its time was mistyped.
                if bars.doubted_at[s] != now:
                    continue
                now = bars.doubted[s]
            if when - now < silence:
                soonest, silence = when, when - now
    return soonest, silence
