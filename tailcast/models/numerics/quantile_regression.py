"""Linear quantile regression (Koenker and Bassett, 1978)."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.interior_point import interior_point, solve_banded
from tailcast.models.numerics.scale import robust_scale

# Makes the solution unique where columns are constant or repeat each other, and moves no other.
_RIDGE = 1e-8


def quantile_regression(values: Floats, regressors: Floats, level: float) -> Floats:
    """The intercept, then a slope per column. No value may be missing."""
    centre, scale = np.median(values), robust_scale(values) or 1.0
    centres = np.median(regressors, axis=0)
    scales = np.array([robust_scale(column) or 1.0 for column in regressors.T])
    design = np.ascontiguousarray(np.column_stack([np.ones(len(values)), (regressors - centres) / scales]))
    found = _regress((values - centre) / scale, level, design)
    slopes = scale * found[1:] / scales
    return np.array([centre + scale * found[0] - sum((slopes * centres).tolist()), *slopes])


@kernel
def _weighted_least_squares(design: Floats, a: Floats, weight: Floats, pull: Floats, da: Floats, df: Floats) -> bool:
    size = len(a)
    band = np.zeros((size, size))
    for i in range(size):
        da[i] = -_RIDGE * a[i]
        for t in range(len(design)):
            da[i] += design[t, i] * pull[t]
            for j in range(i, size):
                band[i, j - i] += weight[t] * design[t, i] * design[t, j]
        band[i, 0] += _RIDGE + 1e-13 * band[i, 0]
    if not solve_banded(band, da):
        return False
    for t in range(len(design)):
        df[t] = 0.0
        for i in range(size):
            df[t] += design[t, i] * da[i]
    return True


_minimise = interior_point(_weighted_least_squares)


@kernel
def _regress(y: Floats, tau: float, design: Floats) -> Floats:
    coefficients = np.zeros(design.shape[1])
    _minimise(y, tau, design, coefficients)
    return coefficients
