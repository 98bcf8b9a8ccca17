"""Smoothed and leave-one-out paths, from the slopes of a forward and a backward filter."""

import numpy as np

from tailcast.models.kinds.tv_quantile.polyline import (
    SPARE_KNOTS,
    Curve,
    QuantileLaw,
    interpolate,
    new_curve,
    observe,
    pick,
    prior_precision,
    slope_at,
    step,
)
from tailcast.models.numerics.compiled import Floats, kernel, lean_kernel

_BLOCK = 64


@kernel
def smooth(values: Floats, law: QuantileLaw, knots: int, leave_out: bool) -> Floats:
    """The whole-sample path; with `leave_out`, each point of it as if its own value were missing.

    Both laws are reversible, so the same filter run backwards gives the cost of the later values. The
    backward curves are kept a block at a time, and rebuilt from the block's end.
    """
    n, width = len(values), min(knots, 2 * len(values) + 1)
    blocks = (n + _BLOCK - 1) // _BLOCK
    saved, kept = _new_curves(blocks, width), _new_curves(min(n, _BLOCK), width)
    earlier, later = new_curve(width, law), new_curve(width, law)
    for block in range(blocks - 1, -1, -1):
        _copy(later, pick(saved, block))
        if block:
            for t in range(min(n, (block + 1) * _BLOCK) - 1, block * _BLOCK - 1, -1):
                step(later, values[t], law)
    path = np.empty(n)
    for block in range(blocks):
        start, end = block * _BLOCK, min(n, (block + 1) * _BLOCK)
        _copy(pick(saved, block), later)
        for t in range(end - 1, start - 1, -1):
            _copy(later, pick(kept, t - start))
            step(later, values[t], law)
        for t in range(start, end):
            later_at = pick(kept, t - start)
            if not leave_out and not np.isnan(values[t]):
                observe(later_at, values[t], law)
            path[t] = _joint_estimate(earlier, later_at, law)
            step(earlier, values[t], law)
    return path


@kernel
def _new_curves(count: int, knots: int) -> Curve:
    shape = (count, knots + SPARE_KNOTS)
    return Curve(np.empty(shape), np.empty(shape), np.empty((count, 2)), np.empty((count, 1), np.int64))


@lean_kernel
def _copy(source: Curve, target: Curve) -> None:
    for k in range(source.size[0]):
        target.x[k], target.g[k] = source.x[k], source.g[k]
    target.ends[0], target.ends[1], target.size[0] = source.ends[0], source.ends[1], source.size[0]


@lean_kernel
def _joint_slope(one: Curve, other: Curve, law: QuantileLaw, at: float, from_right: bool) -> float:
    # Each curve holds the prior, so it is taken out once.
    return slope_at(one, at, from_right) + slope_at(other, at, from_right) - prior_precision(law) * (at - law.mean)


@lean_kernel
def _joint_estimate(one: Curve, other: Curve, law: QuantileLaw) -> float:
    """Close in on the zero with the knots of each curve. Between the last two, the sum is a straight line."""
    low, high = -np.inf, np.inf
    for curve in (one, other):
        first, last = 0, curve.size[0]
        while first < last:
            middle = (first + last) // 2
            at = curve.x[middle]
            if at <= low or (at < high and _joint_slope(one, other, law, at, True) < 0):
                first, low = middle + 1, max(low, at)
            else:
                last, high = middle, min(high, at)
    if high == np.inf:
        rise = one.ends[1] + other.ends[1] - prior_precision(law)
        return low - _joint_slope(one, other, law, low, True) / rise if rise > 0 else low
    at_high = _joint_slope(one, other, law, high, False)
    if at_high <= 0:
        return high
    if low == -np.inf:
        rise = one.ends[0] + other.ends[0] - prior_precision(law)
        return high - at_high / rise if rise > 0 else high
    return interpolate(0.0, _joint_slope(one, other, law, low, True), at_high, low, high)
