"""Keeping a forecast's quantiles and shortfalls in order, where each level has been moved on its own."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, inlined


@inlined
def insert_in_order(quantiles: Floats, count: int, quantile: float) -> None:
    """Among the first `count`, which are in order."""
    place = count
    while place > 0 and quantiles[place - 1] > quantile:
        quantiles[place] = quantiles[place - 1]
        place -= 1
    quantiles[place] = quantile


@inlined
def depths_to_shortfalls(quantiles: Floats, depths: Floats) -> None:
    """Each shortfall's distance below its quantile becomes the shortfall. A deeper tail cannot have the higher mean."""
    ceiling = np.inf
    for k in range(len(depths) - 1, -1, -1):
        depths[k] = ceiling = min(quantiles[k] - max(depths[k], 0.0), ceiling)
