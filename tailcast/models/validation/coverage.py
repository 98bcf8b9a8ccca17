"""Tests of quantile forecasts: are breaches as frequent as their level says, and unpredictable?

Each takes the outcomes, and the signed quantile that was forecast for each: minus the value at risk.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Flags, Floats
from tailcast.models.validation.losses import breach_probability, breached
from tailcast.models.validation.samples import (
    TOO_FEW,
    Result,
    check_horizon,
    check_level,
    chi_squared,
    complete_rows,
    without_overlap,
)
from tailcast.models.validation.traffic_light import WINDOW, ZONES, BaselLight, zones

# A test of how breaches bunch needs some to look at.
_FEWEST_BREACHES = 5


def kupiec(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Kupiec's (1995) likelihood ratio for the share of breaches."""
    hits, _ = _breaches(actual, quantile, level)
    return without_overlap(partial(_frequency, breach_probability(level)), horizon, hits)


def independence(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Christoffersen's (1998) test that a breach does not change the chance of the next."""
    return without_overlap(_independence, horizon, _breaches(actual, quantile, level)[0])


def christoffersen(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Christoffersen's (1998) test of conditional coverage: `kupiec` and `independence` together."""

    def both(hits: Floats) -> Result:
        frequency = _frequency(breach_probability(level), hits).statistic
        return TOO_FEW if frequency is None else chi_squared(frequency + _markov_ratio(hits > 0), 2)

    return without_overlap(both, horizon, _breaches(actual, quantile, level)[0])


def dynamic_quantile(
    actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1, lags: int = 4
) -> Result:
    """Engle and Manganelli's (2004) test that neither the last `lags` breaches nor the quantile predicts a breach."""
    if not isinstance(lags, int) or lags < 0:
        raise ValueError(f"lags should be a whole number, 0 or more, not {lags!r}")
    chance = breach_probability(level)

    def regress(hits: Floats, forecast: Floats) -> Result:
        size = len(hits) - lags
        if size * chance < _FEWEST_BREACHES or size < 4 * (lags + 2):
            return TOO_FEW
        moved = forecast[lags:] - np.median(forecast[lags:])
        earlier = [hits[lags - k : len(hits) - k] for k in range(1, lags + 1)]
        regressors = np.column_stack([np.ones(size), moved / (np.abs(moved).max() or 1.0), *earlier])
        coefficients, _, rank, _ = np.linalg.lstsq(regressors, hits[lags:] - chance, rcond=1e-9)
        return chi_squared(float(np.square(regressors @ coefficients).sum()) / (chance * (1 - chance)), int(rank))

    return without_overlap(regress, horizon, *_breaches(actual, quantile, level))


def traffic_light(actual: ArrayLike, quantile: ArrayLike, level: float = 0.01, *, horizon: int = 1) -> BaselLight:
    """The Basel zone of the last 250 outcomes that do not overlap."""
    check_horizon(horizon)
    hits = _breaches(actual, quantile, level)[0][::horizon][-WINDOW:]
    breaches = int(hits.sum())
    return BaselLight(ZONES[int(zones(breaches, len(hits), breach_probability(level)))], breaches, len(hits))


def _breaches(actual: ArrayLike, quantile: ArrayLike, level: float) -> tuple[Floats, Floats]:
    check_level(level)
    outcomes, forecast = complete_rows(actual=actual, quantile=quantile)
    return breached(outcomes, forecast[:, None], np.array([level]))[:, 0].astype(np.float64), forecast


def _log_likelihood(hits: int, size: int, chance: float | None = None) -> float:
    chance = hits / max(size, 1) if chance is None else chance
    return float(special.xlogy(hits, chance) + special.xlog1py(size - hits, -chance))


def _frequency(chance: float, hits: Floats) -> Result:
    count, size = int(hits.sum()), len(hits)
    if ZONES[int(zones(count, size, chance))] == TOO_FEW.note:
        return TOO_FEW
    return chi_squared(2 * (_log_likelihood(count, size) - _log_likelihood(count, size, chance)), 1)


def _independence(hits: Floats) -> Result:
    count = int(hits.sum())
    return TOO_FEW if min(count, len(hits) - count) < _FEWEST_BREACHES else chi_squared(_markov_ratio(hits > 0), 1)


def _markov_ratio(hits: Flags) -> float:
    after_hit, after_miss, pooled = (
        _log_likelihood(int(part.sum()), len(part)) for part in (hits[1:][hits[:-1]], hits[1:][~hits[:-1]], hits[1:])
    )
    return 2 * (after_hit + after_miss - pooled)
