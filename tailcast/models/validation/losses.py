"""Losses of forecasts against their outcomes. Rows are forecasts and columns are levels."""

import math

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats, inlined, kernel


@inlined
def pinball(y: float, quantile: float, level: float) -> float:
    return (y - quantile) * (level - (y < quantile))


@inlined
def fissler_ziegel(y: float, quantile: float, shortfall: float, level: float) -> float:
    """The FZ0 loss of Patton, Ziegel and Chen (2019). It is defined where the shortfall is a loss."""
    if not (level < 0.5 and shortfall < 0):
        return np.nan
    return (quantile - max(quantile - y, 0.0) / level) / shortfall + math.log(-shortfall) - 1


@kernel
def tail_losses(actual: Floats, quantiles: Floats, shortfall: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """The pinball and the Fissler-Ziegel losses."""
    first, second = np.empty(quantiles.shape), np.empty(quantiles.shape)
    for i, y in enumerate(actual):
        for j, level in enumerate(levels):
            first[i, j] = pinball(y, quantiles[i, j], level)
            second[i, j] = fissler_ziegel(y, quantiles[i, j], shortfall[i, j], level)
    return first, second


def breached(actual: Floats, quantiles: Floats, levels: Floats) -> Flags:
    """Whether the outcome fell beyond the quantile: below it, or above it for a level over one half."""
    return np.where(levels > 0.5, actual[:, None] > quantiles, actual[:, None] < quantiles)


def breach_probability(level: float) -> float:
    return min(level, 1 - level)
