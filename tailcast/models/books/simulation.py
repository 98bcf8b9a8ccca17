"""From exposures to each book's scenarios of profit, and from those to its risk and the share of each position."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel

TAIL = 0.025
"""Shares of risk, and the stressed shortfall, are over this part of the scenarios."""
_BOOK_DECAY = 0.92


class Exposures(NamedTuple):
    """The legs of several books, one book after another. Within a book they are in the order of their names."""

    starts: Ints  # of each book's legs, and then the end of the last
    slot: Ints  # of the leg's price, or -1 for cash
    amount: Floats  # in the base currency
    rates: Ints  # (legs, 2): places in `rate_slots` of the exchange rates that convert it, or -1
    rate_amounts: Floats  # (legs, 2): its exposure to each
    rate_slots: Ints


class Scenarios(NamedTuple):
    """What an instrument's return may be: `scale[slot] * values[slot, s]`, for s below `size`."""

    values: Floats
    scale: Floats
    size: int
    oldest: int = 0  # the values are a ring, which starts here


@kernel
def profits(exposures: Exposures, scenarios: Scenarios) -> Floats:
    """(books, scenarios), in the order of the ring."""
    found = np.empty((len(exposures.starts) - 1, scenarios.size))
    by_rate = np.empty(len(exposures.rate_slots))
    for book in range(len(found)):
        _sum_legs(exposures, book, scenarios, by_rate, found[book])
    return found


@kernel
def filtered_profits(exposures: Exposures, scenarios: Scenarios, means: Floats, shares: Floats) -> Floats:
    """The same, scaled again by book. `means` are those of each slot's values.

    `shares`, unless it is empty, receives each leg's part of its book's loss in the worst scenarios.
    """
    n = scenarios.size
    found = np.empty((len(exposures.starts) - 1, n))
    by_rate = np.empty(len(exposures.rate_slots))
    multipliers = np.empty(n)
    worst = np.empty(math.ceil(TAIL * n - 1e-9), np.int64)
    for book in range(len(found)):
        _sum_legs(exposures, book, scenarios, by_rate, found[book])
        _rescale(found[book], scenarios.oldest, multipliers)
        if len(shares):  # Now, while the book's rows of scenarios are still in the cache.
            _find_worst(found[book], worst)
            _share_out(exposures, book, scenarios, means, worst, multipliers, by_rate, shares)
    return found


