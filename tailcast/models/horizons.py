"""Rules that take a forecast further than one step."""

import math

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel


def scale_by_root_of_time(counts: Floats, drift: Floats, mean: Floats, sd: Floats, *tails: Floats) -> None:
    """The first output holds one-step forecasts. Make each output that of a sum of `counts` such values.

    Each row's `drift` grows with the count, and the tails' distance from it with the count's root.
    """
    centre = drift[:, None].copy()
    for j, count in reversed(list(enumerate(counts.tolist()))):
        if j or count > 1:
            root = math.sqrt(count)
            mean[:, j], sd[:, j] = count * mean[:, 0], root * sd[:, 0]
            for tail in tails:
                tail[:, j] = root * tail[:, 0] + (count - root) * centre


@kernel
def compound(horizon: int, mean: Floats, sd: Floats, quantiles: Floats, shortfall: Floats) -> None:
    """From the sum S of simple returns, whose variance is V, to their compound return.

    That is S + k (S^2 - V) / 2 to second order, with k = 1 - 1 / horizon. The exponential has the same
    expansion, and keeps quantiles in order.
    """
    k = 1 - 1 / horizon
    for i in range(len(mean)):
        drag = 0.0 if np.isnan(sd[i]) else k * sd[i] ** 2 / 2
        for j in range(quantiles.shape[1]):
            quantiles[i, j] = _grown(quantiles[i, j] - drag, k)
            shortfall[i, j] = _grown(shortfall[i, j] - drag, k)
        mean[i] = _grown(mean[i], k)
        sd[i] *= 1 + k * mean[i]


def sum_that_compounds_to(compounded: Floats, horizon: int, variance: Floats) -> Floats:
    """The inverse of `compound` on a tail, for a kind that knows its compound return exactly."""
    k = 1 - 1 / horizon
    return special.log1p(k * compounded) / k + k * variance / 2


@kernel
def _grown(total: float, k: float) -> float:
    if np.isnan(total):
        return total
    return max(math.expm1(k * min(total, 100.0)) / k, -1.0)


@lean_kernel
def outcome(ring: Floats, at: int, cumulative: bool, compounds: bool) -> float:
    """What a forecast `len(ring)` steps ahead is scored against, when its last value is at `at`."""
    total = ring[at]
    for back in range(1, len(ring) if cumulative else 1):
        earlier = ring[at - back]
        total += earlier + earlier * total if compounds else earlier
    return total


@kernel
def outcomes(values: Floats, horizon: int, cumulative: bool, compounds: bool) -> Floats:
    """For the forecast made at each value."""
    found = np.full(len(values), np.nan)
    for t in range(len(values) - horizon):
        found[t] = outcome(values[t + 1 : t + 1 + horizon], horizon - 1, cumulative, compounds)
    return found
