"""The recursions of `robust-growth`. The package's docstring has the equations."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel

START = 8
"""Values that the trend and the variances start from."""
OWN_REGRESSORS = 2

_TREND_GAIN, _FAST_GAIN, _SLOW_GAIN = 0.07, 0.3, 0.01
_DISCOUNT = 0.98
_LARGEST_SURPRISE, _LARGEST_SQUARE, _LARGEST_PREDICTOR = 1.5, 6.25, 3.0
_OWN_PRECISION, _PREDICTOR_PRECISION = 33.0, 10.0
_PRIOR_SLOPES = (0.1, 0.2)
_RECENT = 4
# Many predictors that all point one way must not scale the forecast without limit.
_LARGEST_LOG_SCALE = 2.0
# The columns of an open forecast. Its regressors follow them.
_MEAN, _VARIANCE, _BASE, _TREND, _FIRST_REGRESSOR = range(5)


class State(NamedTuple):
    """What is kept of each series. Arrays that go by horizon start with horizon 1."""

    steps: Ints
    observed: Ints  # values that were not missing
    first: Floats  # the values to start from
    trend: Floats
    fast: Floats
    slow: Floats
    cleaned: Floats  # a ring of the latest
    values: Floats  # a ring as long as the longest horizon
    predictor_count: Floats
    predictor_mean: Floats
    predictor_square: Floats
    x: Floats
    scale_slopes: Floats
    information: Floats
    products: Floats  # A, by horizon
    moments: Floats  # r, by horizon
    widening: Floats  # rho, by horizon
    outcomes: Ints
    opened: Floats  # each horizon's ring of open forecasts, one after another


class GrowthForecasts(NamedTuple):
    """By row. Beyond one step, a forecast is of the mean of the values up to it if the target is cumulative."""

    mean: Floats  # by horizon
    variance: Floats
    error: Floats  # of the row's value, under the one-step forecast before it
    error_variance: Floats
    details: Floats  # the trend, the one-step slopes, and the slopes of the log scale


def blank_state(horizons: Ints, predictors: int) -> dict[str, ArrayLike]:
    size = OWN_REGRESSORS + predictors
    by_predictor = ("predictor_count", "predictor_mean", "predictor_square", "x", "scale_slopes", "information")
    return {
        "steps": 0,
        "observed": 0,
        "first": np.zeros(START),
        "trend": 0.0,
        "fast": 0.0,
        "slow": 0.0,
        "cleaned": np.zeros(_RECENT),
        "values": np.full(horizons.max(), np.nan),
        **dict.fromkeys(by_predictor, np.zeros(predictors)),
        "products": np.zeros((len(horizons), size, size)),
        "moments": np.zeros((len(horizons), size)),
        "widening": np.ones(len(horizons)),
        "outcomes": np.zeros(len(horizons), np.int64),
        "opened": np.full((horizons.sum(), _FIRST_REGRESSOR + size), np.nan),
    }


@kernel
def advance(batch: Batch, state: State, horizons: Ints, cumulative: bool, out: GrowthForecasts) -> None:
    size = state.moments.shape[2]
    room = np.empty((size, size + 2))
    for i, s in enumerate(batch.slot):
        y = batch.targets[i, 0]
        step = state.steps[s]
        state.steps[s] += 1
        is_unchanged = y == state.values[s, (step - 1) % state.values.shape[1]]
        state.values[s, step % state.values.shape[1]] = y
        one_step = state.opened[s, 0]
        out.error[i] = y - one_step[_MEAN]
        out.error_variance[i] = one_step[_VARIANCE]
        if not np.isnan(y):
            _observe(state, s, y, one_step[_MEAN], one_step[_VARIANCE], is_unchanged)
        _renew_predictors(state, s, batch.predictors[i])
        if state.observed[s] < START:
            continue

        start = 0
        for j, horizon in enumerate(horizons):
            forecast = state.opened[s, start + step % horizon]
            start += horizon
            _learn(state, s, j, horizon, _outcome(state.values[s], step, horizon if cumulative else 1), forecast)
            _forecast(state, s, j, forecast, room)
            out.mean[i, j] = forecast[_MEAN]
            out.variance[i, j] = forecast[_VARIANCE]
            if j == 0:
                out.details[i, 0] = state.trend[s]
                for k in range(size):
                    out.details[i, 1 + k] = room[k, size]
                for k in range(size - OWN_REGRESSORS):
                    out.details[i, 1 + size + k] = state.scale_slopes[s, k]


@lean_kernel
def _outcome(values: Floats, step: int, count: int) -> float:
    total = 0.0
    for back in range(count):
        total += values[(step - back) % len(values)]
    return total / count


@lean_kernel
def _observe(state: State, s: int, y: float, mean: float, variance: float, is_unchanged: bool) -> None:
    state.observed[s] += 1
    count = state.observed[s]
    if count <= START:
        _start(state, s, y)
        return
    if variance <= 1e-24 * (y - mean) ** 2:
        # The series has been flat, so a clipped surprise could never widen the forecast again.
        variance = (y - mean) ** 2 / _LARGEST_SQUARE
        state.slow[s] = max(state.slow[s], variance / count)
    sd = math.sqrt(variance)
    u = (y - mean) / sd if sd > 0 else 0.0
    cleaned = mean + sd * min(max(u, -_LARGEST_SURPRISE), _LARGEST_SURPRISE)
    state.cleaned[s, count % _RECENT] = cleaned
    state.trend[s] += max(_TREND_GAIN, 1 / count) * (cleaned - state.trend[s])
    if is_unchanged:  # A run of these would shrink the variance faster than clipped surprises could restore it.
        return
    square = min(u * u, _LARGEST_SQUARE) * variance * math.exp(-2 * _log_scale(state, s))
    state.fast[s] += max(_FAST_GAIN, 1 / count) * (square - state.fast[s])
    state.slow[s] += max(_SLOW_GAIN, 1 / count) * (square - state.slow[s])
    for k, x in enumerate(state.x[s]):
        state.information[s, k] = _DISCOUNT * state.information[s, k] + x * x
        state.scale_slopes[s, k] += x * (5 * u * u / (2 + u * u) - 1) / (33 + 1.25 * state.information[s, k])


@lean_kernel
def _start(state: State, s: int, y: float) -> None:
    """The first values are kept in order, for their median."""
    first = state.first[s]
    place = state.observed[s] - 1
    while place > 0 and first[place - 1] > y:
        first[place] = first[place - 1]
        place -= 1
    first[place] = y
    state.cleaned[s, state.observed[s] % _RECENT] = y
    if state.observed[s] == START:
        state.trend[s] = (first[START // 2 - 1] + first[START // 2]) / 2
        total = 0.0
        for value in first:
            total += (value - state.trend[s]) ** 2
        state.fast[s] = state.slow[s] = total / START


@lean_kernel
def _renew_predictors(state: State, s: int, predictors: Floats) -> None:
    """A missing one keeps its last value."""
    for k, value in enumerate(predictors):
        if np.isnan(value):
            continue
        state.predictor_count[s, k] += 1
        count = state.predictor_count[s, k]
        state.predictor_mean[s, k] += max(_TREND_GAIN, 1 / count) * (value - state.predictor_mean[s, k])
        deviation = value - state.predictor_mean[s, k]
        state.predictor_square[s, k] += (deviation**2 - state.predictor_square[s, k]) / count
        standard = deviation / math.sqrt(state.predictor_square[s, k]) if state.predictor_square[s, k] > 0 else 0.0
        state.x[s, k] = min(max(standard, -_LARGEST_PREDICTOR), _LARGEST_PREDICTOR)


@lean_kernel
def _log_scale(state: State, s: int) -> float:
    total = 0.0
    for k, x in enumerate(state.x[s]):
        total += state.scale_slopes[s, k] * x
    return min(max(total, -_LARGEST_LOG_SCALE), _LARGEST_LOG_SCALE)


@lean_kernel
def _learn(state: State, s: int, j: int, horizon: int, outcome: float, forecast: Floats) -> None:
    variance = forecast[_VARIANCE]
    if np.isnan(outcome) or not variance > 0:
        return
    square = min((outcome - forecast[_MEAN]) ** 2 / variance, 1e100)
    weight = 5 / ((2 + square) * variance * horizon)
    z = forecast[_FIRST_REGRESSOR:]
    for k in range(len(z)):
        state.moments[s, j, k] = _DISCOUNT * state.moments[s, j, k] + weight * z[k] * (outcome - forecast[_TREND])
        for other in range(len(z)):
            state.products[s, j, k, other] = _DISCOUNT * state.products[s, j, k, other] + weight * z[k] * z[other]
    state.outcomes[s, j] += 1
    if horizon > 1 and forecast[_BASE] > 0:
        wanted = min(square, _LARGEST_SQUARE) * variance / forecast[_BASE]
        state.widening[s, j] += max(0.03, 1 / (state.outcomes[s, j] + 4)) * (wanted - state.widening[s, j])


@lean_kernel
def _forecast(state: State, s: int, j: int, forecast: Floats, room: Floats) -> None:
    """Leaves the slopes in the last column but one of `room`."""
    trend = state.trend[s]
    z = forecast[_FIRST_REGRESSOR:]
    size = len(z)
    z[0] = state.cleaned[s, state.observed[s] % _RECENT] - trend
    z[1] = 0.0
    for cleaned in state.cleaned[s]:
        z[1] += (cleaned - trend) / _RECENT
    for k, x in enumerate(state.x[s]):
        z[OWN_REGRESSORS + k] = x * math.sqrt(state.slow[s])

    # Solve (A + L) [slopes, V z] = [r + L b, z]. The matrix is positive definite, so it needs no pivoting.
    for k in range(size):
        for other in range(size):
            room[k, other] = state.products[s, j, k, other]
        room[k, k] += _OWN_PRECISION if k < OWN_REGRESSORS else _PREDICTOR_PRECISION
        room[k, size] = state.moments[s, j, k] + (_OWN_PRECISION * _PRIOR_SLOPES[k] if k < OWN_REGRESSORS else 0.0)
        room[k, size + 1] = z[k]
    for k in range(size):
        for column in range(size + 1, k - 1, -1):
            room[k, column] /= room[k, k]
        for other in range(size):
            if other != k:
                for column in range(size + 1, k - 1, -1):
                    room[other, column] -= room[other, k] * room[k, column]

    share = 0.25 if j else 0.5
    base = (share * state.fast[s] + (1 - share) * state.slow[s]) * math.exp(2 * _log_scale(state, s))
    forecast[_TREND] = forecast[_MEAN] = trend
    forecast[_BASE] = base
    forecast[_VARIANCE] = state.widening[s, j] * base
    for k in range(size):
        forecast[_MEAN] += z[k] * room[k, size]
        forecast[_VARIANCE] += z[k] * room[k, size + 1]
