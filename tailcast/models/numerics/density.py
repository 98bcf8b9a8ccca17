"""A smooth density to draw, from quantiles at the normal scores z:  f(Q(z)) = phi(z) / Q'(z)."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from tailcast.models.numerics.compiled import Floats

_REACH = 3.3


def density_curve(z: Floats, quantiles: Floats, points: int = 161) -> tuple[Floats, Floats] | None:
    """Values, and the density at each. None if the quantiles give no density."""
    if len(z) < 2 or not np.isfinite(quantiles).all() or not (np.diff(quantiles) > 0).all():
        return None
    scores = np.linspace(-_REACH, _REACH, points)
    # The slope has a cubic of its own, since the derivative of Q's would draw a kink at every level.
    slope = np.exp(_monotone_cubic((z[1:] + z[:-1]) / 2, np.log(np.diff(quantiles) / np.diff(z)), scores))
    values = _monotone_cubic(z, quantiles, scores) + slope * (scores - np.clip(scores, z[0], z[-1]))
    return values, np.exp(-0.5 * scores**2) / np.sqrt(2 * np.pi) / slope


def _monotone_cubic(x: Floats, y: Floats, wanted: Floats) -> Floats:
    """Flat beyond the ends."""
    return PchipInterpolator(x, y)(np.clip(wanted, x[0], x[-1])) if len(x) > 1 else np.full(len(wanted), y[0])
