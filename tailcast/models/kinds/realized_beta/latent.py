"""The latent beta's Kalman filter, its maximum-likelihood fit, and the Gibbs sampler."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.empirical import standardisation
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences


class BetaLaw(NamedTuple):
    """The AR(1) that the latent beta follows."""

    intercept: float
    persistence: float
    shock_variance: float


class Data(NamedTuple):
    """Each period's realized beta, and the variance of its measurement error."""

    realized: Floats
    variance: Floats


class Prior(NamedTuple):
    """The paper's, but for `shock_variance`: its 2 would swamp the data."""

    first_mean: float = 0.0
    first_variance: float = 4.0
    intercept: float = 0.0
    persistence: float = 1.0
    coefficient_variance: float = 10.0
    observations: float = 2.0
    shock_variance: float = 0.01


@kernel
def predict(law: BetaLaw, mean: float, variance: float) -> tuple[float, float]:
    return law.intercept + law.persistence * mean, law.persistence**2 * variance + law.shock_variance


@kernel
def update(mean: float, variance: float, realized: float, noise: float) -> tuple[float, float]:
    if np.isnan(realized):
        return mean, variance
    share = variance / (variance + noise)
    return mean + share * (realized - mean), share * noise


@kernel
def forward(law: BetaLaw, data: Data, means: Floats, variances: Floats) -> float:
    """Filter from `means[0]` and `variances[0]` into the rest of them. Return the log-likelihood."""
    total = 0.0
    for t, y in enumerate(data.realized):
        mean, variance = predict(law, means[t], variances[t])
        if not np.isnan(y):
            total -= 0.5 * (
                math.log(2 * math.pi * (variance + data.variance[t])) + (y - mean) ** 2 / (variance + data.variance[t])
            )
        means[t + 1], variances[t + 1] = update(mean, variance, y, data.variance[t])
    return total


@kernel
def stationary_filter(law: BetaLaw, data: Data) -> tuple[float, Floats, Floats]:
    size, phi = len(data.realized) + 1, law.persistence
    means, variances = np.full(size, law.intercept / (1 - phi)), np.full(size, law.shock_variance / (1 - phi * phi))
    return forward(law, data, means, variances), means, variances


def fit(data: Data, last: BetaLaw | None) -> tuple[BetaLaw, bool, bool]:
    """The law, whether the search succeeded, and whether it ended on a bound."""
    (centre,), (scale,) = standardisation(data.realized[:, None])
    standard = Data((data.realized - centre) / scale, data.variance / scale / scale)
    # The search is over the standardised long-run mean, the persistence and the log of the shock's sd.
    lower, upper = np.array([-5.0, -0.99, -7.0]), np.array([5.0, 0.998, 2.0])
    starts = [np.array([0.0, 0.9, -1.5]), np.array([0.0, 0.3, -0.5])]
    if last is not None:
        mean = last.intercept / (1 - last.persistence)
        starts.insert(
            0,
            np.array(
                [(mean - centre) / scale, last.persistence, 0.5 * math.log(last.shock_variance) - math.log(scale)]
            ),
        )
    x, lowest = starts[-1].copy(), math.inf
    for start in starts if np.nanmax(data.realized) > np.nanmin(data.realized) else ():
        if (value := _search(start, lower, upper, standard)) < lowest - 1e-7:
            x, lowest = start, value
    mean, persistence, log_sd = x.tolist()
    law = BetaLaw(float(centre + scale * mean) * (1 - persistence), persistence, float(scale * math.exp(log_sd)) ** 2)
    return law, lowest < math.inf, bool(((x == lower) | (x == upper)).any())


@kernel
def _mean_loss(x: Floats, data: Data) -> float:
    return -stationary_filter(BetaLaw(x[0] * (1 - x[1]), x[1], math.exp(2 * x[2])), data)[0] / len(data.realized)


_minimise = quasi_newton(with_differences(_mean_loss))


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, data: Data) -> float:
    return _minimise(x, lower, upper, data)[0]


@kernel
def sample_path(law: BetaLaw, data: Data, prior: Prior, generator: np.random.Generator) -> Floats:
    """Forward filtering and backward sampling, down to the beta before the sample."""
    size = len(data.realized) + 1
    means, variances, path = np.full(size, prior.first_mean), np.full(size, prior.first_variance), np.empty(size)
    forward(law, data, means, variances)
    path[-1] = means[-1] + math.sqrt(variances[-1]) * generator.standard_normal()
    for t in range(size - 2, -1, -1):
        ahead, spread = predict(law, means[t], variances[t])
        centre = means[t] + law.persistence * variances[t] / spread * (path[t + 1] - ahead)
        path[t] = centre + math.sqrt(variances[t] * law.shock_variance / spread) * generator.standard_normal()
    return path


@kernel
def gibbs(law: BetaLaw, data: Data, prior: Prior, generator: np.random.Generator, laws: Floats, paths: Floats) -> None:
    """Fill `laws` with draws after as many have been discarded, and `paths` with some of them, evenly spaced."""
    a, b, tau2 = law
    count = len(data.realized)
    for sweep in range(-len(laws), len(laws)):
        path = sample_path(BetaLaw(a, b, tau2), data, prior, generator)
        before = after = squares = products = errors = 0.0
        for t in range(count):
            before, after, squares, products = (
                before + path[t],
                after + path[t + 1],
                squares + path[t] ** 2,
                products + path[t] * path[t + 1],
            )
        # b is drawn with a integrated out. Drawn each given the other, the two would crawl along their ridge.
        precision_a, shared = 1 / prior.coefficient_variance + count / tau2, before / tau2
        pull_a = prior.intercept / prior.coefficient_variance + after / tau2
        precision_b = 1 / prior.coefficient_variance + squares / tau2 - shared * shared / precision_a
        pull_b = prior.persistence / prior.coefficient_variance + products / tau2 - shared * pull_a / precision_a
        b = pull_b / precision_b + generator.standard_normal() / math.sqrt(precision_b)
        a = (pull_a - shared * b) / precision_a + generator.standard_normal() / math.sqrt(precision_a)
        for t in range(count):
            errors += (path[t + 1] - a - b * path[t]) ** 2
        tau2 = (
            (prior.observations * prior.shock_variance + errors)
            / 2
            / generator.standard_gamma((prior.observations + count) / 2)
        )
        if sweep >= 0:
            laws[sweep, 0], laws[sweep, 1], laws[sweep, 2] = a, b, tau2
            for t in range(count):
                paths[sweep * len(paths) // len(laws), t] = path[t + 1]
