"""Tests of more than a quantile: of the shortfall, and of the whole distribution through its PIT."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Floats
from tailcast.models.validation.samples import TOO_FEW, Result, check_level, chi_squared, complete_rows, without_overlap

# The mean square of a loss beyond the value at risk, over its squared mean, in the tail of a Student t with 5 dof.
_EXCESS_SQUARE = 8 / 3
_FEWEST_OUTCOMES = 20


def acerbi_szekely(
    actual: ArrayLike, quantile: ArrayLike, shortfall: ArrayLike, level: float, *, horizon: int = 1
) -> Result:
    """Acerbi and Szekely's (2014) Z2, which is negative when the shortfall is understated. The test is one-sided.

    `shortfall` is signed, like the quantile. The p-value is from a gamma distribution with the mean and
    variance that Z2 has when the forecasts are right and their tails are a Student t's with 5 dof.
    """
    check_level(level)
    columns = complete_rows(actual=actual, quantile=quantile, shortfall=shortfall)
    if (columns[2] > columns[1]).any():
        raise ValueError("shortfall should be signed, and so at or below its quantile: give minus the expected loss")
    if level >= 0.5 or not (columns[2] < 0).all():
        return Result(None, None, "the shortfall is not always a loss")

    def test(y: Floats, q: Floats, es: Floats) -> Result:
        if (expected := len(y) * level) < 2:
            return TOO_FEW
        total, excess = float((y / es)[y < q].sum()), 1 - q / es
        variance = level * float((1 + (_EXCESS_SQUARE - 1) * excess**2 - level).sum())
        chance = special.gammaincc(expected**2 / variance, max(total, 0.0) * expected / variance)
        return Result(1 - total / expected, float(chance))

    return without_overlap(test, horizon, *columns)


def berkowitz(pit: ArrayLike, *, horizon: int = 1) -> Result:
    """Berkowitz's (2001) test that the PITs' normal scores have mean 0, variance 1 and no autocorrelation."""

    def test(z: Floats) -> Result:
        if len(z) < _FEWEST_OUTCOMES:
            return TOO_FEW
        now, before = z[1:] - z[1:].mean(), z[:-1] - z[:-1].mean()
        residuals = now - before * (before @ now) / max(float(before @ before), 1e-300)
        variance = max(float(np.mean(residuals**2)), 1e-300)
        return chi_squared(float(z[1:] @ z[1:]) - len(now) * (1 + math.log(variance)), 3)

    return without_overlap(test, horizon, _normal_scores(pit))


def berkowitz_tail(pit: ArrayLike, level: float, *, horizon: int = 1) -> Result:
    """Berkowitz's (2001) test of the tail beyond `level` alone: other outcomes count only as not being in it."""
    check_level(level)
    chance = min(level, 1 - level)
    edge = float(special.ndtri(chance))

    def test(z: Floats) -> Result:
        return TOO_FEW if len(z) * chance < 5 else chi_squared(2 * _censored_gain(z[z < edge], len(z), edge), 2)

    return without_overlap(test, horizon, _normal_scores(pit) * (-1 if level > 0.5 else 1))


def _normal_scores(pit: ArrayLike) -> Floats:
    (values,) = complete_rows(pit=pit)
    if ((values < 0) | (values > 1)).any():
        raise ValueError("pit should hold probabilities, from 0 to 1")
    return special.ndtri(np.clip(values, 1e-16, 1 - 1e-16))


def _censored_gain(tail: Floats, size: int, edge: float) -> float:
    """The highest log-likelihood of a censored normal, less that of the standard one.

    In x = (1 / sd, mean / sd) it is concave (Olsen, 1978), so Newton's method finds the peak.
    """
    inside, outside = len(tail), size - len(tail)
    if not inside:
        return -size * float(special.log_ndtr(-edge))
    squares, towards = np.array([[tail @ tail, -tail.sum()], [-tail.sum(), inside]]), np.array([-edge, 1.0])

    def likelihood(x: Floats) -> float:
        if x[0] <= 0:
            return -math.inf
        return float(inside * math.log(x[0]) - x @ squares @ x / 2 + outside * special.log_ndtr(towards @ x))

    x = np.array([1.0, 0.0])
    standard = highest = likelihood(x)
    for _ in range(50):
        u = float(towards @ x)
        hazard = math.exp(-u * u / 2 - special.log_ndtr(u)) / math.sqrt(2 * math.pi)
        slope = np.array([inside / x[0], 0.0]) - squares @ x + outside * hazard * towards
        bend = (
            np.diag([inside / x[0] ** 2, 0.0]) + squares + outside * hazard * (u + hazard) * np.outer(towards, towards)
        )
        step = np.linalg.lstsq(bend, slope)[0]
        if slope @ step < 1e-10:
            break
        while likelihood(x + step) < highest:
            step /= 2
        x += step
        highest = likelihood(x)
    return highest - standard
