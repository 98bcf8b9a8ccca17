"""The maximum-likelihood fit of `score-volatility`.

The search variables, on the standardised sample, are the mean, level and persistence, the gain for a rise and for a
fall, 1 / dof, and with skewed errors the log of the skew.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.families.volatility import unchanged
from tailcast.models.kinds.score_volatility.recursion import FURTHEST, skewed_score
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.distributions import digamma, skewed_t_constant, skewed_t_moments
from tailcast.models.numerics.empirical import standardisation
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences

_NAMES = ("mean", "level", "persistence", "gain", "leverage", "dof", "skew")
_START = np.array([0.0, -0.3, 0.97, 0.03, 0.06, 1 / 7, 0.0])
_SLOW_START = np.array([0.0, 0.7, 0.999, 0.01, 0.04])
# A negative gain would feed on itself: the smaller the scale, the larger w, and the smaller the next scale.
_LOWER = np.array([-5.0, -5.0, 0.0, 0.0, 0.0, 1 / 500, -1.5])
_UPPER = np.array([5.0, 2.0, 0.9995, 0.4, 0.4, 1 / 2.1, 1.5])
# Skewed errors give the leverage term a mean, which a gain for rises below zero can offset.
# On a short sample such a gain makes the likelihood ragged, so only a long one may have it.
_LEAST_SKEWED_RISE, _LONG_SAMPLE = -0.05, 1000


class EgarchFit(NamedTuple):
    """The result of a search."""

    parameters: Floats
    succeeded: bool
    on_a_bound: list[str]


def fit(
    moves: Floats, share: float, has_mean: bool, skewed: bool, last: Floats | None, thorough: bool = False
) -> EgarchFit:
    """A long sample may have a second peak, of very slow decay. A `thorough` search starts near it too."""
    (centre,), (scale,) = standardisation(moves[:, None])
    first, lower, upper = (values[: 6 + skewed].copy() for values in (_START, _LOWER, _UPPER))
    lower[3] = _LEAST_SKEWED_RISE if skewed and len(moves) >= _LONG_SAMPLE else 0.0
    if not has_mean and moves.any():
        centre, scale = 0.0, math.sqrt(np.mean(moves * moves))
        lower[0] = upper[0] = 0.0
    if share < 1 and len(moves) < unchanged.FEWEST_MOVES:
        return EgarchFit(_from_search(first, centre, scale), True, [])
    if share == 1 and not np.ptp(moves):
        return EgarchFit(_from_search(first, centre, scale if moves.any() else 1e-60), False, [])
    starts = [first.copy()] if last is None else [_to_search(last, centre, scale), first.copy()]
    if thorough:
        starts.append(np.append(_SLOW_START, first[len(_SLOW_START) :]))
    x, lowest = first, math.inf
    for start in starts:
        value, converged = (_search_skewed if skewed else _search)(start, lower, upper, (moves - centre) / scale)
        if converged and value < lowest - 1e-7:
            x, lowest = start, value
    reached = ((x == lower) | (x == upper)) & (lower < upper)
    return EgarchFit(_from_search(x, centre, scale), lowest < math.inf, [_NAMES[j] for j in np.flatnonzero(reached)])


def _to_search(p: Floats, centre: float, scale: float) -> Floats:
    mean, level, persistence, gain, leverage, *skew, dof = p.tolist()
    gains = gain - leverage, gain + leverage
    return np.array([(mean - centre) / scale, level - math.log(scale), persistence, *gains, 1 / dof, *np.log(skew)])


def _from_search(x: Floats, centre: float, scale: float) -> Floats:
    mean, level, persistence, rise, fall, inverse_dof, *log_skew = x.tolist()
    gains, errors = ((rise + fall) / 2, (fall - rise) / 2), (*np.exp(log_skew), 1 / inverse_dof)
    return np.array([centre + scale * mean, level + math.log(scale), persistence, *gains, *errors])


@kernel
def negative_log_likelihood(x: Floats, values: Floats, gradient: Floats) -> float:
    """The mean over the sample, at the search variables `x`. Writes its gradient."""
    mu, level, phi, rise, fall, nu = x[0], x[1], x[2], x[3], x[4], 1 / x[5]
    away, total, moves = 0.0, 0.0, np.zeros(6)  # s - level, and its derivatives; the last is in dof
    gradient.fill(0.0)
    for y in values:
        precision = math.exp(-level - away)
        z = (y - mu) * precision
        room = 1 / (nu + z * z)
        b, log_tail = z * z * room, -math.log(nu * room)
        w, response = (nu + 1) * b, fall if z < 0 else rise
        total += level + away + 0.5 * (nu + 1) * log_tail
        by_s = -2 * response * w * (1 - b)
        for j in range(6):
            gradient[j] += (1 - w) * moves[j]
            moves[j] *= phi + by_s
        gradient[0] -= (nu + 1) * z * room * precision
        gradient[1] += 1 - w
        gradient[5] += 0.5 * (log_tail - w / nu)
        moves[0] -= 2 * response * (nu + 1) * nu * z * room * room * precision
        moves[1] += by_s
        moves[2] += away
        moves[3] += w * (z >= 0) - 0.5
        moves[4] += w * (z < 0) - 0.5
        moves[5] += response * (b - w * room)
        away = phi * away + response * w - (rise + fall) / 2
        if abs(away) > FURTHEST:
            away = math.copysign(FURTHEST, away)
            moves.fill(0.0)
    for j in range(6):
        gradient[j] /= len(values)
    gradient[5] = -nu * nu * (gradient[5] + 0.5 * (digamma(nu / 2) - digamma((nu + 1) / 2) + 1 / nu))
    return total / len(values) + math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(math.pi * nu)


_minimise = quasi_newton(negative_log_likelihood)


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, values: Floats) -> tuple[float, bool]:
    return _minimise(x, lower, upper, values)


@kernel
def _skewed_loss(x: Floats, values: Floats) -> float:
    mu, level, phi, rise, fall, nu, skew = x[0], x[1], x[2], x[3], x[4], 1 / x[5], math.exp(x[6])
    shift, away, total = skewed_t_moments(nu, skew)[0], 0.0, 0.0
    for y in values:
        z = (y - mu) * math.exp(-level - away)
        raw = (z + shift) * skew if z + shift < 0 else (z + shift) / skew
        total += level + away + 0.5 * (nu + 1) * math.log1p(raw * raw / nu)
        away = phi * away + (fall if z < 0 else rise) * skewed_score(z, shift, skew, nu) - (rise + fall) / 2
        away = min(max(away, -FURTHEST), FURTHEST)
    return total / len(values) - skewed_t_constant(nu, skew)


_minimise_skewed = quasi_newton(with_differences(_skewed_loss))


@kernel
def _search_skewed(x: Floats, lower: Floats, upper: Floats, values: Floats) -> tuple[float, bool]:
    return _minimise_skewed(x, lower, upper, values)
