"""A whole distribution from its quantiles at some levels.

Between levels the quantile is linear in the normal score z = ndtri(level), and the outer lines run on for
ever. That is exact for a normal distribution, and gives the moments and the CRPS in closed form.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel

_LOWER = (0.0002, 0.002, 0.01, 0.025, 0.05, 0.1, 0.2, 0.35)
WIDE_GRID = (*_LOWER, 0.5, *(round(1 - level, 4) for level in reversed(_LOWER)))
NEAR_NORMAL_GRID = (0.01, 0.15, 0.5, 0.85, 0.99)
NORMAL_GRID = (0.25, 0.75)

_FAT_BEND, _MOST_BEND = 0.84, 1.5  # The first is that of a Student t with 5 dof, at the ends of the wide grid.
_ROOT_TAU = math.sqrt(2 * math.pi)


class Knots(NamedTuple):
    """Normal scores, then integrals against the normal density from minus infinity to the start of each line."""

    z: Floats
    mass: Floats
    first: Floats  # of z
    second: Floats  # of z^2
    ranked: Floats  # of z times its level
    fat_tails: bool


def knots_at(levels: Floats, fat_tails: bool = False) -> Knots:
    """With `fat_tails`, scores take the tails beyond the outer levels to be no thinner than a Student t's."""
    z = special.ndtri(levels)
    inner, mass = z[1:-1], levels[1:-1]
    density = np.exp(-0.5 * inner**2) / _ROOT_TAU
    ranked = special.ndtr(math.sqrt(2) * inner) / (2 * math.sqrt(math.pi)) - density * mass
    integrals = ((mass, 1.0), (-density, 0.0), (mass - inner * density, 1.0), (ranked, 0.5 / math.sqrt(math.pi)))
    return Knots._make((z, *(np.concatenate([[0.0], values, [whole]]) for values, whole in integrals), fat_tails))


@lean_kernel
def _line(knots: Knots, quantiles: Floats, k: int, origin: float) -> tuple[float, float]:
    """The intercept, less `origin`, and the slope between levels k and k + 1."""
    slope = (quantiles[k + 1] - quantiles[k]) / (knots.z[k + 1] - knots.z[k])
    return quantiles[k] - origin - slope * knots.z[k], slope


