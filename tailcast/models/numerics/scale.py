"""A sample's scale, for searches that must not depend on the data's units."""

import numpy as np

from tailcast.models.numerics.compiled import Floats


def robust_scale(values: Floats) -> float:
    """The standard deviation that the median absolute deviation implies for a normal sample.

    Where ties make that 0, the mean absolute deviation takes its place. 0 means that all values are equal.
    """
    present = values[~np.isnan(values)]
    if not len(present):
        return 0.0
    deviations = np.abs(present - np.median(present))
    return float(1.4826 * np.median(deviations) or 1.2533 * deviations.mean())
