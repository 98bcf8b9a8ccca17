"""The averages that `pooled-volatility` keeps for each series, and the terms that it makes of them."""

import math

import numpy as np

from tailcast.models.drift import MEAN, add_value, drift_of
from tailcast.models.numerics.compiled import Floats, Ints, lean_kernel

# The columns of a row's terms. Those of the bars follow those of the closes, two places on.
LEVEL, SURGE, BAR_LEVEL, BAR_SURGE, LONG_RUN, FALL, TREND = range(7)  # M, K, M, K, L, N and U
BAR_WEIGHT, IMPLIED, IMPLIED_WEIGHT, DRIFT, UNDRIFTED, MOVING, LEAK_FOUND = range(7, 14)
TERMS = 14

# A series' averages. Each of these means is followed by the sum of its weights.
_SQUARE_1000, _SIZE_25, _SQUARE_4, _RANGE_3, _GOOD_10, _IMPLIED_10 = range(0, 12, 2)
_RANGE_25, _TREND_3, _TREND_10, _TREND_150, _SIZE_SUM, _RANGE_SUM = range(12, 18)
_LAST_IMPLIED, _HAS_IMPLIED, _MOVES, _ZEROS, _RUN, _LAST_RANGE, _LEAD, _LEAD_SQUARE, _LEAKS = range(18, 27)
BLANK_AVERAGES = np.zeros(27)
BLANK_AVERAGES[_MOVES] = 20.0  # So that a zero or two at the start do not make a series look thinly traded.

_DECAY_3, _DECAY_4, _DECAY_10, _DECAY_25, _DECAY_150, _DECAY_250, _DECAY_1000 = (
    0.5 ** (1 / half_life) for half_life in (3, 4, 10, 25, 150, 250, 1000)
)
_UNCAPPED_RETURNS = 20
# A longer run of unchanged prices is a halt, and says no more about how often the price moves.
_LONGEST_RUN = 10
_LEAK_STANDARD_ERRORS = 3.0


@lean_kernel
def follow(
    slot: Ints, values: Floats, predictors: Floats, seen: Ints, averages: Floats, moments: Floats, terms: Floats
) -> None:
    """Fill in `terms` after each row. The predictors are a bar's range and gap, and then any implied volatility."""
    for i in range(len(slot)):
        own, value, row = averages[slot[i]], values[i, 0], terms[i]
        row[LEAK_FOUND] = 0.0
        if not np.isnan(value):
            span = predictors[i, 0]
            # An unchanged price with no range is a holiday, a halt or a day without trades.
            is_filler = value == 0 and not span > 0
            _count_zeros(own, is_filler)
            if not is_filler:
                add_value(moments[slot[i]], value)
                move = value - drift_of(moments[slot[i]], 0.0)
                row[LEAK_FOUND] = _watch_for_leak(own, abs(move), span)
                is_good = span > 0 and not own[_LEAKS]
                _add_return(own, move, span + abs(predictors[i, 1]) / 2 if is_good else np.nan, seen[i])
            if predictors.shape[1] > 2:
                _add_implied(own, predictors[i, 2])
        _describe(own, moments[slot[i]], row)


@lean_kernel
def _average(own: Floats, at: int, decay: float, value: float) -> None:
    own[at + 1] = decay * own[at + 1] + 1
    own[at] += (value - own[at]) / own[at + 1]


@lean_kernel
def _add_return(own: Floats, r: float, x: float, seen: int) -> None:
    """`x` is the bar's range and half its gap, or NaN. The ratio of the two sums puts it on the scale of |r|."""
    size = u = abs(r)
    if x > 0:
        if seen > _UNCAPPED_RETURNS and own[_SIZE_SUM] > 0:  # One bad low must not count for much.
            x = min(x, (2 * size + 5 * own[_RANGE_25]) * own[_RANGE_SUM] / own[_SIZE_SUM])
        own[_SIZE_SUM] = _DECAY_1000 * own[_SIZE_SUM] + size
        own[_RANGE_SUM] = _DECAY_1000 * own[_RANGE_SUM] + x
        u = x * own[_SIZE_SUM] / own[_RANGE_SUM]
    _average(own, _SQUARE_1000, _DECAY_1000, r * r)
    _average(own, _SIZE_25, _DECAY_25, size)
    _average(own, _SQUARE_4, _DECAY_4, r * r)
    _average(own, _RANGE_3, _DECAY_3, u)
    _average(own, _GOOD_10, _DECAY_10, 1.0 if x > 0 else 0.0)
    own[_RANGE_25] += (u - own[_RANGE_25]) / own[_SIZE_25 + 1]
    own[_TREND_3] += (1 - _DECAY_3) * (r - own[_TREND_3])
    own[_TREND_10] += (1 - _DECAY_10) * (r - own[_TREND_10])
    own[_TREND_150] += (1 - _DECAY_150) * (r - own[_TREND_150])


