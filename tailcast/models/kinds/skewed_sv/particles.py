"""The adaptive tempered particle filter, and the bootstrap filter that is its one-stage case.

At temperature f the scale is exp(h) / sqrt(f) and the shape is f a. Each stage raises f as far as the
weights' inefficiency allows, resamples, and moves the particles by Metropolis steps.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.skewed_sv.filtered import BLANK_FILTERED, SHAPE_MEAN, SHAPE_VARIANCE, describe_states
from tailcast.models.kinds.skewed_sv.law import (
    LOG_DENSITY_CONSTANT,
    Drivers,
    SvLaw,
    log_normal_cdf,
    shape_ahead,
    standard_error,
    stationary_shape,
)
from tailcast.models.numerics.compiled import Floats, inlined, kernel, lean_kernel
from tailcast.models.numerics.draws import Stream, new_stream, normal, uniform
from tailcast.models.numerics.vector_math import exp_below_zero

_SLACK = 0.01
_MOST_STAGES = 50
_MOVES = 2
# The rows of working space. The first five belong to a particle, and are resampled with it.
_H, _A, _PARENT, _Z, _DENSITY, _TRIAL, _WEIGHT = range(7)


class Outcome(NamedTuple):
    """What one step of the filter reports: the value's log density, and the health of the particles."""

    log_density: float
    effective_size: float  # at the stage where it was least
    stages: float


@kernel
def new_space(particles: int) -> Floats:
    return np.empty((2, 7, particles))


@kernel
def scatter(cloud: Floats, law: SvLaw, log_scale: float, stream: Stream) -> None:
    """The stationary law of h, under the first step's conditions."""
    sd = math.sqrt(law.scale_variance / (1 - law.persistence**2))
    for i in range(len(cloud)):
        cloud[i] = log_scale / (1 - law.persistence) + sd * normal(stream)


@kernel
def advance(
    cloud: Floats,
    law: SvLaw,
    error: float,
    log_scale: float,
    shape: float,
    tempered: bool,
    stream: Stream,
    space: Floats,
) -> Outcome:
    now, spare, n = space[0], space[1], len(cloud)
    scale_sd, shape_sd = math.sqrt(law.scale_variance), math.sqrt(law.shape_variance)
    for i in range(n):
        now[_PARENT, i] = log_scale + law.persistence * cloud[i]
        cloud[i] = now[_H, i] = now[_PARENT, i] + scale_sd * normal(stream)
        now[_A, i] = shape + shape_sd * normal(stream) if shape_sd else shape
    if np.isnan(error):
        return Outcome(np.nan, float(n), 0.0)
    for i in range(n):
        now[_Z, i], now[_DENSITY, i] = standard_error(error, now[_H, i]), 0.0
    # As f goes to 0 the weights tend to 1 / scale, so no temperature gives less inefficiency than theirs.
    target = np.inf
    if tempered:
        for i in range(n):
            now[_TRIAL, i] = -now[_H, i]
        target = _weigh(now)[1] + _SLACK

    f, total, worst, stages = 0.0, 0.0, 1.0, 0
    while f < 1:
        stages += 1
        f, log_mean, inefficiency = _next_temperature(now, f, target if stages < _MOST_STAGES else np.inf)
        total, worst = total + log_mean, max(worst, inefficiency)
        if f == 1 and stages == 1:
            _resample(now[_WEIGHT], now[_H : _H + 1], cloud.reshape(1, n), stream)
        else:
            for i in range(n):
                now[_DENSITY, i] = now[_TRIAL, i]
            _resample(now[_WEIGHT], now[:_TRIAL], spare, stream)
            now, spare = spare, now
            _move(now, law, error, shape, f, stream)
            for i in range(n):
                cloud[i] = now[_H, i]
    return Outcome(total, n / worst, float(stages))


@kernel
def particle_likelihood(
    law: SvLaw, drivers: Drivers, cloud: Floats, tempered: bool, seed: int, first_step: int
) -> float:
    """Run `cloud` through the steps from its start."""
    return run_cloud(law, drivers, cloud, BLANK_FILTERED.copy(), tempered, seed, first_step)


