"""Putting each trade into its bar, in compiled code.

A trade is judged by its values, then by its time. Only a time that is believed moves event time. One that is far
ahead of the partition's is doubted: its bar is opened, but no clock moves until the series' next trade follows on
from it. So one mistyped time closes nothing, and the first trade of a morning is not lost.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, inlined, kernel, lean_kernel
from tailcast.streamer.core.observations import ENDS
from tailcast.streamer.core.times import DAY, FIRST_TIME, MINUTE, NO_TIME
from tailcast.streamer.engine import verdicts
from tailcast.streamer.engine.bars.closing import ClosedBars, close_oldest, close_through, deadline, move_bar
from tailcast.streamer.engine.bars.state import BARS_OPEN, BARS_OPENED, EVENT_TIME, NEXT_DEADLINE, PACE, OpenBars
from tailcast.streamer.engine.transforms import LEVEL, apply_transform, needs_positive

FIRST, HIGHEST, LOWEST, LAST = range(4)
"""How a bar's field is made from its trades."""

# What becomes of a trade that is not rejected. A rejection's verdict is one of `verdicts`, and is positive.
TAKEN, MISSING, COVERED, LATE, SHUT, FILTERED = range(0, -6, -1)

_BELIEVED_LEAP = 30 * MINUTE


class BarRules(NamedTuple):
    """What the settings say of bars."""

    grace: int
    max_gap: int
    transforms: Ints  # by price
    max_steps: Floats
    sources: Ints  # for each field of a bar, its column among a trade's values
    ways: Ints  # and how it is made
    is_history: bool  # A history leaves the partition's clock alone.


class Trades(NamedTuple):
    """A batch of trades, with what becomes of each."""

    slot: Ints
    time: Ints
    received: Ints
    end: Ints  # of its bar; NO_TIME outside trading hours
    values: Floats  # the prices come first
    verdict: Ints  # FILTERED or TAKEN, until it is judged
    culprit: Ints  # the price that was refused
    after: Ints  # the time that a rejected time was judged against
    withdrawn: Ints  # the doubted time, if any, that this trade has shown to be mistyped


@kernel
def take_trades(trades: Trades, start: int, rules: BarRules, bars: OpenBars, clock: Ints, out: ClosedBars) -> int:
    """Take the rows from `start` on. Stop at one that restates or retires a series, and return its place."""
    for i in range(start, len(trades.slot)):
        s = trades.slot[i]
        if trades.time[i] == NO_TIME:
            while trades.values[i, 0] == ENDS and bars.held[s] and bars.ends[s, 0] + rules.grace <= clock[EVENT_TIME]:
                close_oldest(s, bars, clock, out)  # These were published before the restatement.
            return i
        trades.verdict[i] = _judge(i, trades, rules, bars, clock)
        if trades.verdict[i] > 0:
            continue
        is_doubted = _move_clocks(i, trades, rules, bars, clock)
        if not rules.is_history and clock[EVENT_TIME] >= clock[NEXT_DEADLINE]:
            close_through(clock[EVENT_TIME], rules.grace, bars, clock, out)
        if trades.verdict[i] == TAKEN:
            trades.verdict[i] = _put(i, is_doubted, trades, rules, bars, clock, out)
        while bars.held[s] and bars.ends[s, 0] + rules.grace <= bars.latest[s]:
            close_oldest(s, bars, clock, out)
        if bars.held[s] and not rules.is_history:
            clock[NEXT_DEADLINE] = min(clock[NEXT_DEADLINE], deadline(bars.ends[s, 0], bars.lag[s], rules.grace))
    return len(trades.slot)


@inlined
def _judge(i: int, trades: Trades, rules: BarRules, bars: OpenBars, clock: Ints) -> int:
    s, t = trades.slot[i], trades.time[i]
    if t < FIRST_TIME:
        return verdicts.UNDATED
    if trades.received[i] != NO_TIME and t - trades.received[i] > verdicts.AHEAD_OF_BROKER:
        return verdicts.FUTURE
    known = max(bars.latest[s], bars.doubted[s], NO_TIME if rules.is_history else clock[EVENT_TIME])
    if known != NO_TIME and t - known > _BELIEVED_LEAP and not _is_live(t, trades.received[i]):
        is_busy = not rules.is_history and clock[PACE] < _BELIEVED_LEAP and t - known < 366 * DAY
        is_wrong = t - known > rules.max_gap or (is_busy and verdicts.has_mistyped_day(known, t, 10 * MINUTE))
        if is_wrong and not (bars.leap[s] != NO_TIME and -_BELIEVED_LEAP <= t - bars.leap[s] <= rules.max_gap):
            bars.leap[s], trades.after[i] = t, known
            return verdicts.GAP
    bars.leap[s] = NO_TIME
    if trades.verdict[i] == FILTERED:
        return FILTERED
    if trades.end[i] == NO_TIME:
        return SHUT
    if trades.end[i] <= bars.closed_until[s]:
        return COVERED if trades.end[i] <= bars.covered_until[s] else LATE
    return _judge_prices(i, trades, rules, bars)


