"""The model's parameters, its density, and its exact likelihood on a grid."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, inlined, kernel

LOG_DENSITY_CONSTANT = math.log(2) - 0.5 * math.log(2 * math.pi)
_MOST_POINTS = 301


class SvLaw(NamedTuple):
    """The persistence of the log scale, the variances of the two shocks, and any persistence of the shape."""

    persistence: float
    scale_variance: float
    shape_variance: float
    shape_persistence: float = 0.0


class Drivers(NamedTuple):
    """For each step: the value less its location (NaN if missing), x'log_scale and x'shape."""

    error: Floats
    log_scale: Floats
    shape: Floats


@inlined
def normal_cdf(u: float) -> float:
    return 0.5 * math.erfc(-u / math.sqrt(2))


@inlined
def log_normal_cdf(u: float) -> float:
    if u > -30:
        return math.log(normal_cdf(u))
    r = 1 / (u * u)
    return -0.5 * u * u - math.log(-u) - 0.5 * math.log(2 * math.pi) + math.log(1 - r * (1 - r * (3 - 15 * r)))


@inlined
def standard_error(error: float, log_scale: float) -> float:
    """Bounded, so that its square is a number."""
    return min(max(error * math.exp(-min(max(log_scale, -300.0), 300.0)), -1e100), 1e100)


@inlined
def skew_argument(z: float, shape: float, law: SvLaw) -> float:
    """With the shape's shock integrated out, Phi(a z) becomes Phi of this."""
    return shape * z / math.sqrt(1 + law.shape_variance * z * z)


@inlined
def shape_ahead(law: SvLaw, driver: float, mean: float, variance: float) -> tuple[float, SvLaw]:
    """From the shape's filtered moments: its next mean, and the law with its next variance in place of its shock's."""
    memory = law.shape_persistence
    if not memory:
        return driver, law
    following = law.shape_variance + memory * memory * variance
    return driver + memory * mean, SvLaw(law.persistence, law.scale_variance, following, memory)


@inlined
def stationary_shape(law: SvLaw, driver: float) -> tuple[float, float]:
    return driver / (1 - law.shape_persistence), law.shape_variance / (1 - law.shape_persistence**2)


@kernel
def filtered_shape(weights: Floats, log_scales: Floats, error: float, shape: float, law: SvLaw) -> tuple[float, float]:
    """The shape's mean and variance once the value is seen, from the filtered distribution of h.

    The filter then takes the shape to be normal and independent of h, which is exact only if it has no memory.
    """
    if np.isnan(error):
        return shape, law.shape_variance
    total = first = second = 0.0
    for weight, h in zip(weights, log_scales):  # noqa: B905 (numba has no `strict`)
        z = standard_error(error, h)
        u = skew_argument(z, shape, law)
        reach = law.shape_variance * z / math.sqrt(1 + law.shape_variance * z * z)
        hazard = math.exp(-0.5 * u * u - log_normal_cdf(u)) / math.sqrt(2 * math.pi) if u > -1e4 else -u
        total += weight
        first += weight * reach * hazard
        second += weight * (law.shape_variance - reach * reach * hazard * u)
    return shape + first / total, max(second / total - (first / total) ** 2, 0.0)


@kernel
def grid_likelihood(law: SvLaw, drivers: Drivers) -> float:
    """h less its noise-free path is a plain AR(1), which is filtered on a grid like a hidden Markov chain."""
    n, b, shock = len(drivers.error), law.persistence, math.sqrt(law.scale_variance)
    spread, path, level = shock / math.sqrt(1 - b * b), np.empty(n), drivers.log_scale[0] / (1 - b)
    top = 6 * spread
    for t in range(n):
        path[t] = level = drivers.log_scale[t] + b * level
        if abs(drivers.error[t]) > 0:  # An outlier's own scale must be on the grid.
            top = max(top, min(math.log(abs(drivers.error[t])) - level + spread, 14 * spread))
    spacing = max(min(0.5 * spread, 0.8 * shock, 0.3), (top + 6 * spread) / (_MOST_POINTS - 1))
    size = int((top + 6 * spread) / spacing) + 1
    nodes, shrink, weights, moved, moves = (
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty(size),
        np.empty((size, size)),
    )
    for j in range(size):
        nodes[j] = j * spacing - 6 * spread
        shrink[j], weights[j] = math.exp(-min(max(nodes[j], -200.0), 200.0)), math.exp(-0.5 * (nodes[j] / spread) ** 2)
    for i in range(size):
        for j in range(size):
            moves[i, j] = math.exp(-min(0.5 * ((nodes[j] - b * nodes[i]) / shock) ** 2, 300.0))
        _normalise(moves[i])
    _normalise(weights)

    total = 0.0
    shape_mean, shape_variance = stationary_shape(law, drivers.shape[0])
    for t in range(n):
        shape, now = shape_ahead(law, drivers.shape[t], shape_mean, shape_variance)
        moved.fill(0.0)
        for i in range(size):
            weight = weights[i] if weights[i] > 1e-150 else 0.0
            for j in range(size):
                moved[j] += weight * moves[i, j]
        if not np.isnan(drivers.error[t]):
            standard, highest = standard_error(drivers.error[t], path[t]), -np.inf
            for j in range(size):
                highest = max(highest, -nodes[j] - 0.5 * min(abs(standard * shrink[j]), 1e100) ** 2)
            for j in range(size):
                z = min(max(standard * shrink[j], -1e100), 1e100)
                exponent = -nodes[j] - 0.5 * z * z - highest
                moved[j] *= (
                    math.exp(exponent) * max(normal_cdf(skew_argument(z, shape, now)), 1e-100)
                    if exponent > -150
                    else 0.0
                )
            total += LOG_DENSITY_CONSTANT - path[t] + highest + math.log(_normalise(moved))
        weights, moved = moved, weights
        if law.shape_persistence:
            shape_mean, shape_variance = filtered_shape(weights, nodes + path[t], drivers.error[t], shape, now)
    return total


@inlined
def _normalise(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    for j in range(len(values)):
        values[j] /= total
    return total
