"""A series' drift: its long-run mean, as far as that stands clear of noise.

    drift = mean max(1 - (threshold / mean)^4, 0)

The threshold is some standard errors of the mean. The mean of daily returns is mostly noise, which a horizon would
multiply, so their drift is almost always exactly zero.
"""

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel

WEIGHT, MEAN, VARIANCE = range(3)
BLANK_MOMENTS = np.zeros(3)

_DECAY = 1 - 1 / 2000
_FEWEST_VALUES = 15
_STANDARD_ERRORS = 3.5


@lean_kernel
def add_value(moments: Floats, value: float) -> None:
    """Update one series' exponentially weighted mean and variance."""
    moments[WEIGHT] = _DECAY * moments[WEIGHT] + 1
    error = value - moments[MEAN]
    moments[MEAN] += error / moments[WEIGHT]
    moments[VARIANCE] += (error * (value - moments[MEAN]) - moments[VARIANCE]) / moments[WEIGHT]


@lean_kernel
def drift_of(moments: Floats, least_ratio: float) -> float:
    """A mean that is under `least_ratio` standard deviations is no drift, however certain it is."""
    mean = moments[MEAN]
    threshold = moments[VARIANCE] * max(_STANDARD_ERRORS**2 / moments[WEIGHT], least_ratio**2)
    if moments[WEIGHT] < _FEWEST_VALUES or not mean * mean > threshold:
        return 0.0
    return float(mean * (1 - (threshold / (mean * mean)) ** 2))


@kernel
def follow_drift(slot: Ints, targets: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """The drift and the long-run variance after each row."""
    drift = np.empty(len(slot))
    variance = np.empty(len(slot))
    for i, s in enumerate(slot):
        if not np.isnan(targets[i, 0]):
            add_value(moments[s], targets[i, 0])
        drift[i] = drift_of(moments[s], 0.0)
        variance[i] = moments[s, VARIANCE]
    return drift, variance