@lean_kernel
def _add_implied(own: Floats, implied: float) -> None:
    """A missing value repeats the last, and moves weight to the coefficients that do without."""
    if implied > 0:
        own[_LAST_IMPLIED] = math.log(implied)
    if implied > 0 or own[_IMPLIED_10 + 1] > 0:
        _average(own, _IMPLIED_10, _DECAY_10, own[_LAST_IMPLIED])
        own[_HAS_IMPLIED] += ((1.0 if implied > 0 else 0.0) - own[_HAS_IMPLIED]) / own[_IMPLIED_10 + 1]


@lean_kernel
def _count_zeros(own: Floats, is_filler: bool) -> None:
    own[_RUN] = own[_RUN] + 1 if is_filler else 0.0
    if own[_RUN] <= _LONGEST_RUN:
        own[_MOVES] = _DECAY_250 * own[_MOVES] + (0.0 if is_filler else 1.0)
        own[_ZEROS] = _DECAY_250 * own[_ZEROS] + (1.0 if is_filler else 0.0)


@lean_kernel
def _watch_for_leak(own: Floats, size: float, span: float) -> float:
    """Whether large moves come with the bar before theirs, and not with their own. Returns 1 when that is first seen.

    The sign of the sum is that of the difference of the two covariances. Both factors are bounded, so that no crash
    decides it. Bars are refused from when the sum is clearly positive until it is negative again.
    """
    before, usual = own[_LAST_RANGE], own[_SIZE_25]
    own[_LAST_RANGE] = span if span > 0 else 0.0
    if not (before > 0 and span > 0 and usual > 0):
        return 0.0
    lead = (before - span) / (before + span) * (size - usual) / (size + usual)
    own[_LEAD] = _DECAY_250 * own[_LEAD] + lead
    own[_LEAD_SQUARE] = _DECAY_250**2 * own[_LEAD_SQUARE] + lead * lead
    if own[_LEAD] < 0:
        own[_LEAKS] = 0.0
    elif not own[_LEAKS] and own[_LEAD] > _LEAK_STANDARD_ERRORS * math.sqrt(own[_LEAD_SQUARE]):
        own[_LEAKS] = 1.0
        own[_GOOD_10] = 0.0
        return 1.0
    return 0.0


@lean_kernel
def _describe(own: Floats, moments: Floats, row: Floats) -> None:
    row[LEVEL] = own[_SIZE_25]
    row[SURGE] = own[_SQUARE_4] / own[_SIZE_25] if own[_SIZE_25] > 0 else 0.0
    row[BAR_LEVEL] = own[_RANGE_25]
    row[BAR_SURGE] = own[_RANGE_3] ** 2 / own[_RANGE_25] if own[_RANGE_25] > 0 else 0.0
    row[LONG_RUN] = math.sqrt(own[_SQUARE_1000])
    row[FALL] = max(-own[_TREND_3], 0.0)
    row[TREND] = 3 * own[_TREND_150] - own[_TREND_10]
    row[BAR_WEIGHT] = own[_GOOD_10]
    row[IMPLIED] = own[_LAST_IMPLIED] - own[_IMPLIED_10]
    row[IMPLIED_WEIGHT] = own[_HAS_IMPLIED]
    row[DRIFT] = drift_of(moments, 0.0)
    row[UNDRIFTED] = 1 - row[DRIFT] / moments[MEAN] if row[DRIFT] else 1.0
    # The chance of a move counts in full under 0.6, and not at all over 0.8, where the zeros are holidays.
    moving = own[_MOVES] / (own[_MOVES] + own[_ZEROS])
    row[MOVING] = min(max(moving, 2 * moving - 0.6), 1.0)
