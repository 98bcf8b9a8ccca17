"""The starting weight of the default's leader, whose coefficients are for daily returns and best a step ahead.

Its odds against any one other member are highest with bars, which the others cannot use. They fall
to even as the horizon grows, and for a series unlike those that it was fitted on: one whose steps are not days,
or that has a clear drift.
"""

import numpy as np

from tailcast.models.kinds.ensemble.cleaning import PERSISTENT
from tailcast.models.numerics.compiled import Floats, Ints, kernel

WEIGHT_OF_BARS = ("weight_of_bars",)
"""The detail in which the leader says how far it relies on bars."""

BLANK_SPACING = np.array([np.nan, 0.0, 1.0])
_LAST_TIME, _WEIGHT, _DAILY_SHARE = range(3)

_ODDS_FROM_CLOSES = 8.0
_ODDS_FROM_BARS = 20.0
_ODDS_FOR_GROWTH, _ODDS_FOR_LEVELS = 12.0, 0.25
_HORIZON_POWER = 0.5
_DAY = 86_400e6
_DECAY = 0.98
# Rows without times are numbered from long before any date. Most such returns are daily.
_LAST_NUMBER = -(2.0**60)


def leading_odds(is_usual: Floats, weight_of_bars: Floats, horizon: int) -> Floats:
    odds = _ODDS_FROM_CLOSES + (_ODDS_FROM_BARS - _ODDS_FROM_CLOSES) * weight_of_bars
    return 1 + (odds - 1) / horizon**_HORIZON_POWER * is_usual


def odds_for_growth(autocorrelation: Floats) -> Floats:
    """The leader for other targets suits growth and inflation, and not a level that persists."""
    return np.where(autocorrelation > PERSISTENT, _ODDS_FOR_LEVELS, _ODDS_FOR_GROWTH)


@kernel
def follow_spacing(slot: Ints, time: Ints, spacing: Floats) -> Floats:
    """After each row, 1 if most of its series' recent steps were a day or a long weekend, and otherwise 0."""
    is_daily = np.empty(len(slot))
    for i, s in enumerate(slot):
        own = spacing[s]
        if time[i] > _LAST_NUMBER and not np.isnan(own[_LAST_TIME]):
            days = (time[i] - own[_LAST_TIME]) / _DAY
            own[_WEIGHT] = _DECAY * own[_WEIGHT] + 1
            own[_DAILY_SHARE] += ((0.75 < days < 4.5) - own[_DAILY_SHARE]) / own[_WEIGHT]
        own[_LAST_TIME] = time[i]
        is_daily[i] = own[_DAILY_SHARE] > 0.7
    return is_daily
