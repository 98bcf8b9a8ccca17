"""The arrays of a score-driven model:

    y = Z a + e,   a = T a[-1] + n,   var e = H,   var n = Q,   cov(n, e) = G

All five matrices depend on a vector f that is known a step ahead. An intercept rides on a state fixed at 1.
"""

from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats


class System(NamedTuple):
    """Each matrix, and its derivative in each entry of f. They start as zeros, and a model writes the rest."""

    Z: Floats
    H: Floats
    T: Floats
    Q: Floats
    G: Floats
    dZ: Floats
    dH: Floats
    dT: Floats
    dQ: Floats
    dG: Floats
    scratch: Floats  # for the model's own use


class Statics(NamedTuple):
    """f moves as start + persistence (f - start) + gain * scaled score."""

    start: Floats
    persistence: Floats
    gain: Floats
    unit: Floats  # in which the safeguards measure each entry
    moving: Flags  # an entry that is not takes no part in the scaling
    constants: Floats  # the model's own
    smoothing: Floats  # one number
    prior_precision: Floats  # R' inv(S) R and R' inv(S) r, for a prior r ~ N(R f, S)
    prior_pull: Floats


class Filter(NamedTuple):
    """The filter's state: the Kalman mean and covariance, the moving parameters and their information."""

    a: Floats  # a column; this and P are filtered
    P: Floats
    f: Floats
    information: Floats  # smoothed, in units; NaN until the first score


class Work(NamedTuple):
    """Working arrays for one step of the filter, allocated once and reused."""

    a: Floats  # predicted
    P: Floats
    TP: Floats
    mean: Floats
    F: Floats
    inverse: Floats  # of F, with zeros for what is missing
    v: Floats
    u: Floats  # inv(F) v
    covariance: Floats  # of y with the state: Z P + G'
    gain: Floats  # K'
    ZTP: Floats
    partial: Floats
    half: Floats
    dv: Floats
    scaled: Floats  # inv(F) F_j
    score: Floats
    information: Floats
    square: Floats
    vectors: Floats


def new_system(targets: int, states: int, entries: int) -> System:
    shapes = [(targets, states), (targets, targets), (states, states), (states, states), (states, targets)]
    side = max(states, targets, entries) + 1
    return System(*map(np.zeros, [*shapes, *((entries, *shape) for shape in shapes), (3, side, side)]))


def new_work(targets: int, states: int, entries: int) -> Work:
    n, m, k = targets, states, entries
    shapes: dict[str, tuple[int, ...]] = {"a": (m, 1), "dv": (k, n), "scaled": (k, n, n), "score": (k,)}
    for names, shape in (
        ("P TP", (m, m)),
        ("mean v u", (n, 1)),
        ("F inverse half", (n, n)),
        ("covariance gain ZTP partial", (n, m)),
    ):
        shapes |= dict.fromkeys(names.split(), shape)
    return Work(**{name: np.zeros(shapes.get(name, (k, k))) for name in Work._fields})
