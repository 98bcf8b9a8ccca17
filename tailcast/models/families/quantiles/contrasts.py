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
        quartiles = found["dispersion", "0.25"]
        with np.errstate(over="ignore"):
            ratio = found["dispersion", "0.05"] / np.where(quartiles > 0, quartiles, np.nan)
        found["tail_ratio",] = np.where(np.isinf(ratio), np.nan, ratio)
    return found
