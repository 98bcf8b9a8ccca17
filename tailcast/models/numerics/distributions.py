"""Error distributions with mean 0 and variance 1.

`shortfall(p)` is the mean below the p-quantile: signed, like the quantile, and never above it.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, kernel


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


def log_score(distribution: Normal | StudentT, errors: Floats, variance: Floats) -> Floats:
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
