"""The engine's own scores, for forecasts that were made elsewhere. Each gives a value per outcome."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.quantile_function import knots_at, score_rows
from tailcast.models.validation.losses import tail_losses
from tailcast.models.validation.samples import as_columns, check_level, warn_of_signs


def pinball_loss(actual: ArrayLike, quantile: ArrayLike, level: float) -> Floats:
    """`(actual - quantile) (level - 1{actual < quantile})`."""
    return _tail_losses(actual, quantile, np.nan, level)[0]


def fissler_ziegel_loss(actual: ArrayLike, quantile: ArrayLike, shortfall: ArrayLike, level: float) -> Floats:
    """The FZ0 loss of a signed quantile and shortfall together. NaN where the shortfall is not below zero."""
    return _tail_losses(actual, quantile, shortfall, level)[1]


def pit(actual: ArrayLike, quantiles: ArrayLike, levels: Sequence[float]) -> Floats:
    """The probability of each outcome or less. `quantiles` has a row per outcome and a column per level."""
    return _distribution_scores(actual, quantiles, levels)[0]


def log_score(actual: ArrayLike, quantiles: ArrayLike, levels: Sequence[float]) -> Floats:
    """The log density at each outcome: higher is better. The arguments are those of `pit`."""
    return _distribution_scores(actual, quantiles, levels)[1]


def crps(actual: ArrayLike, quantiles: ArrayLike, levels: Sequence[float]) -> Floats:
    """The continuous ranked probability score. The arguments are those of `pit`."""
    return _distribution_scores(actual, quantiles, levels)[2]


def _tail_losses(actual: ArrayLike, quantile: ArrayLike, shortfall: ArrayLike, level: float) -> list[Floats]:
    check_level(level)
    y, q, es = as_columns(actual=actual, quantile=quantile, shortfall=shortfall)
    known = ~np.isnan(y + q)
    warn_of_signs(y[known], q[known], level)
    if not np.isnan(es).all():
        _warn_of_shortfall(es[~np.isnan(es)], level)
    return [loss[:, 0] for loss in tail_losses(y, q[:, None], es[:, None], np.array([level]))]


def _warn_of_shortfall(shortfall: Floats, level: float) -> None:
    if level >= 0.5:
        problem = f"it is defined for the lower tail, so 99% VaR is the level 0.01, and {level:g} was given"
    elif np.mean(shortfall >= 0) > 0.5:
        problem = (
            "the shortfall is signed, and so negative for a loss. For the column `es` of a forecast, give minus it"
        )
    else:
        return
    warnings.warn(f"the Fissler-Ziegel loss is NaN: {problem}", stacklevel=4)


def _distribution_scores(actual: ArrayLike, quantiles: ArrayLike, levels: Sequence[float]) -> Floats:
    (y,), table, grid = as_columns(actual=actual), np.asarray(quantiles, np.float64), np.asarray(levels, np.float64)
    if grid.ndim != 1 or len(grid) < 2 or (np.diff([0, *grid, 1]) <= 0).any():
        raise ValueError("levels should be two or more rising numbers between 0 and 1, that reach into both tails")
    if table.shape not in ((len(y), len(grid)), (len(grid),)):
        raise ValueError(f"quantiles should have a row per outcome and a column per level: {len(y)} by {len(grid)}")
    if np.isinf(table).any() or (np.diff(table) < 0).any():
        raise ValueError("quantiles should be finite, and rise with their level")
    table = np.array(np.broadcast_to(table, (len(y), len(grid))), order="C")
    return score_rows(knots_at(grid), table, np.where(np.isnan(table).any(axis=1), np.nan, y))
