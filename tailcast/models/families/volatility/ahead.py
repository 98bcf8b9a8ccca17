"""The shape of a forecast beyond one step, which has no closed form.

Each fit simulates the model from a few starting variances, always with the same random numbers, and keeps
the tails in standard deviations. A step then only interpolates between those starts.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.empirical import empirical_tails

STARTS = np.array([-3.0, -1.2, 0.0, 1.2, 3.0])
"""Log variances, about that of the fitted sample."""
_DRAWS, _FEWEST_PATHS, _MOST_PATHS = 2**19, 2**12, 2**15

Errors = Callable[[Floats, Floats], Floats]
"""Standardised errors from two arrays of uniform numbers."""


def simulate(
    variance: Floats, errors: Errors, step: Callable[[Floats, Floats], Floats], horizons: Sequence[int], summed: bool
) -> Iterator[Floats]:
    """For each horizon, the outcomes less their mean, with a sorted row for each starting `variance`."""
    paths, draws = int(np.clip(_DRAWS // horizons[-1], _FEWEST_PATHS, _MOST_PATHS)), np.random.default_rng(0)
    variance = np.repeat(variance[:, None], paths, axis=1)
    total = np.zeros_like(variance)
    for ahead in range(1, horizons[-1] + 1):
        z = errors(1 - draws.random(paths), draws.random(paths))
        total = np.sqrt(variance) * z + (total if summed else 0.0)
        variance = step(variance, z)
        if ahead in horizons:
            yield np.sort(total, axis=1)


def tails_of(outcomes: Floats, sd: Floats, levels: Floats) -> Floats:
    """The quantiles and the shortfalls, in standard deviations: (starts, 2, levels)."""
    tails = np.empty((len(outcomes), 2, len(levels)))
    for row, scale, (quantiles, shortfall) in zip(outcomes, sd.tolist(), tails, strict=True):
        empirical_tails(row / (scale or 1.0), levels, quantiles, shortfall)
    return tails


@kernel
def look_up(slot: Ints, variance: Floats, usual: Floats, tables: Floats) -> Floats:
    """Each row's tails: (2, rows, horizons, levels). `tables` is by slot, horizon and start."""
    found = np.empty((2, len(slot), tables.shape[1], tables.shape[4]))
    for i, s in enumerate(slot):
        x = min(max(np.log(variance[i] / usual[s]), STARTS[0]), STARTS[-1])
        k = 0
        while k < len(STARTS) - 2 and x > STARTS[k + 1]:
            k += 1
        share = (x - STARTS[k]) / (STARTS[k + 1] - STARTS[k])
        for h in range(tables.shape[1]):
            for part in range(2):
                for j in range(tables.shape[4]):
                    low, high = tables[s, h, k, part, j], tables[s, h, k + 1, part, j]
                    found[part, i, h, j] = (1 - share) * low + share * high
    return found
