"""Scenarios for the days on which an instrument was not yet listed, or was suspended.

An absent score is `rho M + sqrt(1 - rho^2) noise`. M is the standardised mean score of the instrument's peers, or
the score of its named proxy. rho is their correlation, shrunk towards one half. The noise is a Student t with 4
degrees of freedom and unit variance, drawn from the instrument's name and the date, so that no state is needed.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Flags, Floats, Ints, inlined, kernel, lean_kernel

_PRIOR_CORRELATION, _PRIOR_DAYS = 0.5, 20
_NOISE_BITS = 12


class Peers(NamedTuple):
    """Who stands in for whom."""

    order: Ints  # the slots that have a price, in the order of their names, which is the order of every sum
    group: Ints  # these three go by slot
    proxy: Ints  # or -1
    seed: Ints


def fill_scores(scores: Floats, absent: Flags, days: Ints, peers: Peers) -> Floats:
    """Overwrite the absent ones among the first `len(days)` columns. Return each slot's correlation with its peers."""
    correlations = np.full(len(scores), _PRIOR_CORRELATION)
    _fill(scores, absent, days, peers, _noise(), correlations, True)
    return correlations


def filled_returns(returns: Floats, days: Ints, peers: Peers, correlations: Floats, sizes: Floats) -> Floats:
    """A copy of unscaled returns, where NaN is absent. `sizes` are the instruments' long-run volatilities.

    A return is filled in at its instrument's size, times the factor by which its peers' returns exceeded theirs.
    """
    absent = np.isnan(returns)
    if not absent[peers.order].any():
        return returns.copy()
    scores = np.where(absent, 0.0, returns) / np.where(sizes > 0, sizes, 1.0)[:, None]
    squares = np.square(scores).sum(axis=1)[peers.order]
    counts = (~absent).sum(axis=1)[peers.order]
    groups = peers.group[peers.order]
    group_counts = np.bincount(groups, counts, peers.group.max() + 1)
    by_group = np.bincount(groups, squares, len(group_counts)) / np.maximum(group_counts, 1)
    overall = squares.sum() / counts.sum() if counts.any() else 1.0
    excess = np.sqrt(np.where(group_counts > 0, by_group, overall))
    _fill(scores, absent, days, peers, _noise(), correlations, False)
    return np.where(absent, scores * (sizes * excess[peers.group])[:, None], returns)


@cache
def _noise() -> Floats:
    size = 2**_NOISE_BITS
    quantiles = special.stdtrit(4, (np.arange(size) + 0.5) / size)
    return quantiles / quantiles.std()


@kernel
def _fill(
    scores: Floats, absent: Flags, days: Ints, peers: Peers, noise: Floats, correlations: Floats, estimates: bool
) -> None:
    n = len(days)
    incomplete = [i for i in peers.order if absent[i, :n].any()]
    if not incomplete:
        return
    sums = np.zeros((peers.group.max() + 1, n))
    counts = np.zeros_like(sums)
    for i in peers.order:
        total, count = sums[peers.group[i]], counts[peers.group[i]]
        for s in range(n):
            total[s] += 0.0 if absent[i, s] else scores[i, s]
            count[s] += not absent[i, s]

    common = np.empty(n)
    for i in incomplete:
        group, proxy = peers.group[i], peers.proxy[i]
        for s in range(n):
            if proxy >= 0:
                common[s] = np.nan if absent[proxy, s] else scores[proxy, s]
            elif absent[i, s]:
                common[s] = sums[group, s] / counts[group, s] if counts[group, s] else np.nan
            else:  # Without itself, which would raise its correlation.
                common[s] = (sums[group, s] - scores[i, s]) / (counts[group, s] - 1) if counts[group, s] > 1 else np.nan
        _standardise(common)
        if estimates:
            correlations[i] = _shrunk_correlation(scores[i], absent[i], common)
        rho = correlations[i]
        rest = math.sqrt(1 - rho * rho)
        for s in range(n):
            if absent[i, s]:
                draw = noise[_hashed(peers.seed[i], days[s])]
                scores[i, s] = draw if np.isnan(common[s]) else rho * common[s] + rest * draw


@lean_kernel
def _standardise(values: Floats) -> None:
    """To a mean square of one. NaN stays."""
    squares, count = 0.0, 0
    for value in values:
        if not np.isnan(value):
            squares += value * value
            count += 1
    scale = math.sqrt(count / squares) if squares > 0 else np.nan
    for s in range(len(values)):
        values[s] *= scale


@lean_kernel
def _shrunk_correlation(scores: Floats, absent: Flags, common: Floats) -> float:
    product, own, other, count = 0.0, 0.0, 0.0, 0
    for s in range(len(common)):
        if not absent[s] and not np.isnan(common[s]):
            product += scores[s] * common[s]
            own += scores[s] * scores[s]
            other += common[s] * common[s]
            count += 1
    found = product / math.sqrt(own * other) if own * other > 0 else 0.0
    return (count * found + _PRIOR_DAYS * _PRIOR_CORRELATION) / (count + _PRIOR_DAYS)


@inlined
def _hashed(seed: int, day: int) -> int:
    """The top bits of SplitMix64."""
    bits = np.uint64(seed) + np.uint64(day) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits >> np.uint64(64 - _NOISE_BITS))  # type: ignore[return-value]
