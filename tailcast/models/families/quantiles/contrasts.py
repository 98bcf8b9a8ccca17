"""Dispersion, asymmetry and tail ratio (De Rossi and Harvey, 2006, section 5), where the levels allow."""

import math
from collections.abc import Sequence

import numpy as np

from tailcast.models.columns import level_name
from tailcast.models.numerics.compiled import Floats


def contrasts(levels: Sequence[float], quantiles: Floats) -> dict[tuple[str, ...], Floats]:
    """`quantiles` has a row per time and a column per level."""

    def at(level: float) -> Floats | None:
        return next((quantiles[:, j] for j, given in enumerate(levels) if math.isclose(given, level)), None)

    found: dict[tuple[str, ...], Floats] = {}
    for j, level in enumerate(levels):
        if level < 0.5 and (upper := at(1 - level)) is not None:
            found["dispersion", level_name(level)] = upper - quantiles[:, j]
            if (median := at(0.5)) is not None:
                found["asymmetry", level_name(level)] = quantiles[:, j] + upper - 2 * median
    if ("dispersion", "0.05") in found and ("dispersion", "0.25") in found:
        found["tail_ratio",] = _ratio(found["dispersion", "0.05"], found["dispersion", "0.25"])
    for name, sign, outer, inner in (("lower_tail_ratio", -1, 0.05, 0.25), ("upper_tail_ratio", 1, 0.95, 0.75)):
        median, tail, quartile = at(0.5), at(outer), at(inner)
        if median is not None and tail is not None and quartile is not None:
            found[name,] = _ratio(sign * (tail - median), sign * (quartile - median))
    return found


def _ratio(outer: Floats, inner: Floats) -> Floats:
    with np.errstate(over="ignore"):
        ratio = outer / np.where(inner > 0, inner, np.nan)
    return np.where(np.isinf(ratio), np.nan, ratio)
