"""Check-loss minimisation, by a primal-dual interior-point method.

    minimise  sum rho_tau(y - f) + a'Ka / 2,   where the fit f = Xa is linear in the coefficients a

The residual is split as u - v with u, v > 0, and each observation has a multiplier in (tau - 1, tau).
A step then costs one weighted least-squares solve, which is all that a model supplies.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel, specialised

Solve = Callable[[Any, Floats, Floats, Floats, Floats, Floats], bool]

_MOST_STEPS = 100
_GAP = 1e-11


def interior_point(solve: Solve) -> Callable[[Floats, float, Any, Floats], Floats]:
    """Build `minimise(y, tau, model, a)`, which moves `a` from zeros and returns the fit.

    `y` is of order one, with NaN where it is missing. `solve(model, a, weight, pull, da, df)` writes the
    solution of (K + X' diag(weight) X) da = X' pull - K a, and df = X da. It returns False if it cannot.
    """

    @specialised(solve)
    def minimise(y: Floats, tau: float, model: Any, a: Floats) -> Floats:
        n = len(y)
        f, multiplier, u, v = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
        weight, pull, df, da = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(len(a))
        du, dv, dm = np.zeros(n), np.zeros(n), np.zeros(n)
        present = [t for t in range(n) if not np.isnan(y[t])]
        for t in present:
            u[t], v[t] = max(y[t], 0.0) + 1.0, max(-y[t], 0.0) + 1.0
        length = 0.0
        for _ in range(_MOST_STEPS):
            gap = 0.0
            for t in present:
                gap += u[t] * (tau - multiplier[t]) + v[t] * (1 - tau + multiplier[t])
            if gap <= _GAP * len(present):
                break
            # The longer the last step, the closer this one aims to the optimum.
            aim = max(0.5 * (1 - length) ** 2, 0.02) * gap / (2 * len(present))
            for t in present:
                up, down = 1 / (tau - multiplier[t]), 1 / (1 - tau + multiplier[t])
                weight[t] = 1 / (u[t] * up + v[t] * down)
                pull[t] = multiplier[t] + weight[t] * (y[t] - f[t] - aim * (up - down))
            if not solve(model, a, weight, pull, da, df):
                break
            reach = 0.0  # One over the longest step that stays inside.
            for t in present:
                up, down = 1 / (tau - multiplier[t]), 1 / (1 - tau + multiplier[t])
                dm[t] = pull[t] - multiplier[t] - weight[t] * df[t]
                du[t] = (aim + u[t] * dm[t]) * up - u[t]
                dv[t] = (aim - v[t] * dm[t]) * down - v[t]
                reach = max(reach, -du[t] / u[t], -dv[t] / v[t], dm[t] * up, -dm[t] * down)
            length = min(1.0, 0.99 / reach)
            for t in range(n):
                f[t] += length * df[t]
                multiplier[t] += length * dm[t]
                u[t] += length * du[t]
                v[t] += length * dv[t]
            for j in range(len(a)):
                a[j] += length * da[j]
        return f

    return minimise


@kernel
def solve_banded(band: Floats, right: Floats) -> bool:
    """Solve a symmetric positive definite system in place. `band[i, k]` is the matrix at (i, i + k)."""
    n, width = band.shape
    for i in range(n):
        if not 0 < band[i, 0] < np.inf:
            return False
        band[i, 0] = 1 / band[i, 0]
        for k in range(1, min(width, n - i)):
            factor = band[i, k] * band[i, 0]
            right[i + k] -= factor * right[i]
            for j in range(k, width):
                band[i + k, j - k] -= factor * band[i, j]
    for i in range(n - 1, -1, -1):
        for k in range(1, min(width, n - i)):
            right[i] -= band[i, k] * right[i + k]
        right[i] *= band[i, 0]
    return True
