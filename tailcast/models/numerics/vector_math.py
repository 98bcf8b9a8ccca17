"""`exp` and `log` without branches or library calls, so that a loop over them can be vectorised.

Both are within a few units in the last place.
"""

import numpy as np

from tailcast.models.numerics.compiled import inlined

# log 2 in two parts, the first short enough that its product with a whole exponent is exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER = 1.5 * 2.0**52


@inlined
def exp_below_zero(x: float) -> float:
    """For x <= 0. Below -600 it stays at exp(-600), which spares its users the slowness of subnormal numbers."""
    x = max(x, -600.0)
    shifted = x * 1.4426950408889634 + _ROUNDER
    k = shifted - _ROUNDER
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    s = r * r
    even = 1 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600))))))
    odd = 1 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800)))))
    return (even + r * odd) * float(np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64))


@inlined
def log_positive(x: float) -> float:
    """For a positive, finite x that is not subnormal."""
    bits = np.float64(x).view(np.int64)
    k = (bits - _ROOT_HALF_BITS) >> 52
    m = float(np.int64(bits - (k << 52)).view(np.float64))
    u = (m - 1) / (m + 1)
    s = u * u
    high = 1 / 11 + s * (1 / 13 + s * (1 / 15 + s * (1 / 17 + s * (1 / 19))))
    series = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * high))))
    return float(k) * _LOG2_HIGH + (2 * u * series + float(k) * _LOG2_LOW)
