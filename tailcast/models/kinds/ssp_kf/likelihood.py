"""The maximum-likelihood rival: one model, with a constant noise variance and a constant drift per coefficient."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.ssp_kf.filters import Filters, Predictions, Step, advance, restart
from tailcast.models.kinds.ssp_kf.layout import FilterLayout
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.lanes import LANES
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences

# A drift is searched as x, with variance x (x + _KNEE). Under x^2 the gradient would vanish at 0, and trap the search.
_KNEE = 0.02


class LikelihoodProblem(NamedTuple):
    """A sample on which the noise and drift variances are estimated."""

    y: Floats
    regressors: Floats  # row t forecasts y[t + 1]
    units: Floats  # of the noise variance, then of each regressor's drift
    layout: FilterLayout


def fit_variances(y: Floats, regressors: Floats, layout: FilterLayout, last: Floats | None) -> Floats | None:
    """The noise variance and then each regressor's drift, or None if the search fails."""
    variance, squares = np.nanvar(y), (regressors**2).mean(axis=0)
    if not variance > 0:
        return None
    units = np.append(variance, variance / np.where(squares > 0, squares, 1))
    lower, upper = np.append(-12.0, np.zeros(len(squares))), np.full(len(units), 3.0)
    upper[1:][~np.isin(np.arange(len(squares)), layout.members) | (squares == 0)] = 0.0
    starts = [np.append(-0.2, np.full(len(squares), 0.05))]
    if last is not None:
        starts.insert(0, np.append(0.5 * math.log(last[0] / units[0]), np.sqrt(last[1:] / units[1:])))
    values = [_search(x, lower, upper, LikelihoodProblem(y, regressors, units, layout)) for x in starts]
    best = starts[-1] if values[-1] < values[0] - 1e-7 else starts[0]
    return units * np.append(math.exp(2 * best[0]), best[1:] * (best[1:] + _KNEE)) if np.isfinite(min(values)) else None


@kernel
def _mean_loss(x: Floats, problem: LikelihoodProblem) -> float:
    layout, drift = problem.layout, np.empty(len(x) - 1)
    for j in range(len(drift)):
        drift[j] = problem.units[j + 1] * x[j + 1] * (x[j + 1] + _KNEE)
    shapes = (layout.first_row[-1], LANES), (layout.first_cell[-1], LANES)
    filters = Filters(np.empty(shapes[0]), np.empty(shapes[1]), np.empty((1, 1)), np.empty((1, 1)), drift)
    predictions = Predictions(np.empty((1, 1)), np.empty((1, 1)), np.empty((1, 1)), np.empty((1, 1)))
    restart(filters, layout, problem.units[0] * math.exp(2 * x[0]))
    for t in range(len(problem.y)):
        step = Step(
            problem.y[t] if t else np.nan, np.nan, 0.0, problem.regressors[max(t - 1, 0)], problem.regressors[t]
        )
        advance(filters, layout, step, predictions, 0, 1)
    return -filters.log_weight[0, 0] / len(problem.y)


_minimise = quasi_newton(with_differences(_mean_loss))


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, problem: LikelihoodProblem) -> float:
    return _minimise(x, lower, upper, problem)[0]
