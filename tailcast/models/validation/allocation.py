"""What a forecast of excess returns is worth to an investor who times the market with it.

A mean-variance investor holds the share mean / (risk aversion * variance) in the asset, within bounds.
"""

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation.samples import complete_rows


def certainty_equivalent_return(
    actual: ArrayLike,
    mean: ArrayLike,
    sd: ArrayLike,
    *,
    realized_variance: ArrayLike | None = None,
    risk_aversion: float = 4.0,
    bounds: tuple[float, float] = (0.0, 1.0),
) -> float:
    """The sure excess return per step that the investor would take instead. Returns are in decimals.

    The risk that was borne is measured by each step's `realized_variance`, or else by the variance of the profits.
    """
    variance = 0.0 if realized_variance is None else realized_variance
    returns, means, sds, variances = complete_rows(actual=actual, mean=mean, sd=sd, realized_variance=variance)
    share = _share(means, sds, risk_aversion, bounds)
    risk = np.var(share * returns, ddof=1) if realized_variance is None else np.mean(share**2 * variances)
    return float(np.mean(share * returns) - risk_aversion / 2 * risk)


def sharpe_ratio(
    actual: ArrayLike,
    mean: ArrayLike,
    sd: ArrayLike,
    *,
    risk_aversion: float = 4.0,
    bounds: tuple[float, float] = (0.0, 1.0),
) -> float:
    """That investor's mean excess return over its standard deviation, per step. NaN if it never varies."""
    returns, means, sds = complete_rows(actual=actual, mean=mean, sd=sd)
    profits = _share(means, sds, risk_aversion, bounds) * returns
    return float(profits.mean() / profits.std(ddof=1)) if np.ptp(profits) else np.nan


def _share(mean: Floats, sd: Floats, risk_aversion: float, bounds: tuple[float, float]) -> Floats:
    if len(mean) < 2 or (sd <= 0).any():
        raise ValueError("give at least two forecasts, each with a positive `sd`")
    if not risk_aversion > 0 or not bounds[0] <= bounds[1]:
        raise ValueError("`risk_aversion` should be positive, and `bounds` the least share and then the most")
    return np.clip(mean / (risk_aversion * sd * sd), *bounds)
