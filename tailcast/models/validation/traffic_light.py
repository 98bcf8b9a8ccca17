"""The Basel Committee's (1996) traffic light, at any level and sample size."""

from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

WINDOW = 250

Zone = Literal["green", "yellow", "red", "too few to tell"]
ZONES: tuple[Zone, ...] = get_args(Zone)


class BaselLight(NamedTuple):
    """A traffic light's zone, and the breaches and outcomes that it was judged on."""

    zone: Zone
    breaches: int
    outcomes: int


def zones(breaches: ArrayLike, outcomes: ArrayLike, probability: ArrayLike) -> NDArray[np.int64]:
    """Places in `ZONES`. Yellow and red start where that many breaches or fewer have probability 95% and 99.99%.

    With under two breaches to expect, green would mean nothing, and only red is given.
    """
    count, size, chance = np.broadcast_arrays(breaches, outcomes, probability)
    at_most = special.bdtr(count, size, chance)
    zone = (at_most >= 0.95).astype(np.int64) + (at_most >= 0.9999)
    plainly_red = (count > 1) & (special.bdtrc(np.maximum(count - 1, 0), size, chance) <= 1e-4)
    return np.where(size * chance >= 2, zone, np.where(plainly_red, 2, 3))
