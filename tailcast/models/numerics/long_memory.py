"""Fractional differences, and the exact local Whittle estimate of their order (Shimotsu, 2010)."""

import math

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel

_BANDWIDTH_POWER = 0.65
_LEAST, _MOST = -0.4, 1.4


@kernel
def difference_weights(order: float, terms: int) -> Floats:
    weights = np.ones(terms)
    for j in range(1, terms):
        weights[j] = weights[j - 1] * ((j - 1 - order) / j)
    return weights


@kernel
def estimated_order(values: Floats) -> float:
    """To two decimals: a coarse grid, and then a fine one around its best."""
    if values.min() == values.max():
        return 0.0
    scaled = (values - values[0]) / (values.max() - values.min())
    best = 0.5
    for spacing, reach in ((0.1, 9), (0.01, 6)):
        centre, lowest = best, math.inf
        for k in range(-reach, reach + 1):
            order = min(max(centre + k * spacing, _LEAST), _MOST)
            loss = _whittle_loss(scaled, order)
            if loss < lowest:
                best, lowest = order, loss
    return best


@kernel
def _whittle_loss(values: Floats, order: float) -> float:
    """The level is the mean for a stationary series, the first value for one that wanders, and between them a blend."""
    n, frequencies = len(values), int(len(values) ** _BANDWIDTH_POWER)
    share = (1 + math.cos(4 * math.pi * min(max(order, 0.5), 0.75))) / 2
    level, weights = share * values.mean() + (1 - share) * values[0], difference_weights(order, n)
    differences = np.zeros(n)
    for j in range(n):
        for t in range(j, n):
            differences[t] += weights[j] * (values[t - j] - level)
    power, logs = 0.0, 0.0
    for k in range(1, frequencies + 1):
        angle = 2 * math.pi * k / n
        turn, total = complex(math.cos(angle), math.sin(angle)), 0j
        for difference in differences:
            total = total * turn + difference
        power += abs(total) ** 2
        logs += math.log(angle)
    return math.log(power) - 2 * order * logs / frequencies
