"""The symmetric form: the tau-quantile is minus the (1 - 2 tau)-quantile of the absolute values."""

import numpy as np

from tailcast.models.numerics.compiled import Floats


def fold(levels: Floats, symmetric: bool) -> tuple[Floats, Floats]:
    """The levels to follow, and each one's sign. The symmetric median is 0, and gets level 0."""
    return (np.abs(2 * levels - 1), np.sign(levels - 0.5)) if symmetric else (levels, np.ones(len(levels)))


def unfold(found: Floats, signs: Floats, symmetric: bool) -> Floats:
    return 0.0 + signs * np.maximum(found, 0) if symmetric else found
