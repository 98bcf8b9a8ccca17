"""A compiled multi-start Nelder-Mead search, for objectives too rough to have a useful gradient."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel, specialised

FIRST_STEP = 0.1
LEAST_STEP = 0.002
MOST_STEPS = 600
RESTARTS = 4
TOLERANCE = 1e-8


def simplex_search(objective: Callable[[Floats, Any], float]) -> Callable[[Floats, int, Any], tuple[Floats, float]]:
    """Build `search(starts, polished, data)`, which returns the best point found and its value.

    It polishes the first row of `starts`, and the `polished` best of the others. The objective is of
    order one, and infinite outside its domain.
    """

    @specialised(objective)
    def descend(x: Floats, data: Any) -> float:
        n = len(x)
        points, values = np.empty((n + 1, n)), np.empty(n + 1)
        centre, trial, further = np.empty(n), np.empty(n), np.empty(n)
        for i in range(n + 1):
            _blend(points[i], x, x, 0.0)
            if i < n:
                points[i, i] -= np.copysign(max(FIRST_STEP * abs(x[i]), LEAST_STEP), x[i])
            values[i] = objective(points[i], data)
        for _ in range(MOST_STEPS):
            best, second_worst, worst = _rank(values)
            if not values[worst] - values[best] > TOLERANCE:
                break
            for j in range(n):
                centre[j] = 0.0
                for i in range(n + 1):
                    centre[j] += points[i, j] / n if i != worst else 0.0
            _blend(trial, centre, points[worst], -1.0)
            value = objective(trial, data)
            if value < values[best] or value >= values[second_worst]:
                share = -2.0 if value < values[best] else -0.5 if value < values[worst] else 0.5
                _blend(further, centre, points[worst], share)
                other = objective(further, data)
                if other < min(value, values[worst]):
                    trial, further, value = further, trial, other
                elif share != -2.0:
                    for i in range(n + 1):
                        _blend(points[i], points[best], points[i], 0.5)
                        values[i] = objective(points[i], data)
                    continue
            _blend(points[worst], trial, trial, 0.0)
            values[worst] = value
        best = _rank(values)[0]
        _blend(x, points[best], points[best], 0.0)
        return values[best]

    @specialised(objective)
    def search(starts: Floats, polished: int, data: Any) -> tuple[Floats, float]:
        values = np.empty(len(starts))
        for i in range(len(starts)):
            values[i] = objective(starts[i], data)
        found, lowest, chosen = starts[0].copy(), np.inf, 0
        for _ in range(polished + 1):
            x, value = starts[chosen].copy(), values[chosen]
            # A simplex collapses along a crease, so it is opened again until that stops paying.
            for _ in range(RESTARTS):
                before, value = value, descend(x, data)
                if not value < before - 10 * TOLERANCE:
                    break
            if value < lowest - TOLERANCE:
                found, lowest = x, value
            values[chosen] = np.inf
            chosen = _rank(values)[0]
        return found, lowest

    return search


@kernel
def _blend(out: Floats, origin: Floats, towards: Floats, share: float) -> None:
    for j in range(len(out)):
        out[j] = origin[j] + share * (towards[j] - origin[j])


@kernel
def _rank(values: Floats) -> tuple[int, int, int]:
    """Where the lowest, the second highest and the highest values are."""
    best = worst = 0
    for i in range(len(values)):
        best = i if values[i] < values[best] else best
        worst = i if values[i] >= values[worst] else worst
    second = best
    for i in range(len(values)):
        second = i if i != worst and values[i] > values[second] else second
    return best, second, worst


def spread_points(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly, without randomness: multiples of irrational steps, modulo 1."""
    steps = np.sqrt([2.0, 3.0, 5.0, 7.0, 11.0, 13.0][:dimensions])
    return np.asarray((0.5 + np.arange(count)[:, None] * steps) % 1, dtype=np.float64)
