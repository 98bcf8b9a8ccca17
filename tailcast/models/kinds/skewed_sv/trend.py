"""A drifting intercept: a moving mean that is taken from each value before the model sees it.

    trend += gain clip(y - trend, 2 robust deviations)

Each fit runs it again over its window, from the median of the first values.
"""

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.scale import robust_scale

LEVEL, _GAIN, _REACH = range(3)
BLANK_TREND = np.zeros(3)

_FIRST_VALUES = 8
_DEVIATIONS = 2.0


def start_trend(values: Floats, gain: float | None) -> Floats:
    """As it is before the first of the values. Without a gain it stays at zero."""
    present = values[~np.isnan(values)]
    if gain is None or not len(present):
        return BLANK_TREND.copy()
    return np.array([np.median(present[:_FIRST_VALUES]), gain, _DEVIATIONS * robust_scale(present)])


def detrended(sample: Floats, trend: Floats) -> Floats:
    """The sample with each target less the trend before it. `trend` moves to the sample's end."""
    return np.column_stack([_deviations(sample[:, 0].copy(), trend), sample[:, 1:]])


@kernel
def follow_trend(trend: Floats, value: float) -> None:
    if trend[_GAIN] and not np.isnan(value):
        trend[LEVEL] += trend[_GAIN] * min(max(value - trend[LEVEL], -trend[_REACH]), trend[_REACH])


@kernel
def _deviations(values: Floats, trend: Floats) -> Floats:
    found = np.empty(len(values))
    for t, value in enumerate(values):
        found[t] = value - trend[LEVEL]
        follow_trend(trend, value)
    return found
