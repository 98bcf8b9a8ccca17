"""The predictive mixture, from a cloud that has not seen the value.

Both shocks are integrated out rather than drawn, so that only the cloud's own noise is left in a quantile.
"""

import math

import numpy as np

from tailcast.models.kinds.skewed_sv.law import SvLaw, normal_cdf, skew_argument
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.tabulated import Tabulated, stretched, tabulate

_BINS = 32
_NODES = 48
_POINTS = 801


@kernel
def summarise(cloud: Floats) -> Floats:
    """The weights and the means of the cloud's bins."""
    low, width, bins = cloud.min(), cloud.max() - cloud.min(), np.zeros((2, _BINS))
    for h in cloud:
        at = min(int((h - low) / width * _BINS), _BINS - 1) if width > 0 else 0
        bins[0, at] += 1
        bins[1, at] += h
    for at in range(_BINS):
        bins[1, at] = bins[1, at] / bins[0, at] if bins[0, at] else low
    return bins


@kernel
def predictive(
    bins: Floats, drift: float, memory: float, variance: float, shape: float, law: SvLaw
) -> tuple[Tabulated, float]:
    """For h = drift + memory * cloud + N(0, variance): the law of the value less its location, and its scale."""
    centres, sd = drift + memory * bins[1], math.sqrt(variance)
    nodes, weights = np.linspace(centres.min() - 5.5 * sd, centres.max() + 5.5 * sd, _NODES), np.zeros(_NODES)
    sd = max(sd, 0.4 * (nodes[1] - nodes[0]), 1e-12)
    for j in range(_NODES):
        for at in range(_BINS):
            weights[j] += bins[0, at] * math.exp(-0.5 * ((nodes[j] - centres[at]) / sd) ** 2)
    # The unit is small enough to resolve the narrowest component that matters, and the grid reaches past the widest.
    unit = (3 * nodes[0] + 5 * nodes[-1]) / 8 - (nodes[-1] - nodes[0]) / 4
    z, density = stretched(_POINTS, min(nodes[-1] - unit + 3, 100.0)), np.zeros(_POINTS)
    for j in range(_NODES):
        shrink = math.exp(min(unit - nodes[j], 100.0))
        for i in range(_POINTS // 2, _POINTS):
            u = z[i] * shrink
            if u > 12:
                break
            both, above = weights[j] * shrink * math.exp(-0.5 * u * u), normal_cdf(skew_argument(u, shape, law))
            density[i] += both * above
            density[_POINTS - 1 - i] += both * (1 - above) if i > _POINTS // 2 else 0.0
    return tabulate(z, density), math.exp(min(max(unit, -200.0), 130.0))
