"""Rolling windows. A ring holds the last `len(ring)` of the `seen` values that were pushed into it."""

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel


@kernel
def unroll(ring: Floats, seen: int) -> Floats:
    """A copy of what the ring holds, oldest first."""
    size = min(seen, len(ring))
    values = np.empty(size)
    at = (seen - size) % len(ring)
    for i in range(size):
        values[i] = ring[at]
        at = at + 1 if at + 1 < len(ring) else 0
    return values


@kernel
def count_below(ordered: Floats, value: float) -> int:
    """How many of the ascending `ordered` are smaller than `value`."""
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def push_ordered(ring: Floats, ordered: Floats, seen: int, value: float) -> None:
    """Push `value`, and keep `ordered` equal to the ring's values in ascending order."""
    size = min(seen + 1, len(ring))
    at = seen % len(ring)
    hole = seen if seen < len(ring) else count_below(ordered, ring[at])
    while hole > 0 and ordered[hole - 1] > value:
        ordered[hole] = ordered[hole - 1]
        hole -= 1
    while hole < size - 1 and ordered[hole + 1] < value:
        ordered[hole] = ordered[hole + 1]
        hole += 1
    ordered[hole] = value
    ring[at] = value
