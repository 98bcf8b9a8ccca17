"""Breaches by time of day and across gaps. A right rate overall can hide nights that are breached one time in five."""

from typing import Any

import numpy as np
from scipy import special

from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.models.validation.losses import breach_probability, breached
from tailcast.streamer.backtest.outcome_store import Rows
from tailcast.streamer.backtest.scorecard import Subject
from tailcast.streamer.core.times import DAY, FIRST_TIME, HOUR, MINUTE, intraday_spacing
from tailcast.streamer.core.zones import to_local

GAPS, OPENING = "overnight and across gaps", "first 30 minutes"
_OPENING_SPAN = 30 * MINUTE
_LEAST_OUTCOMES = 10


def by_time_of_day(subject: Subject, rows: Rows) -> dict[str, Any] | None:
    """For `scores.json`. None unless the outcomes are less than a day apart."""
    time, horizon = rows["time"], subject.horizon
    if (spacing := intraday_spacing(time)) is None or len(time) <= horizon:
        return None
    zone, levels = subject.settings.market_timezone, np.array(subject.settings.levels)
    hits = breached(rows["actual"], rows["quantiles"], levels)[horizon:]
    periods = [
        {"period": name, "outcomes": len(at), "levels": _tests(hits[at], _apart(at, horizon), subject.settings.levels)}
        for name, chosen in _periods(time, horizon, spacing, zone).items()
        if len(at := np.flatnonzero(chosen)) >= _LEAST_OUTCOMES
    ]
    return {"timezone": zone or "UTC", "spacing_seconds": spacing / 1e6, "periods": periods}


def gap_ends(time: Ints, spacing: int) -> Flags:
    """Whether each time follows a gap: a night, a weekend or a break."""
    span = np.diff(time, prepend=time[:1])
    return (span >= HOUR) & (span > 3 * spacing) & (time >= FIRST_TIME)


def _periods(time: Ints, horizon: int, spacing: int, zone: str | None) -> dict[str, Flags]:
    """Which period each outcome after the first `horizon` belongs to, by when its forecast was made."""
    follows_gap, made = gap_ends(time, spacing), time[:-horizon]
    gaps_so_far = np.cumsum(follows_gap)
    spans_gap = gaps_so_far[horizon:] > gaps_so_far[:-horizon]
    reopened = np.maximum.accumulate(np.where(follows_gap, time, time[0] - _OPENING_SPAN))[:-horizon]
    is_opening = ~spans_gap & (made - reopened < _OPENING_SPAN)
    hour, others = to_local(made, zone) % DAY // HOUR, ~spans_gap & ~is_opening
    # A market that is always open is cut more coarsely, so that each period has enough outcomes.
    width = 3 if len(np.unique(hour[others])) > 12 else 1
    by_hour = {f"{h:02}:00-{h + width:02}:00": others & (hour // width == h // width) for h in range(0, 24, width)}
    return {GAPS: spans_gap, OPENING: is_opening, **by_hour}


def _apart(at: Ints, horizon: int) -> Ints:
    """The places among `at` of outcomes that do not overlap, which are those that a binomial test can count."""
    kept, free_from = [], 0
    for place, row in enumerate(at.tolist()):
        if row >= free_from:
            kept.append(place)
            free_from = row + horizon
    return np.array(kept, np.int64)


def _tests(hits: Flags, apart: Ints, levels: tuple[float, ...]) -> dict[str, Any]:
    found = {}
    for j, level in enumerate(levels):
        count = int(hits[apart, j].sum())
        as_few = special.bdtr(count, len(apart), breach_probability(level))
        as_many = special.bdtrc(count - 1, len(apart), breach_probability(level))
        found[level_name(level)] = {
            "breaches": int(hits[:, j].sum()),
            "breach_rate": float(hits[:, j].mean()),
            "p_value": float(min(2 * min(as_few, as_many), 1)),
        }
    return found