@kernel
def run_cloud(
    law: SvLaw, drivers: Drivers, cloud: Floats, filtered: Floats, tempered: bool, seed: int, first_step: int
) -> float:
    """The same, and leave `filtered` as it is after the last."""
    space, total = new_space(len(cloud)), 0.0
    scatter(cloud, law, drivers.log_scale[0], new_stream(seed, first_step - 1))
    filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE] = stationary_shape(law, drivers.shape[0])
    for t, error in enumerate(drivers.error):
        shape, now = shape_ahead(law, drivers.shape[t], filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE])
        outcome = advance(
            cloud, now, error, drivers.log_scale[t], shape, tempered, new_stream(seed, first_step + t), space
        )
        total += 0.0 if np.isnan(error) else outcome.log_density
        if law.shape_persistence or t == len(drivers.error) - 1:
            describe_states(cloud, error, shape, now, filtered)
    return total


@inlined
def _log_density(z: float, h: float, a: float, f: float, constant: float) -> float:
    return constant - h - 0.5 * f * z * z + log_normal_cdf(f * math.sqrt(f) * a * z)


@lean_kernel
def _try(now: Floats, f: float) -> tuple[float, float]:
    constant = LOG_DENSITY_CONSTANT + 0.5 * math.log(f)
    for i in range(now.shape[1]):
        now[_TRIAL, i] = _log_density(now[_Z, i], now[_H, i], now[_A, i], f, constant)
    return _weigh(now)


@lean_kernel
def _weigh(now: Floats) -> tuple[float, float]:
    """Weights for the move from the present density to the trial one: their log mean, and their inefficiency."""
    weights, highest, first, second = now[_WEIGHT], -np.inf, 0.0, 0.0
    for i in range(len(weights)):
        weights[i] = now[_TRIAL, i] - now[_DENSITY, i]
        highest = max(highest, weights[i])
    for i in range(len(weights)):
        weights[i] = exp_below_zero(max(weights[i] - highest, -300.0))
    for weight in weights:
        first, second = first + weight, second + weight * weight
    return highest + math.log(first / len(weights)), len(weights) * second / (first * first)


@lean_kernel
def _next_temperature(now: Floats, previous: float, target: float) -> tuple[float, float, float]:
    log_mean, inefficiency = _try(now, 1.0)
    if inefficiency <= target:
        return 1.0, log_mean, inefficiency
    low, high, middle = math.log(previous) if previous else -30.0, 0.0, 0.0
    for _ in range(20):
        # The first temperature is seldom far below 1, though it can be.
        middle = max((low + high) / 2, 2 * high - 1) if not previous else (low + high) / 2
        log_mean, inefficiency = _try(now, math.exp(middle))
        if abs(inefficiency - target) < 0.1 * _SLACK:
            break
        low, high = (middle, high) if inefficiency < target else (low, middle)
    return math.exp(middle), log_mean, inefficiency


@lean_kernel
def _resample(weights: Floats, source: Floats, target: Floats, stream: Stream) -> None:
    """Systematic."""
    n, total = len(weights), 0.0
    for weight in weights:
        total += weight
    offset, chosen, reached = uniform(stream), 0, weights[0]
    for i in range(n):
        while reached < (i + offset) * (total / n) and chosen < n - 1:
            chosen += 1
            reached += weights[chosen]
        for row in range(len(source)):
            target[row, i] = source[row, chosen]


@lean_kernel
def _move(now: Floats, law: SvLaw, error: float, shape: float, f: float, stream: Stream) -> None:
    scale_sd, shape_sd = math.sqrt(law.scale_variance), math.sqrt(law.shape_variance)
    constant = LOG_DENSITY_CONSTANT + 0.5 * math.log(f)
    for i in range(now.shape[1]):
        for _ in range(_MOVES):
            h, a = now[_H, i] + scale_sd * normal(stream), now[_A, i]
            gain = ((now[_H, i] - now[_PARENT, i]) ** 2 - (h - now[_PARENT, i]) ** 2) / (2 * law.scale_variance)
            if shape_sd:
                a += shape_sd * normal(stream)
                gain += ((now[_A, i] - shape) ** 2 - (a - shape) ** 2) / (2 * law.shape_variance)
            z = standard_error(error, h)
            density = _log_density(z, h, a, f, constant)
            if math.log(uniform(stream)) < gain + density - now[_DENSITY, i]:
                now[_H, i], now[_A, i], now[_Z, i], now[_DENSITY, i] = h, a, z, density
