"""The exact filter for a random-walk or AR(1) quantile, by dynamic programming.

V(x), the least cost of the data so far given Q = x, is convex and piecewise quadratic. So its slope g is
a rising polyline, which is all the state there is:

    predict    each knot moves: g <- g / phi, x <- mean + phi (x - mean) + q g
    observe y  g gains the slope of the loss, which for a quantile jumps from -tau to 1 - tau at y
    estimate   the x at which g crosses zero
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.window import count_below

SPARE_KNOTS = 2
_RUNAWAY = 1e100


class QuantileLaw(NamedTuple):
    """A level, and how its quantile moves through time."""

    level: float
    q: float
    persistence: float  # 1 for the random walk
    mean: float
    expectile: bool
    slope_q: float = 0.0  # of the local linear trend, and 0 for every other form


class Curve(NamedTuple):
    """The filter's state: a piecewise linear function, stored as its knots."""

    x: Floats
    g: Floats
    ends: Floats  # the slopes of g to the left and to the right of its knots
    size: Ints  # one value: how many knots are in use


@kernel
def new_curve(knots: int, law: QuantileLaw) -> Curve:
    curve = Curve(np.zeros(knots + SPARE_KNOTS), np.zeros(knots + SPARE_KNOTS), np.zeros(2), np.zeros(1, np.int64))
    restart(curve, law)
    return curve


@kernel
def pick(curves: Curve, i: int) -> Curve:
    """One of several curves that are stacked along a first axis."""
    return Curve(curves.x[i], curves.g[i], curves.ends[i], curves.size[i])


@kernel
def restart(curve: Curve, law: QuantileLaw) -> None:
    """The stationary prior, which is flat for a random walk."""
    curve.x[0], curve.g[0], curve.size[0] = law.mean, 0.0, 1
    curve.ends[0] = curve.ends[1] = prior_precision(law)


@lean_kernel
def step(curve: Curve, y: float, law: QuantileLaw) -> None:
    """Observe `y`, unless it is missing, and predict the next step."""
    if not np.isnan(y):
        observe(curve, y, law)
    x, g, phi, size = curve.x, curve.g, law.persistence, curve.size[0]
    if phi < 1:
        for k in range(size):
            g[k] /= phi
            x[k] = law.mean + phi * (x[k] - law.mean)
    for k in range(size):
        x[k] += law.q * g[k]
    for side in range(2):
        curve.ends[side] /= phi * phi + law.q * curve.ends[side]

    # Knots of large |g| speed away from the zero, so dropping them bounds the state and changes nothing near it.
    first, last = 0, size - 1
    while last - first >= len(x) - SPARE_KNOTS or (last > first and max(-g[first], g[last]) > _RUNAWAY):
        first, last = (first + 1, last) if -g[first] > g[last] else (first, last - 1)
    if first:
        _shift(curve, first, last + 1, 0)
    curve.size[0] = last + 1 - first


@lean_kernel
def estimate(curve: Curve) -> float:
    x, g, size = curve.x, curve.g, curve.size[0]
    k = count_below(g[:size], 0.0)
    if 0 < k < size:
        return interpolate(0.0, g[k - 1], g[k], x[k - 1], x[k])
    k, slope = (0, curve.ends[0]) if k == 0 else (size - 1, curve.ends[1])
    return x[k] - g[k] / slope if slope > 0 else x[k]


@kernel
def one_step_forecasts(values: Floats, law: QuantileLaw, curve: Curve) -> Floats:
    """Restart `curve` and run it through the values. Element t is the forecast made after value t."""
    restart(curve, law)
    forecasts = np.empty(len(values))
    for t, y in enumerate(values):
        step(curve, y, law)
        forecasts[t] = estimate(curve)
    return forecasts


@kernel
def prior_precision(law: QuantileLaw) -> float:
    return (1 - law.persistence**2) / law.q


@lean_kernel
def observe(curve: Curve, y: float, law: QuantileLaw) -> None:
    x, g, size, tau = curve.x, curve.g, curve.size[0], law.level
    left, right = slope_at(curve, y, False), slope_at(curve, y, True)
    below, not_above = count_below(x[:size], y), count_below(x[:size], np.nextafter(y, np.inf))
    added = 1 if law.expectile else 2
    _shift(curve, not_above, size, below + added)
    size = curve.size[0] = size - not_above + below + added
    x[below], g[below] = y, left
    x[below + added - 1], g[below + added - 1] = y, right
    lower, upper = g[: below + 1], g[below + 1 : size]
    if law.expectile:
        for k in range(size):
            g[k] += 2 * (tau if k < below else 1 - tau) * (x[k] - y)
        curve.ends[0] += 2 * tau
        curve.ends[1] += 2 * (1 - tau)
    else:
        for k in range(len(lower)):
            lower[k] -= tau
        for k in range(len(upper)):
            upper[k] += 1 - tau


@lean_kernel
def _shift(curve: Curve, start: int, end: int, to: int) -> None:
    # Unsigned indices spare the test for a negative one, which would keep these loops from being vectorised.
    count, source, target = np.uint64(end - start), np.uint64(start), np.uint64(to)
    for array in (curve.x, curve.g):
        if to < start:
            for k in range(count):
                array[target + k] = array[source + k]
        else:
            for k in range(count):
                back = count - np.uint64(1) - k
                array[target + back] = array[source + back]


@lean_kernel
def slope_at(curve: Curve, at: float, from_right: bool) -> float:
    x, g, size = curve.x, curve.g, curve.size[0]
    k = count_below(x[:size], np.nextafter(at, np.inf) if from_right else at)
    if k == 0:
        return g[0] + curve.ends[0] * (at - x[0])
    if k == size:
        return g[k - 1] + curve.ends[1] * (at - x[k - 1])
    return interpolate(at, x[k - 1], x[k], g[k - 1], g[k])


@kernel
def interpolate(at: float, low: float, high: float, at_low: float, at_high: float) -> float:
    """From the nearer end, since the other may be a runaway knot that would swamp it."""
    if at - low <= high - at:
        return at_low + (at - low) / (high - low) * (at_high - at_low)
    return at_high - (high - at) / (high - low) * (at_high - at_low)
