"""The recursions, and their check loss."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel
from tailcast.models.numerics.simplex_search import simplex_search

SYMMETRIC, ASYMMETRIC, GARCH, ADAPTIVE, SIGNAL, SIGNAL_WITH_SLOPE, AUTOREGRESSION = range(7)
MOST_PERSISTENCE = 0.9999


class CaviarProblem(NamedTuple):
    """A sample and a level to fit, with the settings of the recursion."""

    values: Floats
    form: int
    level: float
    first: float  # the quantile of the first value
    steepness: float
    most_persistence: float
    most_gain: float = math.inf  # for `adaptive`


@kernel
def advance(form: int, p: Floats, tau: float, y: float, quantile: float, slope: float) -> tuple[float, float]:
    """The next quantile and slope, for every form but the autoregression."""
    if form == SYMMETRIC:
        return p[0] + p[2] * abs(y) + p[1] * quantile, 0.0
    if form == ASYMMETRIC:
        return p[0] + p[2] * max(y, 0.0) + p[3] * max(-y, 0.0) + p[1] * quantile, 0.0
    if form == GARCH:
        return math.copysign(math.sqrt(p[0] + p[2] * y * y + p[1] * quantile * quantile), tau - 0.5), 0.0
    if form == ADAPTIVE:
        return quantile + p[0] * (tau - 1 / (1 + math.exp(p[1] * (y - quantile)))), 0.0
    indicator = tau - (y < quantile)
    slope = slope + p[1] * indicator if form == SIGNAL_WITH_SLOPE else 0.0
    return quantile + slope + p[0] * indicator, slope


@kernel
def autoregress(p: Floats, y: float, lags: Floats) -> float:
    """Push `y` onto `lags`, newest first, and return the next quantile."""
    quantile = p[0]
    for k in range(len(lags) - 1, -1, -1):
        lags[k] = lags[k - 1] if k else y
        quantile += p[k + 1] * lags[k]
    return quantile


@kernel
def run(p: Floats, problem: CaviarProblem, lags: Floats) -> tuple[Floats, float]:
    """The quantile of each value and of the one to come, and the last slope."""
    path, slope = np.full(len(problem.values) + 1, problem.first), 0.0
    for t, y in enumerate(problem.values):
        if problem.form != AUTOREGRESSION:
            path[t + 1], slope = advance(problem.form, p, problem.level, y, path[t], slope)
        else:
            quantile = autoregress(p, y, lags)
            path[t + 1] = quantile if t + 1 >= len(lags) else problem.first
    return path, slope


@kernel
def is_stable(form: int, p: Floats, most_persistence: float = MOST_PERSISTENCE) -> bool:
    if form in (SYMMETRIC, ASYMMETRIC, GARCH):
        return 0 <= p[1] <= most_persistence and (form != GARCH or (p[0] >= 0 and p[2] >= 0))
    return form == AUTOREGRESSION or (p[0] >= 0 and (form != SIGNAL_WITH_SLOPE or 0 <= p[1] <= p[0]))


@lean_kernel
def _linear_loss(p: Floats, fall: float, problem: CaviarProblem) -> tuple[float, float]:
    """The summed loss of the symmetric or the asymmetric form over pairs of values, and the next quantile.

    A step must wait for the one before it, so this leaps two at a time, and works out the one between aside.
    The check loss of an error e is |e| / 2 + (tau - 1/2) e.
    """
    values, tau, quantile, sizes, errors = problem.values, problem.level, problem.first, 0.0, 0.0
    base, persistence, slope, kink = p[0], p[1], (p[2] - fall) / 2, (p[2] + fall) / 2
    for t in range(len(values) // 2):
        y, later = values[2 * t], values[2 * t + 1]
        push, later_push = base + slope * y + kink * abs(y), base + slope * later + kink * abs(later)
        error, later_error = y - quantile, later - (push + persistence * quantile)
        sizes += abs(error) + abs(later_error)
        errors += error + later_error
        quantile = later_push + persistence * push + persistence * persistence * quantile
    return sizes / 2 + (tau - 0.5) * errors, quantile


@kernel
def mean_loss(x: Floats, problem: CaviarProblem) -> float:
    """`x` holds the parameters that are searched: for `adaptive`, the gain alone."""
    form, tau, quantile, slope, total = problem.form, problem.level, problem.first, 0.0, 0.0
    p = np.array([x[0], problem.steepness]) if form == ADAPTIVE else x
    if not is_stable(form, p, problem.most_persistence) or p[0] > problem.most_gain:
        return np.inf
    done = 0
    if form in (SYMMETRIC, ASYMMETRIC):
        (total, quantile), done = _linear_loss(p, p[-1], problem), len(problem.values) // 2 * 2
    for y in problem.values[done:]:
        total += max(tau * (y - quantile), (tau - 1) * (y - quantile))
        quantile, slope = advance(form, p, tau, y, quantile, slope)
    return total / len(problem.values)


_search = simplex_search(mean_loss)


@kernel
def search(starts: Floats, polished: int, problem: CaviarProblem) -> tuple[Floats, float]:
    return _search(starts, polished, problem)
