"""Jumps in a price that may not be real, and what the evidence says about each."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats

_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_UNITS = np.array([100, 1000, 10_000, 1e6])
_SMALLEST = 0.3
_CHEAP = 10
# Moves on each side of a jump: those that show turmoil, and those that show the usual volatility.
_NEAR, _FAR = 5, 40


class Jump(NamedTuple):
    """A move between two rows of a series that is far beyond its others."""

    before: int
    row: int
    cause: Literal["bad value", "units", "split", "unknown"]
    ratio: float


def find_jumps(values: Floats) -> Iterator[Jump]:
    rows = np.flatnonzero(values > 0)
    moves = np.diff(np.log(values[rows]))
    if len(moves) < 5:
        return
    sizes = np.abs(moves)
    usual = float(np.quantile(sizes, 0.7, method="lower"))
    large = np.flatnonzero(sizes > max(_SMALLEST, 6 * usual)).tolist()
    undone = {i for i in large if i + 1 < len(moves) and abs(moves[i] + moves[i + 1]) < sizes[i] / 5}
    changed = np.flatnonzero(moves)
    for i in large:
        before, row = rows[i : i + 2].tolist()
        if i - 1 in undone:
            continue
        if i in undone:
            if sizes[i] > 10 * usual:
                yield Jump(before, row, "bad value", 1)
            continue
        # Unchanged values are passed over, or every step of a policy rate would stand alone.
        place = int(np.searchsorted(changed, i))
        earlier = sizes[changed[max(place - _FAR, 0) : place]][::-1].clip(max=_SMALLEST)
        later = sizes[changed[place + 1 : place + 1 + _FAR]].clip(max=_SMALLEST)
        around = np.append(earlier[:_NEAR], later[:_NEAR])
        # A crash comes among other large moves, and needs no comment.
        if len(around) and sizes[i] <= (12 if sizes[i] < np.log(1.75) else 6) * around.mean():
            continue
        cause, ratio = _cause(float(moves[i]), earlier, later)
        # No company splits a share that is already cheap, or consolidates one that stays so. Rates lie there.
        if cause == "split" and max(values[before], values[row]) < _CHEAP and (moves[i] < 0 or ratio < 4):
            cause = "unknown"
        yield Jump(before, row, cause, ratio)


def _cause(move: float, earlier: Floats, later: Floats) -> tuple[Literal["units", "split", "unknown"], float]:
    """A split is a round ratio plus an ordinary move, and leaves the volatility of returns as it was.

    Returns are larger after a crash. They are after a cut in a rate too, since its moves keep their size.
    """
    ratios = np.append(_SPLITS, _UNITS)
    misses = np.abs(np.log(ratios) - abs(move))
    ratio = float(ratios[misses.argmin()])
    if ratio in _UNITS and misses.min() < 0.15:
        return "units", ratio
    if len(earlier) < _NEAR or misses.min() > min(3.5 * earlier.mean() + 0.005, np.log(ratio) / 10, 0.1):
        return "unknown", ratio
    if len(later) >= _NEAR:
        aftershocks = later[:_NEAR].mean() > 2 * earlier.mean()
        # Halfway, in logs, between no change and the change that a rate's returns would show.
        change = np.log(np.mean(later) / np.mean(earlier)) * -np.sign(move)
        if aftershocks or change > max(np.log(ratio) / 2, 0.35):
            return "unknown", ratio
    return "split", ratio
