"""The intraday profile, after Engle and Sokalska (2012), with the night kept.

A return r spans dt, and the bar length is D. Its slot j is the local time of day at which it starts, and b is its
three-hour block of the week. It is a gap if dt is an hour or more, and over 3 D. With L the discounted mean of |r|
outside gaps, and w triangular over half an hour each way, its scale is

    m[j] = (1 + sum w[i] A[j+i]) / (1 + sum w[i] N[j+i])
    p[j] = (A[j] + 20 m[j]) / (N[j] + 20)
    v[b] = (B[b] + 50) / (M[b] + 50)
    s    = p[j] v[b] sqrt(dt / D)                   within a session
    s    = (G + 3 (dt / D)^(1/3)) / (H + 3)         for each kind of gap: a break, a night or a weekend

After each return, u = min(|r| / L, 6 s). A gap adds u to G. Otherwise u is divided by sqrt(dt / D); A gains u / v and
B gains u / p. N, M and H count. Whether a gap comes next is a vote of what followed that time before.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.numerics.compiled import Floats, Ints, lean_kernel
from tailcast.streamer.core.times import DAY, HOUR, MINUTE

_SLOT, _BLOCK, _WEEK = 5 * MINUTE, 3 * HOUR, 7 * DAY
_SLOTS, _NEIGHBOURS = DAY // _SLOT, 6
SESSION, BREAK, NIGHT, WEEKEND = range(4)
_KINDS = 4
_HALF_LIFE, _LEVEL_HALF_LIFE = 120.0, 5.0  # in days
_SPANS_FOR_LENGTH = 25


class Profile(NamedTuple):
    """What has been learnt of each intraday series. The letters are those of the equations."""

    steps: Ints
    first_spans: Ints
    length: Ints  # D: the median of those
    stretch: Floats  # the recent mean of sqrt(dt / D), which is over 1 where bars go missing
    level: Floats  # L, as a sum and a weight
    by_slot: NDArray[np.float32]  # A and N
    by_block: Floats  # B, M and the day of their last change
    by_gap: Floats  # G and H
    gap_spans: Ints  # of the latest gap of each kind
    reopens: Ints  # the time of day at which it ended
    last_reopen: Ints  # likewise, of the latest night or weekend
    shift: Ints  # added to local times, where the market's clocks have changed and those of the time zone have not
    week_votes: NDArray[np.float32]
    day_votes: NDArray[np.float32]
    issued: Floats  # a ring of the scales and gap shares that recent forecasts were given


def blank_profile(horizons: tuple[int, ...]) -> dict[str, ArrayLike]:
    issued = np.zeros((max(horizons), len(horizons), 2))
    issued[..., 0] = 1.0
    return {
        "steps": 0,
        "first_spans": np.zeros(_SPANS_FOR_LENGTH, np.int64),
        "length": 0,
        "stretch": 1.0,
        "level": np.zeros(2),
        "by_slot": np.zeros((_SLOTS, 2), np.float32),
        "by_block": np.zeros((_WEEK // _BLOCK, 3)),
        "by_gap": np.zeros((_KINDS, 2)),
        "gap_spans": np.zeros(_KINDS, np.int64),
        "reopens": np.full(_KINDS, -1),
        "last_reopen": -1,
        "shift": 0,
        "week_votes": np.zeros((7 * _SLOTS, _KINDS), np.float32),
        "day_votes": np.zeros((_SLOTS, _KINDS), np.float32),
        "issued": issued,
    }


@lean_kernel
def learn(row: int, start: int, end: int, span: int, size: float, bar: int, profile: Profile) -> float:
    """Take a return of absolute `size` between two local times, and give its scale s. `bar` is D, if it is known."""
    _learn_length(row, span, bar, profile)
    start += profile.shift[row]
    kind, ratio = kind_of(span, profile.length[row]), span / profile.length[row]
    level = profile.level[row]
    usual = level[0] / level[1] if level[0] > 0 else 0.0
    decay = 0.5 ** (1 / _HALF_LIFE)
    if kind == SESSION:
        slot, block = start % DAY // _SLOT, start % _WEEK // _BLOCK
        daily, weekly = _daily(row, slot, profile), _weekly(row, block, profile)
        scale = daily * weekly * math.sqrt(ratio)
        if usual > 0:
            u = min(size / usual, 6 * scale) / math.sqrt(ratio)
            _add(profile.by_slot[row, slot], decay ** min(profile.length[row] / _SLOT, 1.0), u / weekly)
            sums = profile.by_block[row, block]
            _add(sums, decay ** max(start / DAY - sums[2], 0.0), u / daily)
            sums[2] = start / DAY
        profile.stretch[row] += 0.02 * (math.sqrt(ratio) - profile.stretch[row])
    else:
        scale = gap_scale(row, kind, span, profile)
        if usual > 0:
            _add(profile.by_gap[row, kind], decay, min(size / usual, 6 * scale))
        _learn_reopening(row, kind, end, span, profile)
    fading = 0.5 ** (span / (_LEVEL_HALF_LIFE * DAY))
    if kind == SESSION:
        _add(level, fading, size)
    elif fading > 1e-3:
        level[0], level[1] = fading * level[0], fading * level[1]
    _cast_vote(profile.week_votes[row, start % _WEEK // _SLOT], 0.7, kind)
    _cast_vote(profile.day_votes[row, start % DAY // _SLOT], 0.9, kind)
    return scale


@lean_kernel
def look_ahead(row: int, now: int, pause: int, horizons: Ints, profile: Profile, found: Floats) -> None:
    """For each horizon, the root mean square of the coming steps' scales, and the share of gaps in its square.

    `pause` is what trading hours say of the next step: its span if it is a gap, 0 if it is not, and less if unknown.
    """
    now += profile.shift[row]
    total, in_gaps, at = 0.0, 0.0, 0
    for step in range(1, horizons[-1] + 1):
        kind = _vote(row, now, profile)
        span = profile.gap_spans[row, kind]
        if step == 1 and pause >= 0:
            by_hours = kind_of(pause, profile.length[row])
            if not (by_hours == NIGHT and kind == WEEKEND):  # Hours alone know nothing of weekends.
                kind, span = by_hours, pause
        if kind == SESSION:
            daily, weekly = _daily(row, now % DAY // _SLOT, profile), _weekly(row, now % _WEEK // _BLOCK, profile)
            total += (daily * weekly * profile.stretch[row]) ** 2
            now += profile.length[row]
        else:
            square = gap_scale(row, kind, span, profile) ** 2
            total, in_gaps = total + square, in_gaps + square
            reopens = profile.reopens[row, kind]
            now += span if reopens < 0 else (reopens - now - 1) % DAY + 1 + 2 * DAY * (kind == WEEKEND)
        if step == horizons[at]:
            found[at, 0], found[at, 1] = math.sqrt(total / step), in_gaps / total
            at += 1


@lean_kernel
def kind_of(span: int, length: int) -> int:
    if span < HOUR or span <= 3 * length:
        return SESSION
    return BREAK if span <= 10 * HOUR else NIGHT if span < DAY else WEEKEND


@lean_kernel
def gap_scale(row: int, kind: int, span: int, profile: Profile) -> float:
    sums, length = profile.by_gap[row], profile.length[row]
    prior, weight = (span / length) ** (1 / 3), 3.0
    if kind == WEEKEND and sums[NIGHT, 1] > 0:  # Where there are nights, a weekend is little more than one.
        night_prior = (profile.gap_spans[row, NIGHT] / length) ** (1 / 3)
        prior, weight = 1.1 * (sums[NIGHT, 0] + 3 * night_prior) / (sums[NIGHT, 1] + 3), 20.0
    return (sums[kind, 0] + weight * prior) / (sums[kind, 1] + weight)


@lean_kernel
def _daily(row: int, slot: int, profile: Profile) -> float:
    sums, total, count = profile.by_slot[row], 1.0, 1.0
    for away in range(1, _NEIGHBOURS + 1):
        weight = 1 - away / (_NEIGHBOURS + 1)
        for other in ((slot - away) % _SLOTS, (slot + away) % _SLOTS):
            total += weight * sums[other, 0]
            count += weight * sums[other, 1]
    return (sums[slot, 0] + 20 * total / count) / (sums[slot, 1] + 20.0)


@lean_kernel
def _weekly(row: int, block: int, profile: Profile) -> float:
    return (profile.by_block[row, block, 0] + 50) / (profile.by_block[row, block, 1] + 50)


@lean_kernel
def _add(sums: NDArray[np.floating], decay: float, value: float) -> None:
    sums[0] = decay * sums[0] + value
    sums[1] = decay * sums[1] + 1


@lean_kernel
def _cast_vote(votes: NDArray[np.float32], discount: float, kind: int) -> None:
    for other in range(_KINDS):
        votes[other] = discount * votes[other] + (other == kind)


@lean_kernel
def _vote(row: int, now: int, profile: Profile) -> int:
    weekly, daily = profile.week_votes[row, now % _WEEK // _SLOT], profile.day_votes[row, now % DAY // _SLOT]
    cast = max(daily[0] + daily[1] + daily[2] + daily[3], 1e-9)
    winner, most = SESSION, 0.0
    for kind in range(_KINDS):
        votes = weekly[kind] + 1.2 * daily[kind] / cast
        if votes > most:
            winner, most = kind, votes
    return winner


@lean_kernel
def _learn_length(row: int, span: int, bar: int, profile: Profile) -> None:
    """The lower median of the first spans, found by counting."""
    seen = profile.steps[row] + 1
    if bar:
        profile.length[row] = bar
    elif seen <= _SPANS_FOR_LENGTH:
        spans = profile.first_spans[row]
        spans[seen - 1] = span
        profile.length[row] = 2**62
        for candidate in spans[:seen]:
            not_above = 0
            for other in spans[:seen]:
                not_above += other <= candidate
            if 2 * not_above >= seen:
                profile.length[row] = min(profile.length[row], candidate)


@lean_kernel
def _learn_reopening(row: int, kind: int, end: int, span: int, profile: Profile) -> None:
    """A market that reopens exactly an hour early or late after a weekend has changed its clocks."""
    reopens = (end + profile.shift[row]) % DAY
    if kind == WEEKEND and profile.last_reopen[row] >= 0:
        moved = (reopens - profile.last_reopen[row] + DAY // 2) % DAY - DAY // 2
        if abs(moved) == HOUR and abs(profile.shift[row] - moved) <= HOUR:
            profile.shift[row] -= moved
            reopens = profile.last_reopen[row]
    profile.gap_spans[row, kind], profile.reopens[row, kind] = span, reopens
    if kind != BREAK:
        profile.last_reopen[row] = reopens
