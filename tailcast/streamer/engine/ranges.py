"""A bar's other prices, reduced to the two numbers that a model reads.

    range = ln(high / low),   gap = |ln(open / previous close)|

Both come from ratios within the bar and from the step's own return. So whatever adjusts the close, for a split or a
dividend, adjusts the other prices alike.
"""

import math

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.options import BAR_INPUTS, ModelInput
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Accepted

# A close that is further outside its bar than this, and than the bar's own range, is on another basis.
_STRAY_CLOSE = 0.02


class BarReader:
    """Finds a target's open, high, low and close among the values of accepted rows."""

    def __init__(self, settings: EngineSettings) -> None:
        target, fields = settings.target[0], settings.value_fields + settings.side_fields
        first = len(settings.target_fields)
        columns = [-1 if field is None else fields.index(field, first) for field in settings.bar_prices]
        self._columns = np.array([*columns[:3], max(columns[3], 0)])
        self._is_simple = target.quantity.compounds

    def read(self, rows: Accepted) -> dict[ModelInput, Floats]:
        measured = _measure(rows.values, self._columns, rows.targets, self._is_simple)
        return dict(zip(BAR_INPUTS, measured, strict=True))


@kernel
def _measure(values: Floats, columns: Ints, returns: Floats, is_simple: bool) -> Floats:
    """NaN for a bar that is missing or makes no sense. Without an open, there is no gap."""
    found = np.full((2, len(values)), np.nan)
    for i in range(len(values)):
        high, low, close = values[i, columns[1]], values[i, columns[2]], values[i, columns[3]]
        if not (high >= low > 0 and close > 0):
            continue
        stray = max(math.log(close / high), math.log(low / close))
        if stray > max(_STRAY_CLOSE, math.log(high / low)):
            continue
        opening = values[i, columns[0]] if columns[0] >= 0 else np.nan
        found[1, i] = 0.0
        if opening > 0:
            log_return = math.log1p(returns[i, 0]) if is_simple else returns[i, 0]
            found[1, i] = abs(math.log(opening / close) + log_return)
            high, low = max(high, opening), min(low, opening)
        found[0, i] = math.log(max(high, close) / min(low, close))
    return found
