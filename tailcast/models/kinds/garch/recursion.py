"""The recursion of `garch`, and its expectations beyond one step.

A row of parameters is the mean, omega, alpha, gamma and beta, the lag coefficients, the predictors' slopes, and last
those of the errors. What is `carried` from step to step is the latest values less the mean, newest first, and then each
predictor's latest value.
"""

import numpy as np

from tailcast.models.breaks import follow_breaks, is_ordinary
from tailcast.models.families.volatility.ahead import Simulation, simulator
from tailcast.models.families.volatility.bank import Recursed
from tailcast.models.numerics.compiled import Floats, Ints, inlined, kernel, lean_kernel
from tailcast.models.numerics.distributions import standardise

FIRST_LAG = 5
# Fixed parameters may be explosive, and a long horizon would then overflow.
_LARGEST = 1e200


@inlined
def _weighted(p: Floats, carried: Floats, start: int, end: int) -> float:
    total = 0.0
    for j in range(start, end):
        total += p[FIRST_LAG + j] * carried[j]
    return total


@inlined
def _push(carried: Floats, lags: int, deviation: float) -> None:
    for j in range(lags - 1, -1, -1):
        carried[j] = carried[j - 1] if j else deviation


@inlined
def step(
    p: Floats, carried: Floats, lags: int, value: float, predictors: Floats, variance: float
) -> tuple[float, float]:
    """The value's error, and the next variance. A missing value changes nothing."""
    if np.isnan(value):
        return value, variance
    for j, x in enumerate(predictors):
        if not np.isnan(x):
            carried[lags + j] = max(x, 0.0)
    e = value - p[0] - _weighted(p, carried, 0, lags)
    _push(carried, lags, value - p[0])
    intercept = p[1] + _weighted(p, carried, lags, len(carried))
    return e, intercept + (p[2] + p[3] * (e < 0)) * e * e + p[4] * variance


@kernel
def recurse(
    slot: Ints, values: Floats, predictors: Floats, parameters: Floats, variance: Floats, carried: Floats
) -> Recursed:
    rows, lags = len(slot), carried.shape[1] - predictors.shape[1]
    found = Recursed(np.empty(rows), np.empty(rows), np.empty(rows), np.empty((rows, carried.shape[1])))
    for i, s in enumerate(slot):
        found.before[i] = variance[s]
        e, variance[s] = step(parameters[s], carried[s], lags, values[i], predictors[i], variance[s])
        found.errors[i] = standardise(e, np.sqrt(found.before[i]))
        found.after[i] = variance[s]
        for j in range(carried.shape[1]):
            found.carried[i, j] = carried[s, j]
    return found


ALONE_ARRAYS = ("parameters", "variance", "error_tails", "break_watch", "window", "pushed", "seen")


@kernel
def step_alone(
    value: float,
    numbers: Floats,
    parameters: Floats,
    variance: Floats,
    tails: Floats,
    watch: Floats,
    window: Floats,
    pushed: Ints,
    seen: Ints,
) -> bool:
    """For `Garch.advance_one`: write the mean, sd, tails and parameters. If it cannot, it changes nothing."""
    p, levels = parameters[0], tails.shape[2]
    if np.isnan(p[0]) or not is_ordinary(watch[0, 0], value):
        return False
    follow_breaks(np.zeros(1, np.int64), np.full(1, value), watch, 0, False)
    window[0, 0, pushed[0] % window.shape[2]] = value
    pushed[0] += 1
    seen[0] += 1
    variance[0] = step(p, numbers[:0], 0, value, numbers[:0], variance[0])[1]
    numbers[0], numbers[1] = p[0], np.sqrt(variance[0])
    for j in range(2 * levels):
        numbers[2 + j] = p[0] + numbers[1] * tails[0, j // levels, j % levels]
    for j in range(len(p)):
        numbers[2 + 2 * levels + j] = p[j]
    return True


@kernel
def means_ahead(parameters: Floats, carried: Floats, lags: int, horizons: Ints, summed: bool) -> Floats:
    found = np.empty((len(parameters), len(horizons)))
    for i, p in enumerate(parameters):
        recent, total, reached = carried[i].copy(), 0.0, 0
        for h, horizon in enumerate(horizons):
            for _step in range(horizon - reached):
                deviation = min(max(_weighted(p, recent, 0, lags), -1e60), 1e60)
                _push(recent, lags, deviation)
                total = total * summed + p[0] + deviation
            found[i, h], reached = total, horizon
    return found


@kernel
def variances_ahead(
    parameters: Floats, fall_share: Floats, variance: Floats, carried: Floats, lags: int, horizons: Ints, summed: bool
) -> Floats:
    """All but the horizons are by row. Predictors are held at their latest values."""
    found = np.zeros((len(parameters), len(horizons)))
    expected, response = np.empty(horizons[-1]), np.ones(horizons[-1])
    if not (lags or summed):
        response[1:] = 0.0
    for i, p in enumerate(parameters):
        intercept = p[1] + _weighted(p, carried[i], lags, carried.shape[1])
        expected[0] = variance[i]
        for k in range(1, len(expected)):
            expected[k] = min(intercept + (p[2] + p[3] * fall_share[i] + p[4]) * expected[k - 1], _LARGEST)
        if lags:  # How much an error adds to the outcome so many steps later.
            recent = np.zeros(lags)
            recent[0] = 1.0
            for k in range(1, len(response)):
                _push(recent, lags, min(max(_weighted(p, recent, 0, lags), -1e30), 1e30))
                response[k] = response[k - 1] * summed + recent[0]
        for h, horizon in enumerate(horizons):
            for k in range(horizon):
                found[i, h] += response[horizon - 1 - k] ** 2 * expected[k]
    return found


@lean_kernel
def _step_paths(parameters: Floats, errors: Floats, sd: Floats, memory: Floats) -> None:
    omega, alpha, gamma, beta = parameters[1], parameters[2], parameters[3], parameters[4]
    for i in range(len(sd)):
        z = errors[i]
        growth = (alpha + gamma if z < 0 else alpha) * z * z + beta
        moved = np.sqrt(min(omega + growth * sd[i] * sd[i], _LARGEST))
        sd[i] = moved if z != 0 else sd[i]


_simulator = simulator(_step_paths)


@kernel
def simulate(simulation: Simulation) -> Floats:
    return _simulator(simulation)
