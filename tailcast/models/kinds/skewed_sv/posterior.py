"""The posterior, over unrestricted and standardised variables, and its mode.

The variables are the coefficients of the location, log scale and shape, then any persistence of the shape, then
atanh(persistence) and the logs of the two variances. Every prior is a proper density in them, so the
marginal density needs no Jacobian.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.families.growth_at_risk import conditions
from tailcast.models.kinds.skewed_sv.law import Drivers, SvLaw, grid_likelihood
from tailcast.models.kinds.skewed_sv.options import GROUPS, Priors, SkewedSvOptions
from tailcast.models.numerics.compiled import Flags, Floats, kernel
from tailcast.models.numerics.empirical import standardisation
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences

# The paper's priors are for growth with this standard deviation, and for predictors with mean 0 and sd 1.
_PAPER_SD = 3.2
_SHAPE_PERSISTENCE_PRIOR, _MOST_SHAPE_PERSISTENCE = (0.0, 0.5), 0.99
_PAPER_VARIANCES = {"location": (5.0, 0.5), "log_scale": (5.0, 5.0), "shape": (0.5, 0.5)}


class PosteriorProblem(NamedTuple):
    """A rescaled sample with its priors: all that the posterior density depends on."""

    y: Floats  # divided by `unit`
    x: Floats
    maps: Floats  # for each group, the matrix that turns its variables into an intercept and slopes on x
    prior: Floats  # for each variable: a normal's mean and variance, or an inverse gamma's shape and scale
    prior_constant: float
    free: Flags
    unit: float
    log_offset: float  # added to the long-run log scale of y, so that a user's prior is in the data's units


def pose(sample: Floats, options: SkewedSvOptions) -> PosteriorProblem:
    priors, x = options.priors or Priors(), conditions(sample)[:-1]
    (centres, scales), size = standardisation(np.column_stack([sample[1:, 0], x[:, 1:]])), x.shape[1]
    unit = float(scales[0]) / _PAPER_SD
    standard = np.diag(1 / np.append(1, scales[1:]))
    standard[0, 1:] = -centres[1:] / scales[1:]
    # Rounded, since a particle filter would turn the fit's last bits, which depend on the data's units, into noise.
    middle = np.round(centres[0] / unit)
    y, maps, prior = middle + (sample[1:, 0] / unit - middle).astype(np.float32).astype(np.float64), [], []
    for group in GROUPS:
        if (given := getattr(priors, group)) is not None:
            maps.append(np.eye(size) / (unit if group == "location" else 1))
            prior += given
        else:
            maps.append(standard)
            means = _least_squares(y, np.einsum("ti,ij->tj", x, standard)) if group == "location" else np.zeros(size)
            prior += [(mean, _PAPER_VARIANCES[group][j > 0]) for j, mean in enumerate(means)]
    mean, variance = priors.persistence
    inside = special.ndtr((1 - mean) / variance**0.5) - special.ndtr((-1 - mean) / variance**0.5)
    if options.persistent_shape:
        prior.append(_SHAPE_PERSISTENCE_PRIOR)
        inside *= 2 * special.ndtr(_MOST_SHAPE_PERSISTENCE / _SHAPE_PERSISTENCE_PRIOR[1] ** 0.5) - 1
    free = np.ones(len(prior) + 3, np.bool_)
    free[2 * size : 3 * size] = free[-1] = not options.symmetric
    for number, group in enumerate(GROUPS):
        if (chosen := getattr(options.equations, group, None)) is not None:
            free[number * size + 1 : (number + 1) * size] &= np.isin(options.predictors, chosen)
    table = np.array([*prior, priors.persistence, priors.scale_variance, priors.shape_variance])
    return PosteriorProblem(
        y,
        x,
        np.array(maps),
        table,
        -math.log(max(inside, 1e-300)),
        free,
        unit,
        -math.log(unit) * (priors.log_scale is not None),
    )


def _least_squares(y: Floats, design: Floats) -> Floats:
    """The mean, and slopes that are shrunk a little so that a constant predictor has none."""
    y, design = y[~np.isnan(y)], design[~np.isnan(y), 1:]
    if not len(y):
        return np.zeros(1 + design.shape[1])
    squares = np.einsum("ti,tj->ij", design, design) + np.eye(design.shape[1])
    return np.append(y.mean(), np.linalg.solve(squares, np.einsum("ti,t->i", design, y - y.mean())))


@kernel
def unpack(u: Floats, problem: PosteriorProblem) -> tuple[SvLaw, Floats]:
    """The law, and a row of intercept and slopes for each group, for `problem.y`."""
    size = problem.x.shape[1]
    memory = u[-4] if len(u) > 3 * size + 3 else 0.0
    law = SvLaw(math.tanh(u[-3]), math.exp(u[-2]), math.exp(u[-1]) * problem.free[-1], memory)
    slopes = np.zeros((3, size))
    for group in range(3):
        for i in range(size):
            for j in range(size):
                slopes[group, i] += problem.maps[group, i, j] * u[group * size + j] * problem.free[group * size + j]
    slopes[1, 0] += (1 - law.persistence) * problem.log_offset
    return law, slopes


def in_units(u: Floats, problem: PosteriorProblem) -> tuple[SvLaw, Floats]:
    law, slopes = unpack(u, problem)
    slopes[0] *= problem.unit
    slopes[1, 0] += (1 - law.persistence) * math.log(problem.unit)
    return law, slopes


@kernel
def drive(y: Floats, x: Floats, slopes: Floats) -> Drivers:
    linear = np.zeros((3, len(y)))
    for t in range(len(y)):
        for group in range(3):
            for j in range(x.shape[1]):
                linear[group, t] += slopes[group, j] * x[t, j]
        linear[0, t] = y[t] - linear[0, t]
    return Drivers(linear[0], linear[1], linear[2])


@kernel
def log_prior(u: Floats, problem: PosteriorProblem) -> float:
    if abs(u[-3]) > 6 or not (-25 < u[-2] < 4 and -25 < u[-1] < 14):
        return -np.inf
    if len(u) > 3 * problem.x.shape[1] + 3 and abs(u[-4]) > _MOST_SHAPE_PERSISTENCE:
        return -np.inf
    total = problem.prior_constant - 2 * math.log(math.cosh(u[-3]))
    for j in range(len(u)):
        first, second = problem.prior[j, 0], problem.prior[j, 1]
        if problem.free[j] and j >= len(u) - 2:
            total += first * (math.log(second) - u[j]) - math.lgamma(first) - second * math.exp(-u[j])
        elif problem.free[j]:
            value = math.tanh(u[j]) if j == len(u) - 3 else u[j]
            total -= 0.5 * (math.log(2 * math.pi * second) + (value - first) ** 2 / second)
    return total


@kernel
def _mean_loss(u: Floats, problem: PosteriorProblem) -> float:
    law, slopes = unpack(u, problem)
    return -(log_prior(u, problem) + grid_likelihood(law, drive(problem.y, problem.x, slopes))) / len(problem.y)


_minimise = quasi_newton(with_differences(_mean_loss))


@kernel
def _search(u: Floats, lower: Floats, upper: Floats, problem: PosteriorProblem) -> float:
    return _minimise(u, lower, upper, problem)[0]


def find_mode(problem: PosteriorProblem, last: Floats | None) -> tuple[Floats, bool]:
    size = problem.x.shape[1]
    first = np.append(problem.prior[:-3, 0], [0.0, -2.0, -2.0])
    first[size] = 1 - problem.log_offset
    present = problem.y[~np.isnan(problem.y)]
    if not len(present) or present.min() == present.max():
        first[size] = -8 - problem.log_offset
        return first, False
    # Over a long run of one value the scale can shrink without end, and the search would follow it for minutes.
    if np.diff(np.flatnonzero(np.diff(present, prepend=np.inf, append=np.inf))).max() > max(len(present) // 4, 5):
        return first, False
    # So it can around a value that keeps coming back, as zero does for a price that seldom changes.
    if np.unique(present, return_counts=True)[1].max() > max(0.4 * len(present), 5):
        return first, False
    u = first.copy() if last is None else np.append(first[:size], last[size:])
    reach = np.where(problem.free, [*[np.inf] * (3 * size), *[0.98] * (len(u) - 3 * size - 3), 2.5, 3.0, 5.0], 0.0)
    succeeded = bool(np.isfinite(_search(u, first - reach, first + reach, problem)))
    return (u if succeeded else first), succeeded