@kernel
def empirical_tails(ordered: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """Of sorted rows: the root mean square, the quantile at rank (n + 1) p, and the mean of the lowest n p values."""
    rows, n = ordered.shape
    quantiles, shortfall = np.empty((rows, len(levels))), np.empty((rows, len(levels)))
    sd = np.zeros(rows)
    for row in range(rows):
        values = ordered[row]
        for s in range(n):
            sd[row] += values[s] * values[s]
        sd[row] = math.sqrt(sd[row] / n)
        total, summed = 0.0, 0
        for j, level in enumerate(levels):  # They ascend.
            rank = min(max((n + 1) * level - 1, 0.0), n - 1.0)
            below = int(rank)
            quantiles[row, j] = values[below] + (rank - below) * (values[min(below + 1, n - 1)] - values[below])
            while summed < int(n * level):
                total += values[summed]
                summed += 1
            shortfall[row, j] = (total + (n * level - summed) * values[summed]) / (n * level)
    return sd, quantiles, shortfall


@lean_kernel
def _sum_legs(exposures: Exposures, book: int, scenarios: Scenarios, by_rate: Floats, total: Floats) -> None:
    """Always from scratch and in the same order, so that equal books have equal bits, and a flat one is zero."""
    values, scale = scenarios.values, scenarios.scale
    start, end = exposures.starts[book], exposures.starts[book + 1]
    for s in range(len(total)):
        total[s] = 0.0
    for first in range(start, end, 4):  # Four legs to a pass, which saves most reads and writes of the total.
        i0, x0 = _loading(exposures, first, end, scale)
        i1, x1 = _loading(exposures, first + 1, end, scale)
        i2, x2 = _loading(exposures, first + 2, end, scale)
        i3, x3 = _loading(exposures, first + 3, end, scale)
        z0, z1, z2, z3 = values[i0], values[i1], values[i2], values[i3]
        for s in range(len(total)):
            total[s] = total[s] + x0 * z0[s] + x1 * z1[s] + x2 * z2[s] + x3 * z3[s]

    for rate in range(len(by_rate)):
        by_rate[rate] = 0.0
    for leg in range(start, end):
        for j in range(2):
            if exposures.rates[leg, j] >= 0:
                by_rate[exposures.rates[leg, j]] += exposures.rate_amounts[leg, j]
    for rate, slot in enumerate(exposures.rate_slots):
        if by_rate[rate] != 0:
            loading, z = by_rate[rate] * scale[slot], values[slot]
            for s in range(len(total)):
                total[s] += loading * z[s]


@lean_kernel
def _loading(exposures: Exposures, leg: int, end: int, scale: Floats) -> tuple[int, float]:
    if leg >= end or exposures.slot[leg] < 0:
        return 0, 0.0
    return exposures.slot[leg], exposures.amount[leg] * scale[exposures.slot[leg]]


@lean_kernel
def _rescale(profit: Floats, oldest: int, multipliers: Floats) -> None:
    n = len(profit)
    mean, variance = 0.0, 0.0
    for s in range(n):
        mean += profit[s]
    for s in range(n):
        profit[s] -= mean / n
        variance += profit[s] * profit[s]
    variance /= n
    recent = variance
    for start, end in ((oldest, n), (0, oldest)):
        for s in range(start, end):
            multipliers[s] = recent
            recent = _BOOK_DECAY * recent + (1 - _BOOK_DECAY) * (profit[s] * profit[s])
    for s in range(n):
        multipliers[s] = math.sqrt((recent + variance) / (multipliers[s] + variance)) if variance > 0 else 0.0
        profit[s] *= multipliers[s]


@lean_kernel
def _find_worst(profit: Floats, worst: Ints) -> None:
    """The places of the lowest values, lowest first."""
    for s in range(len(profit)):
        if s < len(worst) or profit[s] < profit[worst[-1]]:
            at = min(s, len(worst) - 1)
            while at > 0 and profit[s] < profit[worst[at - 1]]:
                worst[at] = worst[at - 1]
                at -= 1
            worst[at] = s


@lean_kernel
def _share_out(
    exposures: Exposures,
    book: int,
    scenarios: Scenarios,
    means: Floats,
    worst: Ints,
    multipliers: Floats,
    by_rate: Floats,
    shares: Floats,
) -> None:
    """Euler's allocation, with the book's multipliers held fixed. A leg's share includes that of its currency."""
    for rate, slot in enumerate(exposures.rate_slots):
        by_rate[rate] = _tail_sum(scenarios, means, slot, worst, multipliers)
    total = 0.0
    for leg in range(exposures.starts[book], exposures.starts[book + 1]):
        slot = exposures.slot[leg]
        part = exposures.amount[leg] * _tail_sum(scenarios, means, slot, worst, multipliers) if slot >= 0 else 0.0
        for j in range(2):
            if exposures.rates[leg, j] >= 0:
                part += exposures.rate_amounts[leg, j] * by_rate[exposures.rates[leg, j]]
        shares[leg] = part
        total += part
    for leg in range(exposures.starts[book], exposures.starts[book + 1]):
        shares[leg] = shares[leg] / total if total < 0 else 0.0


@lean_kernel
def _tail_sum(scenarios: Scenarios, means: Floats, slot: int, worst: Ints, multipliers: Floats) -> float:
    values, mean = scenarios.values[slot], means[slot]
    total = 0.0
    for s in worst:
        total += multipliers[s] * (values[s] - mean)
    return total * scenarios.scale[slot]
