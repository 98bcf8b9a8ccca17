"""Numbers as people read them."""

import math


def readable(value: float) -> str:
    """Four significant digits or more, with no exponent unless the number is extreme: 10,510 and 0.0003342."""
    size = abs(value)
    if not size:
        return "0"
    if not 1e-9 <= size < 1e15:
        return f"{value:.3e}"
    return f"{value:,.{max(3 - math.floor(math.log10(size)), 0)}f}"
