"""Keeping one outlier from members that would take years to forget it, and telling a level from a growth rate.

A series is persistent if its changes are small beside its distance from its mean, as unemployment's are. There an
outsized change is a shift: the members see the series without it, and it is added back to their forecasts. In any other
series an outlier is a value far from the median of the last three, and the members see it drawn in.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel

_RECENT = 3
_COUNT, _MEAN, _SPREAD, _CHANGE, _SURPRISE, _SHIFT = range(_RECENT, _RECENT + 6)
BLANK_CLEANING = np.zeros(_RECENT + 6)

_LIMIT = 6.0
"""In mean absolute sizes. For normal values it is nearly five standard deviations."""
_GAIN, _SLOW_GAIN = 0.03, 0.01
_FEWEST_VALUES = 20
PERSISTENT = 0.9


class Cleaned(NamedTuple):
    """By row."""

    targets: Floats
    shift: Floats
    autocorrelation: Floats  # at one lag, as the mean absolute change and the mean absolute deviation imply it


@kernel
def clean(slot: Ints, targets: Floats, state: Floats) -> Cleaned:
    found = Cleaned(targets.copy(), np.zeros(len(slot)), np.zeros(len(slot)))
    for i, s in enumerate(slot):
        value, own = targets[i, 0], state[s]
        count = int(own[_COUNT])
        if not np.isnan(value):
            if count >= _RECENT:
                found.targets[i, 0] = _without_outlier(own, value, count)
            own[_MEAN] += (value - own[_MEAN]) * max(_SLOW_GAIN, 1 / (count + 1))
            own[count % _RECENT] = value
            own[_COUNT] += 1
        found.shift[i] = own[_SHIFT]
        found.autocorrelation[i] = _autocorrelation(own)
    return found


@lean_kernel
def _without_outlier(own: Floats, value: float, count: int) -> float:
    is_persistent = _autocorrelation(own) > PERSISTENT
    change = value - own[(count - 1) % _RECENT]
    median = max(min(own[0], own[1]), min(max(own[0], own[1]), own[2]))
    usual_change = _drawn_in(own, _CHANGE, change, count, _GAIN)
    surprise = _drawn_in(own, _SURPRISE, value - median, count, _GAIN)
    _drawn_in(own, _SPREAD, value - own[_MEAN], count, _SLOW_GAIN)
    if is_persistent:
        own[_SHIFT] += change - usual_change
    elif surprise != value - median:
        value = median + surprise
    return value - own[_SHIFT]


@lean_kernel
def _drawn_in(own: Floats, usual: int, value: float, count: int, gain: float) -> float:
    """Also updates its usual size. A zero does not, or a rate that is held for years would never move again."""
    if count >= _FEWEST_VALUES and own[usual] > 0:
        value = min(max(value, -_LIMIT * own[usual]), _LIMIT * own[usual])
    if value != 0:
        own[usual] += (abs(value) - own[usual]) * (max(gain, 1 / (count - _RECENT + 1)) if own[usual] > 0 else 1.0)
    return value


@lean_kernel
def _autocorrelation(own: Floats) -> float:
    return 1 - (own[_CHANGE] / own[_SPREAD]) ** 2 / 2 if own[_SPREAD] > 0 else 0.0
