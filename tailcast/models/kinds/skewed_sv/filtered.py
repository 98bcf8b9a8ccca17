"""The filtered scale and shape, with their credible sets (Wolf, 2023, figure 5)."""

import math

import numpy as np

from tailcast.models.kinds.skewed_sv.law import SvLaw, filtered_shape, normal_cdf, skew_argument, standard_error
from tailcast.models.kinds.skewed_sv.predictive import summarise
from tailcast.models.numerics.compiled import Floats, kernel

_LEVELS = (0.05, 0.16, 0.5, 0.84, 0.95)
BANDS = tuple(
    (state, name) for state in ("scale", "shape") for name in ("q_0.05", "q_0.16", "median", "q_0.84", "q_0.95")
)
BLANK_FILTERED = np.append(np.full(len(BANDS), np.nan), [0.0, 0.0])
"""The bands, and then the shape's mean and variance."""
SHAPE_MEAN, SHAPE_VARIANCE = len(BANDS), len(BANDS) + 1

_CELLS, _SHAPE_CELLS, _REACH = 256, 96, 6.0


@kernel
def describe_states(cloud: Floats, error: float, shape: float, law: SvLaw, filtered: Floats) -> None:
    """After a step whose shape had the mean `shape`, and the variance in `law`."""
    low, width, counts = cloud.min(), cloud.max() - cloud.min(), np.zeros(_CELLS)
    for h in cloud:
        counts[min(int((h - low) / width * _CELLS), _CELLS - 1) if width > 0 else 0] += 1
    bins = summarise(cloud)
    mean, variance = filtered_shape(bins[0], bins[1], error, shape, law)
    filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE] = mean, variance

    start, span = mean - _REACH * math.sqrt(variance), 2 * _REACH * math.sqrt(variance)
    density = np.ones(_SHAPE_CELLS)
    for i in range(_SHAPE_CELLS if variance else 0):
        a = start + span * (i + 0.5) / _SHAPE_CELLS
        likelihood = 1.0 if np.isnan(error) else 1e-300
        for at in range(0 if np.isnan(error) else bins.shape[1]):
            z = standard_error(error, bins[1, at])
            likelihood += bins[0, at] * normal_cdf(a * z) / max(normal_cdf(skew_argument(z, shape, law)), 1e-280)
        density[i] = likelihood * math.exp(-min(0.5 * (a - shape) ** 2 / law.shape_variance, 600.0))
    for j, level in enumerate(_LEVELS):
        filtered[j] = math.exp(min(low + width * _place(counts, level), 130.0))
        filtered[len(_LEVELS) + j] = start + span * _place(density, level)


@kernel
def _place(cells: Floats, level: float) -> float:
    """How far along a histogram its quantile lies, from 0 to 1."""
    remaining = level * cells.sum()
    for i, mass in enumerate(cells):
        if remaining <= mass > 0:
            return (i + remaining / mass) / len(cells)
        remaining -= mass
    return 0.5
