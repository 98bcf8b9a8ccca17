"""Where each model's numbers lie.

A subset's models lie side by side along the last axis, one per grid point, so that every inner loop runs
over adjacent numbers. Subsets are in the order of their bitmasks, which is also the order of ties.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.ssp_kf.options import SspKfOptions
from tailcast.models.numerics.compiled import Floats, Ints

SELF_PERTURBED, UNSTANDARDISED, FORGETTING, LEAST_SQUARES, CONSTANT_NOISE = range(5)
_RULES = {
    "forgetting": FORGETTING,
    "unstandardised": UNSTANDARDISED,
    "recursive": LEAST_SQUARES,
    "rolling": LEAST_SQUARES,
    "maximum-likelihood": CONSTANT_NOISE,
}


class FilterLayout(NamedTuple):
    """Where each subset of predictors keeps its coefficients and covariance in the packed arrays."""

    members: Ints  # for each row of coefficients, its regressor; 0 is the intercept
    first_row: Ints  # of each subset's coefficients, and one past the last
    first_cell: Ints  # of each subset's packed lower triangle, likewise
    kappa: Floats  # this and the next four have a value per grid point
    perturbation: Floats
    sensitivity: Floats
    forgetting: Floats
    initial_covariance: Floats
    rule: int
    alpha: float
    select: bool
    initial_variance: float


def make_layout(options: SspKfOptions) -> FilterLayout:
    always, optional = len(options.always_in), len(options.optional)
    holds = np.ones((2**optional, 1 + always + optional), dtype=np.bool_)
    holds[:, 0] = options.intercept
    holds[:, 1 + always :] = np.arange(2**optional)[:, None] >> np.arange(optional) & 1
    sizes = holds.sum(axis=1)
    points = [dict(zip(options.grids, point, strict=True)) for point in itertools.product(*options.grids.values())]
    neutral = {"kappa": 1.0, "perturbation": 0.0, "sensitivity": 0.0, "forgetting": 1.0}
    kappa, perturbation, sensitivity, forgetting = (
        np.array([p.get(name, value) for p in points]) for name, value in neutral.items()
    )
    return FilterLayout(
        members=np.nonzero(holds)[1].copy(),
        first_row=np.append(0, np.cumsum(sizes)),
        first_cell=np.append(0, np.cumsum(sizes * (sizes + 1) // 2)),
        kappa=kappa,
        perturbation=perturbation,
        sensitivity=sensitivity,
        forgetting=forgetting,
        rule=_RULES.get(options.adaptation, SELF_PERTURBED),
        alpha=options.alpha,
        select=options.combine == "select",
        initial_variance=options.initial_variance,
        initial_covariance=np.array([point["initial_covariance"] for point in points]),
    )
