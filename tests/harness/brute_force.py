"""Time-varying quantiles as one quadratic program, solved by a general solver. Shares no code with the filter."""

import clarabel
import numpy as np
from scipy import sparse


def penalty_matrix(n, form, persistence=1.0):
    """K, for the penalty (Q - mean)' K (Q - mean) / (2 q)."""
    if form == "spline":  # Green and Silverman's form for a natural cubic spline.
        second = np.diff(np.eye(n), 2, axis=0)
        bands = sparse.diags([1 / 6, 2 / 3, 1 / 6], [-1, 0, 1], (n - 2, n - 2)).toarray()
        return sparse.csc_matrix(second.T @ np.linalg.solve(bands, second))
    shocks = sparse.diags([[np.sqrt(1 - persistence**2), *[1] * (n - 1)], [-persistence] * (n - 1)], [0, -1], (n, n))
    return (shocks.T @ shocks).tocsc()


def solve(values, level, q, form="random-walk", persistence=1.0, mean=0.0, expectile=False, pinned=None):
    """The optimal path and its cost. `pinned` = (t, value) forces the path through one point."""
    n, present = len(values), np.flatnonzero(~np.isnan(values))
    m, eye = len(present), sparse.eye(len(present))
    sides = np.repeat([level, 1 - level], m)  # The variables are the path, then each residual's two parts.
    quadratic = sparse.block_diag([penalty_matrix(n, form, persistence) / q, sparse.diags(2 * sides * expectile)])
    rows, right = [sparse.hstack([sparse.eye(n).tocsr()[present], eye, -eye])], [values[present] - mean]
    if pinned:
        rows, right = [*rows, sparse.eye(1, n + 2 * m, pinned[0])], [*right, [pinned[1] - mean]]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel, settings.tol_feas = False, 1e-11, 1e-11, 1e-11
    found = clarabel.DefaultSolver(
        sparse.triu(quadratic).tocsc(),
        np.concatenate([np.zeros(n), sides * (not expectile)]),
        sparse.vstack([*rows, -sparse.eye(2 * m, n + 2 * m, n)]).tocsc(),
        np.concatenate([*right, np.zeros(2 * m)]),
        [clarabel.ZeroConeT(m + bool(pinned)), clarabel.NonnegativeConeT(2 * m)],
        settings,
    ).solve()
    assert "Solved" in str(found.status)
    return mean + np.array(found.x[:n]), found.obj_val


def cost(path, values, level, q, form="random-walk", persistence=1.0, mean=0.0, expectile=False):
    error = values - path
    loss = np.nansum(np.abs(level - (error < 0)) * np.abs(error) ** (2 if expectile else 1))
    return loss + (path - mean) @ penalty_matrix(len(path), form, persistence) @ (path - mean) / (2 * q)
