"""Noticing that a series has left the regime that it was fitted on, as when a peg breaks.

A fit on a calm spell may not respond to large moves at all, and the next fit can be a year away. A value is outsized
if it lies many times as far from the window's median as 95% of the window does. Three of those in ten values are a
break. Until its next fit the kind then publishes a fallback: a Student t with 5 degrees of freedom, whose variance is
an exponentially weighted mean of the squares since the first of the three.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import BankOutput, Request
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.distributions import StudentT, log_score

FALLBACK = StudentT(np.array(5.0))

_LIMIT, _CENTRE, _LARGEST, _RECENT, _BROKEN, _WEIGHT, _VARIANCE = range(7)
BLANK_WATCH = np.array([np.inf, 0.0, np.inf, 0.0, 0.0, 0.0, 0.0])

_FEWEST_VALUES = 5
"""A shorter window says nothing of what is usual."""
_SPAN = 10
_ENOUGH = 3
_DECAY = 0.94


class BreakRule(NamedTuple):
    """How a kind watches for breaks."""

    outsized: float
    """The multiple that makes a value outsized."""
    follows_levels: bool = True
    """Whether, for a target that is a level, the fallback's centre follows the values."""
    scales_flat_windows: bool = True
    """Whether a fit on equal values gives a forecast of no width. If not, the fallback starts at once."""


class Watched(NamedTuple):
    """By row. All but the last are the fallback's, and are NaN where the fit still holds."""

    error: Floats  # the row's value, less the centre before it
    variance_before: Floats
    centre: Floats
    variance: Floats
    largest: Floats  # the furthest from the centre that a value has been, in the window or since


def is_watching(watch: Floats) -> bool:
    return bool(watch[_LIMIT] < np.inf)


@kernel
def is_ordinary(watch: Floats, value: float) -> bool:
    """Whether there would be no break after this value."""
    return not watch[_BROKEN] and math.fabs(value - watch[_CENTRE]) <= watch[_LIMIT]


def start_watch(watch: Floats, window: Floats, rule: BreakRule, is_level: bool) -> None:
    """After a fit. A break that began just before it carries on, since the fit has seen too little of it."""
    values = window[~np.isnan(window)]
    if len(values) < _FEWEST_VALUES:
        return
    ordered = np.sort(values)
    centre = ordered[len(ordered) // 2]
    distances = np.sort(np.abs(ordered - centre))
    watch[:] = BLANK_WATCH
    watch[_LIMIT] = rule.outsized * distances[int(0.95 * (len(distances) - 1))]
    watch[_CENTRE] = centre
    watch[_LARGEST] = distances[-1]
    watch[_BROKEN] = not distances[-1] and not rule.scales_flat_windows
    latest = values[-_SPAN:].copy()
    follow_breaks(np.zeros(len(latest), np.int64), latest, watch[None, None], 0, is_level)


@kernel
def follow_breaks(slot: Ints, values: Floats, watch: Floats, target: int, is_level: bool) -> Watched:
    """Advance by each value that is not NaN. After a break in a level, the fallback's centre follows it."""
    found = np.full((5, len(slot)), np.nan)
    for i, s in enumerate(slot):
        own = watch[s, target]
        if own[_BROKEN]:
            found[0, i] = values[i] - own[_CENTRE]
            found[1, i] = own[_VARIANCE]
        if not np.isnan(values[i]):
            error = values[i] - own[_CENTRE]
            if not (own[_RECENT] or own[_BROKEN]):
                own[_WEIGHT] = own[_VARIANCE] = 0.0
            own[_WEIGHT] = _DECAY * own[_WEIGHT] + 1
            own[_VARIANCE] += (error * error - own[_VARIANCE]) / own[_WEIGHT]
            own[_LARGEST] = max(own[_LARGEST], math.fabs(error))
            # A bit for each of the latest values, set if it was outsized.
            recent = (2 * int(own[_RECENT]) + (math.fabs(error) > own[_LIMIT])) % 2**_SPAN
            own[_RECENT] = recent
            outsized = 0
            while recent:
                outsized += recent % 2
                recent //= 2
            if outsized >= _ENOUGH:
                own[_BROKEN] = 1.0
            if own[_BROKEN] and is_level:
                own[_CENTRE] += error / own[_WEIGHT]
        if own[_BROKEN]:
            found[2, i] = own[_CENTRE]
            found[3, i] = own[_VARIANCE]
        found[4, i] = own[_LARGEST]
    return Watched(found[0], found[1], found[2], found[3], found[4])


def fall_back(at: Ints, target: int, watched: Watched, request: Request, out: BankOutput) -> None:
    """Replace one target's forecasts and scores, in those of the rows `at` that follow a break."""
    broken = ~np.isnan(watched.variance)
    if not broken.any():
        return
    horizons, levels = np.array(request.horizons, np.float64), np.array(request.levels)
    counts = horizons if request.quantities[target].cumulative else np.ones(len(horizons))
    place = at[broken], slice(target * len(horizons), (target + 1) * len(horizons))
    out.mean[place] = mean = watched.centre[broken, None] * counts
    out.sd[place] = sd = np.sqrt(watched.variance[broken, None] * counts)
    out.quantiles[place] = mean[..., None] + sd[..., None] * FALLBACK.quantile(levels)
    out.shortfall[place] = mean[..., None] + sd[..., None] * FALLBACK.shortfall(levels)

    scored = ~np.isnan(watched.error)
    error, variance = watched.error[scored], watched.variance_before[scored]
    with np.errstate(divide="ignore", invalid="ignore"):
        standard = np.where(error == 0, 0.0, error / np.sqrt(variance))
    out.pit[at[scored], target] = FALLBACK.cdf(standard)
    out.log_score[at[scored], target] = log_score(FALLBACK, standard, variance)
