"""Tests of quantile forecasts: are breaches as frequent as their level says, and unpredictable?

Each takes the outcomes, and the signed quantile that was forecast for each: minus the value at risk.
"""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation import exact
from tailcast.models.validation.dynamic_quantile import explained, simulated_p_value
from tailcast.models.validation.losses import breach_probability, breached
from tailcast.models.validation.samples import (
    TOO_FEW,
    Result,
    check_horizon,
    check_level,
    chi_squared,
    complete_rows,
    warn_of_signs,
    without_overlap,
)
from tailcast.models.validation.traffic_light import WINDOW, ZONES, BaselLight, zones

# A test of how breaches bunch needs some to look at.
_FEWEST_BREACHES = 5
# For each step of the horizon, by which a p-value is multiplied.
_MOST_SIMULATED = 3999


def kupiec(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Kupiec's (1995) likelihood ratio for the share of breaches, with its exact p-value."""
    hits, _ = _breaches(actual, quantile, level)
    return without_overlap(partial(_frequency, breach_probability(level)), horizon, hits)


def independence(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Christoffersen's (1998) test that a breach does not change the chance of the next."""
    return without_overlap(_independence, horizon, _breaches(actual, quantile, level)[0])


def christoffersen(actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Christoffersen's (1998) test of conditional coverage: `kupiec` and `independence` together."""

    def both(hits: Floats) -> Result:
        frequency = _frequency(breach_probability(level), hits).statistic
        if frequency is None:
            return TOO_FEW
        statistic = frequency + _markov_ratio(hits)
        if exact.is_large_sample(len(hits), breach_probability(level)):
            return chi_squared(statistic, 2)
        return Result(statistic, exact.joint_p_value(statistic, len(hits), breach_probability(level)))

    return without_overlap(both, horizon, _breaches(actual, quantile, level)[0])


def dynamic_quantile(
    actual: ArrayLike, quantile: ArrayLike, level: float, *, horizon: int = 1, lags: int = 4
) -> Result:
    """Engle and Manganelli's (2004) test that neither the last `lags` breaches nor the quantile predicts a breach."""
    if not isinstance(lags, int) or lags < 0:
        raise ValueError(f"lags should be a whole number, 0 or more, not {lags!r}")
    check_horizon(horizon)
    chance = breach_probability(level)
    hits, forecast = _breaches(actual, quantile, level)
    room = np.empty((lags + 3, lags + 3))
    samples = []
    for start in range(min(horizon, len(hits))):
        size = len(hits[start::horizon]) - lags
        if size * chance >= _FEWEST_BREACHES and size >= 4 * (lags + 2):
            centred = _centred(forecast[start::horizon], lags)
            places = np.flatnonzero(hits[start::horizon])
            samples.append((*explained(places, centred, float(centred @ centred), chance, room), centred))
    if not samples:
        return TOO_FEW
    # Only the worst of the samples that do not overlap is simulated, and Bonferroni's rule allows for the others.
    statistic, rank, centred = max(samples, key=lambda sample: sample[0])
    if exact.is_large_sample(len(centred), chance):
        p_value = float(special.chdtrc(rank, statistic))
    else:
        squares = float(centred @ centred)
        p_value = simulated_p_value(statistic, centred, squares, chance, room, _MOST_SIMULATED * int(horizon))
    return Result(statistic, min(horizon * p_value, 1.0))


def traffic_light(actual: ArrayLike, quantile: ArrayLike, level: float = 0.01, *, horizon: int = 1) -> BaselLight:
    """The Basel zone of the last 250 outcomes that do not overlap."""
    check_horizon(horizon)
    hits = _breaches(actual, quantile, level)[0][::horizon][-WINDOW:]
    breaches = int(hits.sum())
    return BaselLight(ZONES[int(zones(breaches, len(hits), breach_probability(level)))], breaches, len(hits))


def _breaches(actual: ArrayLike, quantile: ArrayLike, level: float) -> tuple[Floats, Floats]:
    check_level(level)
    outcomes, forecast = complete_rows(actual=actual, quantile=quantile)
    warn_of_signs(outcomes, forecast, level)
    return breached(outcomes, forecast[:, None], np.array([level]))[:, 0].astype(np.float64), forecast


def _centred(forecast: Floats, lags: int) -> Floats:
    """With a mean of 0 and a mean square of 1 after the first `lags` rows, which are set to 0."""
    moved = forecast[lags:] - np.median(forecast[lags:])
    moved /= np.abs(moved).max() or 1.0
    moved -= moved.mean()
    return np.concatenate([np.zeros(lags), moved / (moved.std() or 1.0)])


def _frequency(chance: float, hits: Floats) -> Result:
    count = int(hits.sum())
    size = len(hits)
    if ZONES[int(zones(count, size, chance))] == TOO_FEW.note:
        return TOO_FEW
    statistic = max(float(exact.frequency_ratio(count, size, chance)), 0.0)
    return Result(statistic, exact.frequency_p_value(count, size, chance))


def _independence(hits: Floats) -> Result:
    count = int(hits.sum())
    size = len(hits)
    if min(count, size - count) < _FEWEST_BREACHES:
        return TOO_FEW
    statistic = _markov_ratio(hits)
    if exact.is_large_sample(size, count / size):
        return chi_squared(statistic, 1)
    return Result(statistic, exact.independence_p_value(statistic, count, size))


def _markov_ratio(hits: Floats) -> float:
    return max(float(exact.markov_ratio(hits.sum(), hits[1:] @ hits[:-1], hits[0], hits[-1], len(hits))), 0.0)
