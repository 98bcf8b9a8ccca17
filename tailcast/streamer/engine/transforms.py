"""From a field's values to the target that is forecast."""

import math

from tailcast.models.numerics.compiled import kernel
from tailcast.streamer.core.times import DAY

LOG_RETURN, SIMPLE_RETURN, GROWTH, DIFFERENCE, RETURN, LEVEL = range(6)
TRANSFORMS = {
    "log-return": LOG_RETURN,
    "simple-return": SIMPLE_RETURN,
    "return": RETURN,
    "difference": DIFFERENCE,
    "annualised-growth": GROWTH,
    "none": LEVEL,
}


@kernel
def needs_positive(transform: int) -> bool:
    return transform in (LOG_RETURN, SIMPLE_RETURN, GROWTH)


@kernel
def needs_previous(transform: int) -> bool:
    return transform not in (RETURN, LEVEL)


@kernel
def is_cumulative(transform: int) -> bool:
    """Whether a horizon of h means all of the next h steps together, and not the last of them."""
    return transform not in (GROWTH, LEVEL)


@kernel
def apply_transform(transform: int, value: float, previous: float, elapsed: int) -> float:
    """NaN if a value that it needs is missing. `elapsed` is the time since `previous`."""
    if transform == LOG_RETURN:
        return math.log(value / previous)
    if transform == SIMPLE_RETURN:
        return value / previous - 1
    if transform == DIFFERENCE:
        return value - previous
    if transform == GROWTH:
        return 100 * math.expm1(math.log(value / previous) / _years(elapsed))
    return value


@kernel
def _years(elapsed: int) -> float:
    """Within 3.5 days of a whole number of months, that number: every quarter is then a quarter of a year."""
    days = elapsed / DAY
    months = round(days * 12 / 365.25)
    return months / 12 if months > 0 and abs(days - months * 365.25 / 12) <= 3.5 else days / 365.25
