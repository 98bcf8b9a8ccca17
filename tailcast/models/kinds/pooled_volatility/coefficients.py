"""The coefficients of `pooled-volatility`. `scripts/refit_pooled_volatility.py` estimates them.

They were fitted on the daily bars of 42 assets, which docs/pooled-volatility.md lists.
"""

import math

import numpy as np

from tailcast.models.numerics.compiled import Floats

NAMES = ("level", "surge", "long_run", "fall", "trend", "implied", "centre", "scale")
"""b1 to b5, the response to implied volatility, m and s."""
HORIZONS = (1, 10, 60)

# By horizon, tail, whether there is an implied volatility, and input.
TABLE: dict[tuple[int, str, bool, str], tuple[float, ...]] = {
    (1, "lower", False, "closes"): (0.83, 0.145, 0.12, 0.45, 0.27, 0.0, 0.04, 0.835),
    (1, "lower", False, "bars"): (0.68, 0.41, 0.10, 0.38, 0.18, 0.0, 0.04, 0.835),
    (1, "lower", True, "closes"): (0.96, 0.08, 0.12, 0.30, 0.165, 0.85, 0.04, 0.835),
    (1, "lower", True, "bars"): (0.81, 0.29, 0.095, 0.29, 0.13, 0.58, 0.04, 0.835),
    (1, "upper", False, "closes"): (0.88, 0.115, 0.10, 0.40, 0.0, 0.0, 0.04, 0.80),
    (1, "upper", False, "bars"): (0.77, 0.34, 0.075, 0.28, -0.10, 0.0, 0.04, 0.80),
    (1, "upper", True, "closes"): (0.960, 0.077, 0.100, 0.306, -0.112, 0.620, 0.038, 0.793),
    (1, "upper", True, "bars"): (0.842, 0.273, 0.073, 0.247, -0.145, 0.361, 0.038, 0.793),
    (10, "lower", False, "closes"): (0.69, 0.155, 0.23, 0.36, 0.22, 0.0, 0.13, 0.88),
    (10, "lower", False, "bars"): (0.54, 0.42, 0.21, 0.33, 0.11, 0.0, 0.13, 0.88),
    (10, "lower", True, "closes"): (0.834, 0.080, 0.235, 0.189, 0.093, 1.173, 0.106, 0.864),
    (10, "lower", True, "bars"): (0.735, 0.239, 0.221, 0.208, 0.032, 1.029, 0.106, 0.864),
    (10, "upper", False, "closes"): (0.773, 0.034, 0.255, 0.187, -0.024, 0.0, 0.114, 0.765),
    (10, "upper", False, "bars"): (0.744, 0.127, 0.221, 0.159, -0.066, 0.0, 0.115, 0.765),
    (10, "upper", True, "closes"): (0.815, 0.016, 0.249, 0.152, -0.068, 0.358, 0.114, 0.765),
    (10, "upper", True, "bars"): (0.791, 0.090, 0.217, 0.143, -0.096, 0.260, 0.115, 0.764),
    (60, "lower", False, "closes"): (0.860, 0.005, 0.304, 0.209, 0.225, 0.0, 0.202, 0.938),
    (60, "lower", False, "bars"): (0.794, 0.087, 0.295, 0.207, 0.182, 0.0, 0.201, 0.937),
    (60, "lower", True, "closes"): (0.878, -0.006, 0.310, 0.179, 0.154, 0.338, 0.202, 0.937),
    (60, "lower", True, "bars"): (0.834, 0.050, 0.296, 0.186, 0.137, 0.256, 0.201, 0.936),
    (60, "upper", False, "closes"): (0.638, 0.027, 0.426, -0.188, 0.449, 0.0, 0.206, 0.733),
    (60, "upper", False, "bars"): (0.636, 0.076, 0.399, -0.189, 0.418, 0.0, 0.208, 0.734),
    (60, "upper", True, "closes"): (0.665, 0.016, 0.423, -0.210, 0.423, 0.241, 0.207, 0.731),
    (60, "upper", True, "bars"): (0.669, 0.052, 0.396, -0.199, 0.398, 0.203, 0.208, 0.733),
}


def at_horizon(count: float) -> Floats:
    """By tail, implied volatility, input and name. Between the fitted horizons they are linear in its logarithm."""
    fitted = np.array(
        [
            TABLE[horizon, tail, implied, source]
            for horizon in HORIZONS
            for tail in ("lower", "upper")
            for implied in (False, True)
            for source in ("closes", "bars")
        ]
    ).reshape(len(HORIZONS), 2, 2, 2, len(NAMES))
    place = float(np.interp(math.log(count), [math.log(horizon) for horizon in HORIZONS], range(len(HORIZONS))))
    below = min(int(place), len(HORIZONS) - 2)
    share = place - below
    blended: Floats = (1 - share) * fitted[below] + share * fitted[below + 1]
    return blended
