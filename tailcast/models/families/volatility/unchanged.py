"""Series whose price often does not change: a thinly traded share, an appraised fund, a long halt.

A likelihood grows without limit as its scale shrinks around many exact zeros. So such a series is a mixture: it moves
with some probability, and is zero otherwise. The volatility model has no mean, and sees the moves alone.
"""

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel

FEWEST_MOVES = 30
"""A window with fewer is not searched: it gets typical parameters, at the scale of its moves."""

_MOST_ZEROS = 0.2
_LONGEST_RUN = 20
_DECAY = 0.98


def moving_share(values: Floats) -> float:
    """The share of the values that are not zero; or 1, if the zeros are too few to matter or are all there is."""
    moves = np.flatnonzero(values)
    if len(moves) in (0, len(values)):
        return 1.0
    share = len(moves) / len(values)
    longest_run = np.diff(moves, prepend=-1, append=len(values)).max() - 1
    return share if share < 1 - _MOST_ZEROS or longest_run >= _LONGEST_RUN else 1.0


def unchanged_warning(share: float) -> list[str]:
    if share == 1:
        return []
    return [f"{1 - share:.0%} of the values are exactly zero, so the model describes the others, with no mean"]


@kernel
def follow_share(slot: Ints, values: Floats, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """`shares` holds each series' share of moves in its window, and lately. A move's chance is the larger.

    Returns the values with a mixture's zeros made NaN, and the chance of a move before and after each.
    """
    moves = values.copy()
    before = np.ones(len(slot))
    after = np.ones(len(slot))
    for i, s in enumerate(slot):
        if shares[s, 0] < 1:
            before[i] = max(shares[s, 0], shares[s, 1])
            if not np.isnan(values[i]):
                shares[s, 1] += (1 - _DECAY) * ((values[i] != 0) - shares[s, 1])
            after[i] = max(shares[s, 0], shares[s, 1])
            if values[i] == 0:
                moves[i] = np.nan
    return moves, before, after


@lean_kernel
def level_among_moves(level: float, share: float) -> float:
    """The level, among the moves, of the mixture's quantile. It is one half where that quantile is zero."""
    if share == 1:
        return level
    return min(level / share, 0.5) if level < 0.5 else 1 - min((1 - level) / share, 0.5)


@kernel
def levels_among_moves(levels: Floats, share: Floats) -> Floats:
    found = np.empty((len(share), len(levels)))
    for i in range(len(share)):
        for j in range(len(levels)):
            found[i, j] = level_among_moves(levels[j], share[i])
    return found


def mixture_tails(levels: Floats, share: Floats, quantiles: Floats, shortfall: Floats) -> tuple[Floats, Floats]:
    """From the moves' tails at `levels_among_moves`, to the mixture's, each in its own standard deviations."""
    among = levels_among_moves(levels, share)
    quantiles = np.where(levels < 0.5, np.minimum(quantiles, 0), np.maximum(quantiles, 0))
    quantiles[among == 0.5] = 0.0
    shortfall = np.minimum(share[:, None] * among * shortfall / levels, quantiles)
    sd = np.sqrt(share)[:, None]
    return quantiles / sd, shortfall / sd


def mixture_scores(values: Floats, share: Floats, pit: Floats, log_score: Floats) -> tuple[Floats, Floats]:
    """From a value's scores among the moves, to those in the mixture. A zero has no density."""
    pit = np.where(values < 0, share * pit, 1 - share * (1 - pit))
    return np.where(values == 0, 0.5, pit), log_score + special.xlogy(1, share)
