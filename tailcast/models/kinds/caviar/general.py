"""CAViaR with more lags and with predictors (De Rossi and Harvey, 2006, equation 36):

    Q[t+1] = intercept + sum persistence[i] Q[t+1-i] + sum response[j] f(y[t+1-j]) + sum slope[k] x[k, t]

f is |y|, or its rise and its fall. Given the persistences, Q is linear in the other parameters, so those come exactly
from a quantile regression, and only the persistences are searched. The recursion starts at its long-run level.

A row of parameters is in that order. `terms` are what they multiply: a 1, the quantiles, the f and the x, newest first.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.families.quantiles.diagnostics import check_loss
from tailcast.models.numerics.autoregression import from_partials
from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel
from tailcast.models.numerics.empirical import carried_forward, standardisation
from tailcast.models.numerics.quantile_regression import quantile_regression

_FIRST_PARTIALS = (0.0, 0.5, 0.7, 0.8, 0.87, 0.92, 0.96, 0.99)
_LATER_PARTIALS = (0.0, -0.5, 0.5)


class Orders(NamedTuple):
    """The shape of the recursion."""

    quantiles: int
    values: int
    responses: int  # to each value: 1 for its size, 2 for its rise and its fall


@lean_kernel
def advance(p: Floats, orders: Orders, terms: Floats, y: float, predictors: Floats) -> float:
    """Take in a value and its predictors, and return the next quantile, which then is `terms[1]`."""
    first = 1 + orders.quantiles
    end = first + orders.values * orders.responses
    for j in range(end - 1, first + orders.responses - 1, -1):
        terms[j] = terms[j - orders.responses]
    terms[first] = abs(y)
    if orders.responses == 2:
        terms[first], terms[first + 1] = max(y, 0.0), max(-y, 0.0)
    for k, x in enumerate(predictors):
        terms[end + k] = terms[end + k] if np.isnan(x) else x
    quantile = 0.0
    for j, term in enumerate(terms):
        quantile += p[j] * term
    for j in range(orders.quantiles, 0, -1):
        terms[j] = terms[j - 1] if j > 1 else quantile
    return quantile


def _inputs(sample: Floats, orders: Orders) -> tuple[Floats, Floats]:
    """The f and the x after each row, less their means; and those means, at which they start."""
    y = sample[:, :1]
    responses = np.abs(y) if orders.responses == 1 else np.hstack([y.clip(0), (-y).clip(0)])
    usual, centres = responses.mean(axis=0), standardisation(sample[:, 1:])[0]
    padded = np.vstack([np.zeros((orders.values, orders.responses)), responses - usual])
    lagged = [padded[orders.values - k :][: len(y)] for k in range(orders.values)]
    table = np.hstack([*lagged, carried_forward(sample[:, 1:], centres) - centres])
    return np.ascontiguousarray(table), np.append(np.tile(usual, orders.values), centres)


def run(p: Floats, orders: Orders, sample: Floats, fitted: int) -> tuple[Floats, Floats]:
    """The quantile of each value and of the one to come, and the last terms. The first `fitted` rows set the start."""
    usual, first = _inputs(sample[:fitted], orders)[1], 1 + orders.quantiles
    level = (p[0] + sum((p[first:] * usual).tolist())) / (1 - sum(p[1:first].tolist()))
    terms = np.array([1.0, *[level] * orders.quantiles, *usual])
    return _run(p, orders, terms, np.ascontiguousarray(sample)), terms


@kernel
def _run(p: Floats, orders: Orders, terms: Floats, sample: Floats) -> Floats:
    path = np.full(len(sample) + 1, terms[1])
    for t, row in enumerate(sample):
        path[t + 1] = advance(p, orders, terms, row[0], row[1:])
    return path


@kernel
def _filtered(inputs: Floats, persistences: Floats) -> Floats:
    """Each input's effect on the quantile of each row."""
    found = np.zeros(inputs.shape)
    for t in range(1, len(inputs)):
        for j in range(inputs.shape[1]):
            found[t, j] = inputs[t - 1, j]
            for i in range(min(len(persistences), t)):
                found[t, j] += persistences[i] * found[t - 1 - i, j]
    return found


def fit(sample: Floats, level: float, orders: Orders, most_persistence: float) -> Floats:
    """The search is over partial autocorrelations, one at a time, so the recursion is stable."""
    y, (inputs, usual) = sample[:, 0].copy(), _inputs(sample, orders)

    def solve(partials: Floats) -> tuple[float, Floats]:
        persistences = partials.copy()
        from_partials(persistences)
        design = _filtered(inputs, persistences)
        long_run, *slopes = quantile_regression(y, design, level)
        intercept = long_run * (1 - persistences.sum()) - sum((usual * slopes).tolist())
        loss = check_loss(y, long_run + np.einsum("tj,j->t", design, slopes), level)
        return loss, np.array([intercept, *persistences, *slopes])

    from scipy import optimize  # It is slow to import, and the default model does without.

    partials = np.zeros(orders.quantiles)
    unit = solve(partials)[0] or 1.0
    for k in (*range(orders.quantiles), *([0] if orders.quantiles > 1 else [])):

        def loss(partial: float, k: int = k) -> float:
            partials[k] = partial
            return round(solve(partials)[0] / unit, 7)  # Rounded, so that the search does not follow the data's units.

        grid = sorted({partials[k], *(min(x, most_persistence) for x in (_LATER_PARTIALS if k else _FIRST_PARTIALS))})
        best = int(np.argmin([loss(partial) for partial in grid]))
        edges = [-0.9 if k else 0.0, *grid, most_persistence]
        nearby = optimize.minimize_scalar(loss, bounds=(edges[best], edges[best + 2]), options={"xatol": 1e-3})
        partials[k] = min(grid[best], nearby.x, key=loss)
    return solve(partials)[1]
