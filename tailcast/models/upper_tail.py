"""Shortfall for the upper tail: what a short position loses, on average, beyond a quantile."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.quantile_function import upper_mean_weights


def upper_levels(levels: Sequence[float]) -> list[float]:
    return [level for level in levels if level > 0.5]


def upper_shortfall(levels: Sequence[float], grid: tuple[float, ...], distribution: Floats) -> Floats:
    """A column for each of the `upper_levels`. `distribution` has the quantiles at `levels` and `grid` together.

    It is NaN for a kind that has no grid.
    """
    every = tuple(sorted({*levels, *grid}))
    found = np.full((len(distribution), len(upper_levels(levels))), np.nan)
    for j, level in enumerate(upper_levels(levels) if grid else ()):
        quantile = distribution[:, every.index(level)]
        beyond = np.zeros(len(distribution))
        # Column by column, since a matrix product's last bit would depend on the number of rows.
        for weight, column in zip(upper_mean_weights(every, grid, level), distribution.T, strict=True):
            beyond += weight * (column - quantile)
        found[:, j] = quantile + np.maximum(beyond, 0)
    return found
