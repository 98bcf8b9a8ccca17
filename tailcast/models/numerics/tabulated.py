"""A distribution given by its density on a grid, and what growth at risk reads from it."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.window import count_below


class Tabulated(NamedTuple):
    """Of z, where the value is location + scale z. Each point stands for the span between its neighbours' midpoints."""

    z: Floats
    density: Floats
    edges: Floats
    below: Floats  # the distribution function at each edge
    partial: Floats  # the integral of z f(z) up to each edge


@kernel
def stretched(points: int, reach: float) -> Floats:
    """Dense near zero and sparse in the tails: sinh of an even grid."""
    z = np.empty(points)
    for i in range(points):
        z[i] = math.sinh(reach * (2 * i / (points - 1) - 1))
    return z


@kernel
def tabulate(z: Floats, density: Floats) -> Tabulated:
    n = len(z)
    edges, below, partial, scaled = np.empty(n + 1), np.zeros(n + 1), np.zeros(n + 1), np.empty(n)
    edges[0] = z[0]
    for i in range(n):
        edges[i + 1] = (z[i] + z[min(i + 1, n - 1)]) / 2
        mass = density[i] * (edges[i + 1] - edges[i])
        below[i + 1], partial[i + 1] = below[i] + mass, partial[i] + mass * (edges[i] + edges[i + 1]) / 2
    total = below[n]
    for i in range(n):
        scaled[i], below[i + 1], partial[i + 1] = density[i] / total, below[i + 1] / total, partial[i + 1] / total
    return Tabulated(z, scaled, edges, below, partial)


@kernel
def lower_tail(table: Tabulated, level: float) -> tuple[float, float]:
    """The quantile of z, and the mean below it."""
    i = min(max(count_below(table.below, level) - 1, 0), len(table.z) - 1)
    rest = level - table.below[i]
    quantile = min(table.edges[i] + rest / table.density[i], table.edges[i + 1])
    return quantile, min((table.partial[i] + rest * (table.edges[i] + quantile) / 2) / level, quantile)


@kernel
def score(table: Tabulated, location: float, scale: float, value: float) -> tuple[float, float]:
    """The distribution function and the log density. The latter is NaN beyond the grid."""
    z = (value - location) / scale if value != location else 0.0
    i = count_below(table.z, z)
    if i == 0 or i == len(table.z):
        return 1.0 if i else 0.0, np.nan
    share, at = (z - table.z[i - 1]) / (table.z[i] - table.z[i - 1]), i if z > table.edges[i] else i - 1
    log_density = (1 - share) * math.log(table.density[i - 1]) + share * math.log(table.density[i]) - math.log(scale)
    return min(table.below[at] + table.density[at] * (z - table.edges[at]), 1.0), log_density if np.isfinite(
        log_density
    ) else np.nan


@kernel
def describe(
    table: Tabulated,
    location: float,
    scale: float,
    levels: Floats,
    reference: Floats,
    quantiles: Floats,
    shortfall: Floats,
    outlook: Floats,
) -> tuple[float, float]:
    """Return the mean and the sd. `outlook` gets the probability of a negative value, the downside and upside entropy
    against the normal whose mean and sd are `reference`, and the mean above the (1 - p)-quantile for each level p."""
    mean, variance, entropies = table.partial[-1], 0.0, np.zeros(2)
    for i, density in enumerate(table.density):
        mass, gap = table.below[i + 1] - table.below[i], (location + scale * table.z[i] - reference[0]) / reference[1]
        variance += mass * (table.z[i] - mean) ** 2
        if mass > 0:
            log_ratio = math.log(density * math.sqrt(2 * math.pi) * reference[1] / scale) + 0.5 * gap * gap
            lower = min(max(0.5 - table.below[i], 0.0), mass)
            entropies[0], entropies[1] = entropies[0] + lower * log_ratio, entropies[1] + (mass - lower) * log_ratio
    outlook[0] = score(table, location, scale, 0.0)[0]
    for side in range(2):
        outlook[1 + side] = entropies[side] if np.isfinite(entropies[side]) else np.nan
    for j, level in enumerate(levels):
        quantile, tail = lower_tail(table, level)
        quantiles[j], shortfall[j] = location + scale * quantile, location + scale * tail
        outlook[3 + j] = location + scale * (mean - (1 - level) * lower_tail(table, 1 - level)[1]) / level
    return location + scale * mean, scale * math.sqrt(variance)