@inlined
def _judge_prices(i: int, trades: Trades, rules: BarRules, bars: OpenBars) -> int:
    s, verdict = trades.slot[i], MISSING
    for j in range(len(rules.transforms)):
        price, transform = trades.values[i, j], rules.transforms[j]
        trades.culprit[i] = j
        if needs_positive(transform) and price <= 0:
            return verdicts.NOT_POSITIVE
        limit = rules.max_steps[j]
        if (
            limit < np.inf
            and _move(transform, price, bars.prices[s, j]) > limit
            and not _move(transform, price, bars.jumped_to[s, j]) <= limit
        ):
            bars.jumped_to[s, j] = price
            return verdicts.JUMP
        verdict = verdict if np.isnan(price) else TAKEN
    for j in range(len(rules.transforms)):
        if not np.isnan(trades.values[i, j]):
            bars.prices[s, j], bars.jumped_to[s, j] = trades.values[i, j], np.nan
    return verdict


@lean_kernel
def _move(transform: int, price: float, before: float) -> float:
    return abs(price - before if transform == LEVEL else apply_transform(transform, price, before, 0))


@inlined
def _is_live(time: int, received: int) -> bool:
    """A time that agrees with the message's own Kafka timestamp needs no other witness."""
    return received != NO_TIME and abs(time - received) <= _BELIEVED_LEAP


@inlined
def _move_clocks(i: int, trades: Trades, rules: BarRules, bars: OpenBars, clock: Ints) -> bool:
    """Return whether the trade's time is doubted."""
    s, t = trades.slot[i], trades.time[i]
    if rules.is_history:
        bars.latest[s] = max(bars.latest[s], t)
        return False
    if bars.doubted[s] != NO_TIME:
        if max(t, clock[EVENT_TIME]) >= bars.doubted[s] - _BELIEVED_LEAP:
            _believe(s, bars.doubted[s], rules.grace, bars, clock)
        elif trades.verdict[i] in (LATE, COVERED):  # A straggler is no witness against it.
            return False
        else:
            trades.withdrawn[i] = bars.doubted[s]
            if bars.held[s] and bars.ends[s, bars.held[s] - 1] == bars.doubted_end[s]:
                bars.held[s] -= 1
                clock[BARS_OPEN] -= 1
        bars.doubted[s] = bars.doubted_end[s] = NO_TIME
    if max(bars.latest[s], clock[EVENT_TIME]) < t - _BELIEVED_LEAP and not _is_live(t, trades.received[i]):
        bars.doubted[s], bars.doubted_at[s] = t, clock[EVENT_TIME]
        return True
    _believe(s, t, rules.grace, bars, clock)
    return False


@inlined
def _believe(s: int, time: int, grace: int, bars: OpenBars, clock: Ints) -> None:
    if time > clock[EVENT_TIME]:
        if clock[EVENT_TIME] != NO_TIME:
            clock[PACE] = time - clock[EVENT_TIME]
        clock[EVENT_TIME] = time
    bars.latest[s] = max(bars.latest[s], time)
    if time == bars.latest[s] or bars.lag[s]:
        lag = clock[EVENT_TIME] - bars.latest[s]
        bars.lag[s] = lag if lag > grace else 0


@inlined
def _put(
    i: int, is_doubted: bool, trades: Trades, rules: BarRules, bars: OpenBars, clock: Ints, out: ClosedBars
) -> int:
    s, t, end = trades.slot[i], trades.time[i], trades.end[i]
    k = bars.held[s]
    while k > 0 and bars.ends[s, k - 1] >= end:
        k -= 1
    if k == bars.held[s] or bars.ends[s, k] != end:
        if bars.held[s] == bars.ends.shape[1] and k > 0:
            close_oldest(s, bars, clock, out)
            k -= 1
        if bars.held[s] == bars.ends.shape[1] or end <= bars.closed_until[s]:
            return LATE
        _open(s, k, end, bars, clock)
        if is_doubted:
            bars.doubted_end[s] = end
    for j in range(len(rules.sources)):
        value, held, way = trades.values[i, rules.sources[j]], bars.values[s, k, j], rules.ways[j]
        if not np.isnan(value) and (
            np.isnan(held)
            or (way == LAST and t >= bars.times[s, k, j])
            or (way == FIRST and t < bars.times[s, k, j])
            or (way == HIGHEST and value > held)
            or (way == LOWEST and value < held)
        ):
            bars.values[s, k, j], bars.times[s, k, j] = value, t
    return TAKEN


@lean_kernel
def _open(s: int, k: int, end: int, bars: OpenBars, clock: Ints) -> None:
    for later in range(bars.held[s], k, -1):
        move_bar(s, later - 1, later, bars)
    bars.ends[s, k], bars.serials[s, k] = end, clock[BARS_OPENED]
    for j in range(bars.values.shape[2]):
        bars.values[s, k, j] = np.nan
    bars.held[s] += 1
    clock[BARS_OPENED] += 1
    clock[BARS_OPEN] += 1
