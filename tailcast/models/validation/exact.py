"""Exact p-values for tests of breaches, whose chi-squared limits are poor when breaches are rare.

Under a right forecast, breaches are independent draws. Their count is binomial. Given the count, every order is
equally likely, so the number of runs has Wald and Wolfowitz's distribution.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.numerics.compiled import Floats

# The chi-squared limit of a test on consecutive breaches is good once this many such pairs are expected.
_ENOUGH_PAIRS = 20
# Outcomes further than this many standard deviations from the mean have no probability worth counting.
_REACH = 8
_ROUNDING = 1e-9


def is_large_sample(size: int, chance: float) -> bool:
    return size * min(chance, 1 - chance) ** 2 >= _ENOUGH_PAIRS


def frequency_ratio(count: ArrayLike, size: int, chance: float) -> Floats:
    """Twice the log-likelihood ratio of `count` breaches in `size` outcomes, against a probability of `chance`."""
    count = np.asarray(count, np.float64)
    return 2 * (special.rel_entr(count, size * chance) + special.rel_entr(size - count, size * (1 - chance)))


def markov_ratio(count: ArrayLike, pairs: ArrayLike, first: ArrayLike, last: ArrayLike, size: int) -> Floats:
    """Twice the log-likelihood ratio of a Markov chain against independence.

    `pairs` counts the breaches that follow a breach. `first` and `last` say whether those outcomes are breaches.
    """
    steps = size - 1
    leaving = np.subtract(count, last)
    arriving = np.subtract(count, first)
    cells = (pairs, leaving - pairs, arriving - pairs, steps - leaving - arriving + pairs)
    margins = (leaving, steps - leaving, arriving, steps - arriving)
    return 2 * (sum(map(_x_log_x, cells)) - sum(map(_x_log_x, margins)) + _x_log_x(steps))


def frequency_p_value(count: int, size: int, chance: float) -> float:
    counts = _likely_counts(size, chance)
    probabilities = np.exp(_log_choose(size, counts) + _log_sequence(counts, size, chance))
    extreme = frequency_ratio(counts, size, chance) >= frequency_ratio(count, size, chance) - _ROUNDING
    return min(float(probabilities[extreme].sum()), 1.0)


def independence_p_value(statistic: float, count: int, size: int) -> float:
    """Given the number of breaches, so that it holds whatever their probability."""
    count = min(count, size - count)  # The statistic is the same with breaches and other outcomes exchanged.
    _, ratios, log_orders = _orders(np.array([float(count)]), size)
    probabilities = np.exp(log_orders - _log_choose(size, count))
    return min(float(probabilities[ratios >= statistic - _ROUNDING].sum()), 1.0)


def joint_p_value(statistic: float, size: int, chance: float) -> float:
    statistics, probabilities = _joint_distribution(size, chance)
    return min(float(probabilities[statistics >= statistic - _ROUNDING].sum()), 1.0)


@lru_cache(maxsize=32)
def _joint_distribution(size: int, chance: float) -> tuple[Floats, Floats]:
    counts, ratios, log_orders = _orders(_likely_counts(size, chance), size)
    probabilities = np.exp(log_orders + _log_sequence(counts, size, chance))
    return ratios + frequency_ratio(counts, size, chance), probabilities


def _orders(counts: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Each class of sequences with one of these counts: its count, its Markov ratio, and the log of its size."""
    expected_pairs = counts.max() ** 2 / size
    most_pairs = min(counts.max(), expected_pairs + _REACH * math.sqrt(expected_pairs) + _REACH)
    count, pairs, ends = (grid.ravel() for grid in np.meshgrid(counts, np.arange(most_pairs + 1), np.arange(3.0)))
    runs = count - pairs
    other_runs = runs + 1 - ends
    possible = _can_split(count, runs) & _can_split(size - count, other_runs) & (ends <= 2 * runs)
    count, pairs, ends, runs, other_runs = (part[possible] for part in (count, pairs, ends, runs, other_runs))
    # With a breach at one end only, it may be either end, and the ratio is the same.
    log_orders = _log_splits(count, runs) + _log_splits(size - count, other_runs) + math.log(2) * (ends == 1)
    return count, markov_ratio(count, pairs, ends >= 1, ends == 2, size), log_orders


def _can_split(items: Floats, runs: Floats) -> np.ndarray:
    return (runs <= items) & (runs >= np.minimum(items, 1))


def _log_splits(items: Floats, runs: Floats) -> Floats:
    """The log of the number of ways to cut the items into that many runs."""
    return _log_choose(np.maximum(items - 1, 0), np.maximum(runs - 1, 0))


def _likely_counts(size: int, chance: float) -> Floats:
    mean = size * chance
    reach = _REACH * (math.sqrt(mean) + 1)
    return np.arange(max(math.floor(mean - reach), 0), min(mean + reach, size + 0.5), dtype=np.float64)


def _log_sequence(count: Floats, size: int, chance: float) -> Floats:
    """The log probability of any one sequence with this many breaches."""
    return count * math.log(chance) + (size - count) * math.log1p(-chance)


def _log_choose(items: Floats | int, chosen: Floats | int) -> Floats:
    return special.gammaln(items + 1) - special.gammaln(chosen + 1) - special.gammaln(items - chosen + 1)


def _x_log_x(x: ArrayLike) -> Floats:
    return special.xlogy(x, x)