@lean_kernel
def moments(knots: Knots, quantiles: Floats) -> tuple[float, float]:
    """The mean and the standard deviation."""
    origin, mean, square = quantiles[len(quantiles) // 2], 0.0, 0.0
    for k in range(len(quantiles) - 1):
        a, b = _line(knots, quantiles, k, origin)
        mass, first = knots.mass[k + 1] - knots.mass[k], knots.first[k + 1] - knots.first[k]
        mean += a * mass + b * first
        square += a * a * mass + 2 * a * b * first + b * b * (knots.second[k + 1] - knots.second[k])
    return origin + mean, math.sqrt(max(square - mean * mean, 0.0))


@lean_kernel
def _bend(knots: Knots, quantiles: Floats, outer: int, inner: int) -> float:
    """How fast the log slope grows towards one end."""
    if len(quantiles) < 3:
        return 0.0
    slope, before = _line(knots, quantiles, outer, 0.0)[1], _line(knots, quantiles, inner, 0.0)[1]
    apart = abs(knots.z[outer] + knots.z[outer + 1] - knots.z[inner] - knots.z[inner + 1]) / 2
    return min(math.log(slope / before) / apart, _MOST_BEND) if slope > before * (1 + 1e-9) else 0.0


@lean_kernel
def score(knots: Knots, quantiles: Floats, y: float) -> tuple[float, float, float]:
    """The PIT, the log density and the CRPS at `y`. The density is NaN where quantiles coincide.

    Beyond the outer levels the first two let the slope keep growing, so that a fat tail stays fat.
    """
    last = len(quantiles) - 2
    at = 0
    while at < last and quantiles[at + 1] < y:
        at += 1
    a, slope = _line(knots, quantiles, at, y)
    z = -a / slope if slope > 0 else math.copysign(math.inf, -a) if a else knots.z[at]
    level = 0.5 * math.erfc(-z / math.sqrt(2))

    # CRPS = 2 (integral of Q - y where that is positive) - 2 (integral of level times (Q - y)).
    half = a * (knots.mass[at + 1] - level) + slope * (knots.first[at + 1] + math.exp(-0.5 * z * z) / _ROOT_TAU)
    for k in range(last + 1):
        a, b = _line(knots, quantiles, k, y)
        if k > at:
            half += a * (knots.mass[k + 1] - knots.mass[k]) + b * (knots.first[k + 1] - knots.first[k])
        half -= a * (knots.mass[k + 1] ** 2 - knots.mass[k] ** 2) / 2 + b * (knots.ranked[k + 1] - knots.ranked[k])

    edge, least_bend = min(max(z, knots.z[0]), knots.z[-1]), 0.0
    if knots.fat_tails and z != edge and quantiles[0] < quantiles[-1]:
        slope, least_bend = max(slope, (quantiles[-1] - quantiles[0]) / (knots.z[-1] - knots.z[0])), _FAT_BEND
        z = edge + (y - quantiles[0 if z < edge else -1]) / slope
    if not slope > 0:
        if quantiles[0] == quantiles[-1] and y == quantiles[0]:
            level = 0.5
        return level, np.nan, 2 * half
    inner = 1 if z < edge else last - 1
    bend = max(_bend(knots, quantiles, at, inner), least_bend) if z != edge else 0.0
    if bend > 0:
        at_edge = math.exp(bend * (knots.z[at + 1] - knots.z[at]) / 2)
        growth = 1 + bend * abs(z - edge) / at_edge
        z, slope = edge + math.copysign(math.log(growth) / bend, z - edge), slope * at_edge * growth
        level = 0.5 * math.erfc(-z / math.sqrt(2))
    return level, -0.5 * z * z - math.log(_ROOT_TAU * slope), 2 * half


@kernel
def score_rows(knots: Knots, quantiles: Floats, actual: Floats) -> Floats:
    """The three of `score`, each as a row. NaN without a forecast or an outcome."""
    found = np.full((3, len(actual)), np.nan)
    for i, y in enumerate(actual):
        if len(knots.z) and not np.isnan(y + quantiles[i, 0]):
            found[0, i], found[1, i], found[2, i] = score(knots, quantiles[i], y)
    return found


def interpolate(z: Floats, quantiles: Floats, wanted: Floats) -> Floats:
    """Rows of quantiles at the normal scores `z`, moved to the scores `wanted`."""
    k = np.clip(np.searchsorted(z, wanted) - 1, 0, len(z) - 2)
    return quantiles[:, k] + (quantiles[:, k + 1] - quantiles[:, k]) * (wanted - z[k]) / (z[k + 1] - z[k])


@cache
def upper_mean_weights(levels: tuple[float, ...], grid: tuple[float, ...], level: float) -> Floats:
    """Weights on the quantiles at `levels` that give the mean above the one at `level`.

    It integrates a cubic spline in the normal score, through the grid and that level alone. A cubic is exact for a
    normal distribution, and follows a fat tail closely.
    """
    from scipy.interpolate import CubicSpline  # It is slow to import.

    start = special.ndtri(level)
    used = sorted({level, *(other for other in grid if abs(special.ndtri(other) - start) > 0.15)})
    nodes, weights = np.polynomial.legendre.leggauss(200)
    z = start + (nodes + 1) * 3
    weights = weights * np.exp(-0.5 * z * z)
    found = np.zeros(len(levels))
    found[np.searchsorted(levels, used)] = weights @ CubicSpline(special.ndtri(used), np.eye(len(used)))(z)
    return found / weights.sum()
