"""`tailcast fit`: particle marginal Metropolis-Hastings, with the exact grid likelihood as the fast default."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.kinds.skewed_sv.law import grid_likelihood
from tailcast.models.kinds.skewed_sv.options import SkewedSvOptions
from tailcast.models.kinds.skewed_sv.particles import particle_likelihood
from tailcast.models.kinds.skewed_sv.posterior import PosteriorProblem, drive, find_mode, log_prior, unpack
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.study import Sample

_BLOCK = 100
_ACCEPTANCE = 0.25
_PROPOSAL_DOF = 5


class Method(NamedTuple):
    """How the sampler evaluates the likelihood."""

    particles: int  # 0 for the grid
    tempered: bool


class Posterior(NamedTuple):
    """The draws of all chains, with their acceptance rate and the marginal density of the data."""

    draws: Floats  # (chains, draws, variables)
    acceptance: float
    log_marginal_density: float


@kernel
def log_posterior(u: Floats, problem: PosteriorProblem, method: Method, seed: int) -> float:
    prior = log_prior(u, problem)
    if prior == -np.inf:
        return prior
    law, slopes = unpack(u, problem)
    drivers = drive(problem.y, problem.x, slopes)
    if method.particles:
        return prior + particle_likelihood(law, drivers, np.empty(method.particles), method.tempered, seed, 1)
    return prior + grid_likelihood(law, drivers)


@kernel
def _walk(
    u: Floats, value: float, steps: Floats, hurdles: Floats, problem: PosteriorProblem, method: Method, seed: int
) -> tuple[Floats, float, int]:
    """The current draw keeps its likelihood estimate. Estimating it again would bias the chain."""
    draws, accepted = np.empty_like(steps), 0
    for i in range(len(steps)):
        trial = u + steps[i]
        found = log_posterior(trial, problem, method, seed + i)
        if found - value > hurdles[i]:
            u, value, accepted = trial, found, accepted + 1
        for j in range(len(u)):
            draws[i, j] = u[j]
    return draws, value, accepted


class _Chain:
    def __init__(self, start: Floats, problem: PosteriorProblem, method: Method, seed: list[int]) -> None:
        self._problem, self._method, self._generator = problem, method, np.random.default_rng(seed)
        self.draws, self.accepted = [start[None]], 0
        self._value = log_posterior(start, problem, method, self._seed())

    def walk(self, count: int, root: Floats) -> float:
        """Return the share accepted. `root` is a square root of the proposal's covariance."""
        steps = self._generator.standard_normal((count, root.shape[1])) @ root.T
        hurdles = -self._generator.standard_exponential(count)
        draws, self._value, accepted = _walk(
            self.draws[-1][-1].copy(), self._value, steps, hurdles, self._problem, self._method, self._seed()
        )
        self.draws.append(draws)
        self.accepted += accepted
        return accepted / count

    def _seed(self) -> int:
        return int(self._generator.integers(2**60))


def sample_posterior(problem: PosteriorProblem, options: SkewedSvOptions, sample: Sample) -> Posterior:
    method = Method(options.particles * (options.likelihood == "particles"), options.filter == "tempered")
    blocks, pilot_blocks = -(-options.draws // _BLOCK), max(options.draws // (4 * _BLOCK), 10)
    work = pilot_blocks + 1.125 * blocks * options.chains

    # The pilot learns the proposal's covariance from its own later half, and its size from the acceptance rate.
    pilot = _Chain(find_mode(problem, None)[0], problem, method, [options.seed, 0])
    root, size = 0.1 * np.eye(len(problem.free))[:, problem.free], 1.0
    for block in range(pilot_blocks):
        size *= math.exp(2 * (pilot.walk(_BLOCK, size * root) - _ACCEPTANCE) / (1 + block / 10))
        if 2 <= block < 0.8 * pilot_blocks:
            root = _root(np.concatenate(pilot.draws[block // 2 :]), problem)
        sample.progress((block + 1) / work)

    starts = np.concatenate(pilot.draws[pilot_blocks // 2 :])
    chains = [
        _Chain(starts[-1 - j * len(starts) // options.chains], problem, method, [options.seed, 1 + j])
        for j in range(options.chains)
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for block in range(blocks):
            list(pool.map(lambda chain: chain.walk(_BLOCK, size * root), chains))
            sample.progress((pilot_blocks + (block + 1) * options.chains) / work)
        draws = np.array([np.concatenate(chain.draws)[1 + options.draws // 2 : 1 + options.draws] for chain in chains])
        density = _log_marginal_density(draws.reshape(-1, draws.shape[2]), problem, method, options.seed, pool)
    return Posterior(draws, sum(chain.accepted for chain in chains) / (blocks * _BLOCK * len(chains)), density)


def _root(draws: Floats, problem: PosteriorProblem) -> Floats:
    covariance = np.cov(draws[:, problem.free].T)
    covariance += np.diag(0.01 * covariance.diagonal() + 1e-10)
    return np.eye(len(problem.free))[:, problem.free] @ np.linalg.cholesky(covariance)


def _log_marginal_density(
    draws: Floats, problem: PosteriorProblem, method: Method, seed: int, pool: ThreadPoolExecutor
) -> float:
    """By importance sampling from a Student t, which stays unbiased under an estimated likelihood."""
    generator, root, nu = np.random.default_rng([seed, 2**32]), _root(draws, problem), _PROPOSAL_DOF
    count, d = len(draws) // 4, root.shape[1]
    z = generator.standard_normal((count, d)) / np.sqrt(generator.chisquare(nu, (count, 1)) / nu)
    constant = (
        math.lgamma((nu + d) / 2)
        - math.lgamma(nu / 2)
        - d / 2 * math.log(nu * math.pi)
        - np.log(root[problem.free].diagonal()).sum()
    )
    proposal = constant - (nu + d) / 2 * np.log1p((z * z).sum(axis=1) / nu)
    points, seeds = draws.mean(axis=0) + z @ root.T, generator.integers(2**60, size=count).tolist()
    target = np.array(list(pool.map(lambda u, own: log_posterior(u, problem, method, own), points, seeds)))
    weights = np.where(np.isnan(target), -np.inf, target - proposal)
    return float(special.logsumexp(weights) - math.log(count) - (~np.isnan(problem.y)).sum() * math.log(problem.unit))
