"""Error distributions with mean 0 and variance 1.

`shortfall(p)` is the mean below the p-quantile: signed, like the quantile, and never above it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel


class Normal:
    """The standard normal distribution."""

    def log_density(self, value: Floats) -> Floats:
        return -0.5 * (value * value + math.log(2 * math.pi))

    def cdf(self, value: Floats) -> Floats:
        return special.ndtr(value)

    def quantile(self, level: Floats) -> Floats:
        return special.ndtri(level)

    def shortfall(self, level: Floats) -> Floats:
        return -np.exp(-0.5 * self.quantile(level) ** 2) / (math.sqrt(2 * math.pi) * level)


@dataclass(frozen=True)
class StudentT:
    """Student's t, rescaled to unit variance. `dof` may hold one value for each row."""

    dof: Floats

    @property
    def scale(self) -> Floats:
        return np.sqrt((self.dof - 2) / self.dof)

    def log_density(self, value: Floats) -> Floats:
        nu = self.dof
        return (
            special.xlog1py(-(nu + 1) / 2, value * value / (nu - 2))
            - special.betaln(nu / 2, 0.5)
            - special.xlogy(0.5, nu - 2)
        )

    def cdf(self, value: Floats) -> Floats:
        return special.stdtr(self.dof, value / self.scale)

    def quantile(self, level: Floats) -> Floats:
        return self.scale * special.stdtrit(self.dof, level)

    def shortfall(self, level: Floats) -> Floats:
        nu, t = self.dof, special.stdtrit(self.dof, level)
        # scipy's functions go value by value. numpy's `exp` and `power` choose vector code by array
        # layout, so their last bit could depend on which other series are in the call.
        shape = special.exp2(special.xlog1py(-(nu + 1) / 2, t * t / nu) / math.log(2))
        density = shape / (np.sqrt(nu) * special.beta(nu / 2, 0.5))
        return -self.scale * density * (nu + t * t) / ((nu - 1) * level)


@dataclass(frozen=True)
class SkewedT:
    """Fernandez and Steel's (1998) skewed t, centred and rescaled to unit variance.

    Before that, it is a t whose right half is stretched by `skew`, and its left by 1 / `skew`. It is Hansen's (1994)
    distribution with lambda = (skew^2 - 1) / (skew^2 + 1).
    """

    dof: Floats
    skew: Floats

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and the sd before centring, when the halves are those of `StudentT`."""
        size = 2 * np.sqrt(self.dof - 2) / ((self.dof - 1) * special.beta(self.dof / 2, 0.5))
        mean = size * (self.skew - 1 / self.skew)
        return mean, np.sqrt(self.skew * self.skew + 1 / (self.skew * self.skew) - 1 - mean * mean)

    @property
    def _left(self) -> Floats:
        """The probability of the left half."""
        return 1 / (1 + self.skew * self.skew)

    def _unstretched(self, value: Floats) -> Floats:
        mean, sd = self._moments
        raw = mean + sd * value
        return np.where(raw < 0, raw * self.skew, raw / self.skew)

    def log_density(self, value: Floats) -> Floats:
        height = 2 * self._moments[1] / (self.skew + 1 / self.skew)
        return StudentT(self.dof).log_density(self._unstretched(value)) + special.xlogy(1, height)

    def cdf(self, value: Floats) -> Floats:
        t = self._unstretched(value)
        tail = 2 * StudentT(self.dof).cdf(-np.abs(t))
        return np.where(t < 0, self._left * tail, 1 - (1 - self._left) * tail)

    def _tail(self, level: Floats) -> Floats:
        """The level, in the t's own lower tail, that corresponds to this one in its half."""
        return np.minimum(level / self._left, (1 - level) / (1 - self._left)) / 2

    def quantile(self, level: Floats) -> Floats:
        mean, sd = self._moments
        t = StudentT(self.dof).quantile(self._tail(level))
        return (np.where(level < self._left, t / self.skew, -t * self.skew) - mean) / sd

    def shortfall(self, level: Floats) -> Floats:
        mean, sd = self._moments
        beyond = StudentT(self.dof).shortfall(self._tail(level))
        below = np.where(level < self._left, beyond / self.skew, (mean + (1 - level) * beyond * self.skew) / level)
        return (below - mean) / sd

    def fall_share(self) -> Floats:
        """The part of the variance that comes from negative values. For a single distribution."""
        edge = np.log(-self.quantile(np.array([1e-9])))
        logs, weights = np.polynomial.legendre.leggauss(200)
        size = np.exp(edge + (logs - 1) * (edge + 8) / 2)
        inside = (weights * size**3 * np.exp(self.log_density(-size))).sum() * (edge + 8) / 2
        return inside + 1e-9 * np.exp(2 * edge) * self.dof / (self.dof - 2)  # Beyond it, a Pareto tail.


Errors = Normal | StudentT | SkewedT


@lean_kernel
def skewed_t_moments(dof: float, skew: float) -> tuple[float, float]:
    """The mean and the variance of a skewed t whose halves are those of a t with scale 1."""
    size = 2 * math.sqrt(dof / math.pi) / (dof - 1) * math.exp(math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2))
    mean = size * (skew - 1 / skew)
    return mean, dof / (dof - 2) * (skew * skew + 1 / (skew * skew) - 1) - mean * mean


@lean_kernel
def skewed_t_constant(dof: float, skew: float) -> float:
    """Its log density at its peak."""
    symmetric = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - 0.5 * math.log(math.pi * dof)
    return symmetric + math.log(2 / (skew + 1 / skew))


def log_score(distribution: Errors, errors: Floats, variance: Floats) -> Floats:
    """The log density of values with these standardised errors. NaN where there was no variance."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(variance > 0, distribution.log_density(errors) - special.xlogy(0.5, variance), np.nan)


@kernel
def digamma(x: float) -> float:
    """For x > 0: the recurrence up to 12, then the asymptotic series."""
    value = 0.0
    while x < 12.0:
        value -= 1.0 / x
        x += 1.0
    r = 1.0 / (x * x)
    return value + math.log(x) - 0.5 / x - r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))


@kernel
def standardise(error: float, sd: float) -> float:
    """`error / sd`, and 0 where a series that has never moved stays still."""
    return error / sd if error != 0 else 0.0
