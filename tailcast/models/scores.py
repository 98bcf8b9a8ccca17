"""Scores of quantile forecasts against their outcomes. Rows are forecasts and columns are levels."""

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats


def pinball_loss(actual: Floats, quantiles: Floats, levels: Floats) -> Floats:
    error = actual[:, None] - quantiles
    return error * (levels - (error < 0))


def breached(actual: Floats, quantiles: Floats, levels: Floats) -> Flags:
    """Whether the outcome fell beyond the quantile: below it, or above it for a level over one half."""
    return np.where(levels > 0.5, actual[:, None] > quantiles, actual[:, None] < quantiles)


def breach_probability(level: float) -> float:
    return min(level, 1 - level)
