"""Standard errors of a score-driven fit, and bands for its paths.

The bands are those of Blasques, Koopman, Lasak and Lucas (2016): the filter is run again under parameters that are
drawn from the estimate's distribution. They show the uncertainty of the estimate, and not that of the filter.
"""

from typing import Any, NamedTuple

import numpy as np

from tailcast.models.families.score_driven.model import ScoreDrivenFit, StateSpaceModel
from tailcast.models.families.score_driven.parameters import outside
from tailcast.models.inference import CREASED, Covariances, covariances, inference_from
from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Inference

BAND_LEVELS = (0.05, 0.16, 0.84, 0.95)
_DRAWS = 200
_ONE_STEP = np.array([1])


class Uncertainty(NamedTuple):
    """What the likelihood says of a fit."""

    inference: Inference
    bands: Floats | None  # by level, step and entry of f; None if the likelihood has no peak


def uncertainty(model: StateSpaceModel[Any], fit: ScoreDrivenFit, y: Floats) -> Uncertainty:
    """`y` is the standardised sample."""
    names = [p.name for p in model.parameters]
    moved = [j for j in model.estimated if names[j] not in fit.on_bound]
    lower, upper = np.array([p.search if j in moved else (-np.inf, np.inf) for j, p in enumerate(model.parameters)]).T
    log_units = ~np.isnan(y) @ np.log(fit.scale)

    def log_densities(values: Floats) -> Floats:
        densities = model.rerun(y, values, _ONE_STEP)[1].trace.log_density
        is_allowed = ((lower <= values) & (values <= upper)).all()
        return densities - log_units[len(y) - len(densities) :] if is_allowed else densities * np.nan

    inner = covariances(log_densities, fit.values, moved, CREASED) if fit.succeeded else None
    outer = bands = None
    if inner is not None:
        above, below = (outside(model.parameters, fit.values + h, fit.centre, fit.scale) for h in (1e-6, -1e-6))
        slopes = (above - below) / 2e-6
        outer = Covariances(*(matrix * np.outer(slopes, slopes) for matrix in inner))
        draws = np.random.default_rng(0).multivariate_normal(fit.values, inner.robust, _DRAWS, check_valid="ignore")
        paths = [model.rerun(y, values, _ONE_STEP)[1].trace.f for values in draws.clip(lower, upper)]
        bands = outside(model.entries, np.quantile(paths, BAND_LEVELS, axis=0), fit.centre, fit.scale)
    return Uncertainty(
        inference_from(outer, names, len(model.estimated), fit.on_bound, log_densities(fit.values)), bands
    )
