"""The cubic-spline quantile and the local linear trend, which have no polyline and are solved on a window.

The coefficients are (level, slope) at every step. The spline's penalty is the integral of Q''^2 over 2 q. The trend's
is the level's squared shocks over 2 q, plus the slope's over 2 slope_q.
"""

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.interior_point import interior_point, solve_banded

# That integral over one step, as a quadratic form in (level, slope, next level, next slope).
_BENDING = np.array([[12.0, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
# Relative to the data's scale. Below this the path is a straight line, and the system too ill-conditioned to solve.
_LEAST_Q = 1e-11


@kernel
def _solve(model: tuple[float, Floats], a: Floats, weight: Floats, pull: Floats, da: Floats, df: Floats) -> bool:
    q, penalty = model
    n = len(weight)
    band = np.zeros((2 * n, 4))
    for t in range(n):
        band[2 * t, 0], da[2 * t], da[2 * t + 1] = q * weight[t], q * pull[t], 0.0
    for t in range(n - 1):
        # As shocks, so that a straight line's penalty is exactly zero.
        jump, turn = a[2 * t + 2] - a[2 * t] - a[2 * t + 1], a[2 * t + 3] - a[2 * t + 1]
        for i in range(4):
            da[2 * t + i] -= penalty[i, 2] * jump + penalty[i, 3] * turn
            for j in range(i, 4):
                band[2 * t + i, j - i] += penalty[i, j]
    if not solve_banded(band, da):
        return False
    for t in range(n):
        df[t] = da[2 * t]
    return True


_minimise = interior_point(_solve)


@kernel
def _expectile(y: Floats, tau: float, model: tuple[float, Floats], a: Floats) -> None:
    """Newton's method: least squares, weighted by the side that each value is on, until none changes side."""
    weight, pull, df, da = np.zeros(len(y)), np.zeros(len(y)), np.zeros(len(y)), np.zeros(len(a))
    for _ in range(100):
        moved = False
        for t in range(len(y)):
            if not np.isnan(y[t]):
                side = 2 * (tau if y[t] > a[2 * t] else 1 - tau)
                moved = moved or side != weight[t]
                weight[t], pull[t] = side, side * (y[t] - a[2 * t])
        if not moved or not _solve(model, a, weight, pull, da, df):
            return
        for j in range(len(a)):
            a[j] += da[j]


@kernel
def _penalty(q: float, slope_q: float) -> Floats:
    """Times q."""
    penalty, jump, turn = _BENDING.copy(), (-1.0, -1.0, 1.0, 0.0), (0.0, -1.0, 0.0, 1.0)
    for i in range(4 if slope_q else 0):
        for j in range(4):
            penalty[i, j] = jump[i] * jump[j] + min(max(q / slope_q, 1e-8), 1e8) * turn[i] * turn[j]
    return penalty


@kernel
def fit_spline(values: Floats, level: float, q: float, expectile: bool, slope_q: float = 0.0) -> Floats:
    """A row of (level, slope) per step. The next step's forecast is the last row's sum. `slope_q` makes it a trend."""
    centre = scale = 0.0
    count = 0
    for value in values:
        centre = centre if np.isnan(value) else value
    for value in values:
        if not np.isnan(value):
            scale, count = scale + abs(value - centre), count + 1
    a = np.zeros(2 * len(values))
    if scale > 0:
        scale /= count
        y = (values - centre) / scale
        if expectile:
            _expectile(y, level, (max(q, _LEAST_Q), _penalty(q, slope_q)), a)
        else:
            _minimise(y, level, (max(q / scale, _LEAST_Q), _penalty(q, slope_q)), a)
    for t in range(len(values)):
        a[2 * t], a[2 * t + 1] = centre + scale * a[2 * t], scale * a[2 * t + 1]
    return a.reshape(-1, 2) if count else np.full((len(values), 2), np.nan)


def held_out_path(values: Floats, level: float, q: float, expectile: bool, folds: int, slope_q: float = 0.0) -> Floats:
    """Each point of the path, fitted without every `folds`-th value from its own."""
    path = np.empty(len(values))
    for fold in range(min(folds, len(values))):
        thinned = values.copy()
        thinned[fold::folds] = np.nan
        path[fold::folds] = fit_spline(thinned, level, q, expectile, slope_q)[fold::folds, 0]
    return path
