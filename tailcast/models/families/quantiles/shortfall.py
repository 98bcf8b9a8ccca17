"""Expected shortfall for a model that gives only quantiles.

    shortfall = Q - depth * reach,   reach = max(|Q - centre|, spread)

`centre` and `spread` are weighted means of the values and of their distance from the centre. `depth` is
how far the series' own breaches have fallen below their forecasts, in units of reach. It starts from a
Student t's, which counts as a few breaches.

The breach that ends a calm spell can be thousands of reaches deep, and would be scaled up with the reach that follows
it. So a depth over 1 counts only as far as the breaches' own mean size, in the target's units, bears it out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.distributions import StudentT

_DECAY = 0.97
_DECAY_PER_BREACH = 0.98
_PRIOR_BREACHES = 3.0
_PRIOR = StudentT(np.array(5.0))


class ShortfallState(NamedTuple):
    """What the shortfall estimate keeps for each series."""

    tail_weight: Floats
    tail_centre: Floats
    tail_spread: Floats
    tail_quantiles: Floats  # the forecast that is open
    tail_breaches: Floats  # this and the next two are discounted sums over breaches
    tail_excess: Floats
    tail_reach: Floats


def blank_tails(levels: int) -> dict[str, ArrayLike]:
    zeros = np.zeros(levels)
    return dict(zip(ShortfallState._fields, (0.0, 0.0, 0.0, zeros + np.nan, zeros, zeros, zeros), strict=True))


def prior_depth(levels: Floats) -> Floats:
    quantiles, spread = _PRIOR.quantile(levels), -_PRIOR.shortfall(np.array(0.5))
    return (quantiles - _PRIOR.shortfall(levels)) / np.maximum(np.abs(quantiles), spread)


@kernel
def track_shortfall(batch: Batch, quantiles: Floats, prior: Floats, tails: ShortfallState, shortfall: Floats) -> None:
    weight, centre, spread, opened, breaches, excess, reaches = tails
    for i, s in enumerate(batch.slot):
        y = batch.targets[i, 0]
        if not np.isnan(y):
            for j in range(len(prior)):
                reach = max(abs(opened[s, j] - centre[s]), spread[s])
                if y < opened[s, j] and reach > 0:
                    breaches[s, j] = _DECAY_PER_BREACH * breaches[s, j] + 1
                    excess[s, j] = _DECAY_PER_BREACH * excess[s, j] + opened[s, j] - y
                    reaches[s, j] = _DECAY_PER_BREACH * reaches[s, j] + reach
            weight[s] = _DECAY * weight[s] + 1
            centre[s] += (y - centre[s]) / weight[s]
            spread[s] += (abs(y - centre[s]) - spread[s]) / weight[s]
        ceiling = np.inf  # A deeper tail cannot have the higher mean.
        for j in range(len(prior) - 1, -1, -1):
            opened[s, j] = quantile = quantiles[i, 0, j]
            reach = max(abs(quantile - centre[s]), spread[s])
            seen = breaches[s, j] * excess[s, j] / reaches[s, j] if breaches[s, j] > 0 else 0.0
            if seen > breaches[s, j]:
                seen = min(seen, max(breaches[s, j], excess[s, j] / reach)) if reach > 0 else 0.0
            assumed = _PRIOR_BREACHES * max(1 - (1 - _DECAY_PER_BREACH) * breaches[s, j], 0.0)  # Discounted alike.
            depth = (seen + assumed * prior[j]) / (breaches[s, j] + assumed)
            shortfall[i, 0, j] = ceiling = min(quantile - depth * reach, ceiling)
