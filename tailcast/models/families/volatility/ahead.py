"""The shape of a forecast beyond one step, which has no closed form.

Each fit simulates the model from a few starting variances, and keeps the tails in standard deviations. A step then
only interpolates between those starts.

The paths are Sobol' points, not random draws: at every step they use each of many evenly spaced quantiles of the
errors exactly once, in an order that depends on the step alone. So a horizon's result does not depend on which
others were asked for.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from tailcast.models.bank import LONGEST_HORIZON
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel, specialised
from tailcast.models.numerics.distributions import Errors, SkewedT
from tailcast.models.numerics.empirical import empirical_tails

STARTS = np.array([-3.0, -1.2, 0.0, 1.2, 3.0])
"""Log variances, about that of the fitted sample."""

# The number of paths for horizons up to each key. Few steps need few, and very many steps cannot afford more.
_PATHS = {3: 2**17, 30: 2**19, 500: 2**18, LONGEST_HORIZON: 2**15}
_HORIZONS_AT_ONCE = 6  # Each one's outcomes take up to 21 MB.
_BLOCK = 256
_LOWEST_ZERO_BIT = np.array([(i ^ (i + 1)).bit_length() - 1 for i in range(_BLOCK)])


class Simulation(NamedTuple):
    """What the paths of one fit are made from."""

    parameters: Floats  # the first is the mean
    variance: Floats  # of each start's first value
    errors: Floats  # evenly spaced quantiles; an exact zero is a price that does not change
    directions: Ints  # see `sobol_directions`
    horizons: Ints
    summed: bool
    compounds: bool
    lags: Floats  # the coefficients of an autoregressive mean, which starts at its long-run level


Simulator = Callable[[Simulation], Floats]


def simulator(step: Callable[[Floats, Floats, Floats, Floats], None]) -> Simulator:
    """Build `simulate(simulation)`, which returns outcomes by horizon, start and path.

    `step(parameters, errors, sd, memory)` moves the `sd` of a block of paths on by one error each. `memory` is for its
    own use, and starts as NaN.
    """

    @specialised(step)
    def simulate(simulation: Simulation) -> Floats:
        parameters, variance, table, directions, horizons, summed, compounds, lags = simulation
        paths, starts, mean = len(table), len(variance), parameters[0]
        outcomes = np.empty((len(horizons), starts, paths))
        errors = np.empty(_BLOCK)
        for first in range(0, paths, _BLOCK):
            total = np.zeros((starts, _BLOCK))
            memory = np.full((starts, _BLOCK), np.nan)
            sd = np.empty((starts, _BLOCK))
            past = np.zeros((starts, len(lags) + 1, _BLOCK))
            for k in range(starts):
                sd[k].fill(np.sqrt(variance[k]))
            reached = 0
            for ahead in range(1, horizons[-1] + 1):
                _draw_errors(errors, table, directions[ahead - 1], first, ahead)
                for k in range(starts):
                    _add_values(total[k], mean, _deviations(past[k], lags, ahead, sd[k], errors), summed, compounds)
                    step(parameters, errors, sd[k], memory[k])
                if ahead == horizons[reached]:
                    for k in range(starts):
                        for i in range(_BLOCK):
                            outcomes[reached, k, first + i] = total[k, i]
                    reached += 1
        return outcomes

    return simulate


@lean_kernel
def _draw_errors(errors: Floats, table: Floats, directions: Ints, first: int, ahead: int) -> None:
    """A path's place in the table is the exclusive or of a shift, and of a direction for each bit of its number."""
    place = int(ahead * ahead * 0.6180339887498949 % 1 * len(table))
    for bit in range(len(directions)):
        if first >> bit & 1:
            place ^= directions[bit]
    for i in range(len(errors)):
        errors[i] = table[place]
        place ^= directions[_LOWEST_ZERO_BIT[i]]  # The block is walked in Gray code.


@cache
def sobol_directions(steps: int, paths: int) -> Ints:
    """The direction numbers of the Sobol' sequence, by step and bit."""
    from scipy.stats import qmc  # It is slow to import, and only longer horizons need it.

    sequence, directions = qmc.Sobol(steps, scramble=False), []
    for bit in range(paths.bit_length() - 1):
        # In Gray code, point 2^(bit + 1) - 1 is that bit's direction alone.
        sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
        directions.append(sequence.random(1)[0] * paths)
    return np.array(np.transpose(directions), np.int64, order="C")


@kernel
def _deviations(past: Floats, lags: Floats, ahead: int, sd: Floats, errors: Floats) -> Floats:
    """From the mean, at this step. `past` is a ring of those before it."""
    now = past[ahead % len(past)]
    for i in range(len(now)):
        now[i] = sd[i] * errors[i]
    for lag, coefficient in enumerate(lags):
        earlier = past[(ahead - 1 - lag) % len(past)]
        for i in range(len(now)):
            now[i] += coefficient * earlier[i]
    return now


@lean_kernel
def _add_values(total: Floats, mean: float, deviations: Floats, summed: bool, compounds: bool) -> None:
    if compounds:
        for i in range(len(total)):
            value = max(mean + deviations[i], -1.0)
            total[i] = min(total[i] + value + total[i] * value, 1e50)
    else:
        kept = 1.0 if summed else 0.0
        for i in range(len(total)):
            total[i] = kept * total[i] + (mean + deviations[i])


def simulations(horizons: Sequence[int]) -> Iterator[tuple[Ints, int]]:
    """The horizons that are simulated together, with their number of paths."""
    shortest = 0
    for longest, paths in _PATHS.items():
        chosen = [horizon for horizon in horizons if shortest < horizon <= longest]
        for start in range(0, len(chosen), _HORIZONS_AT_ONCE):
            yield np.array(chosen[start : start + _HORIZONS_AT_ONCE]), paths
        shortest = longest


def error_table(errors: Errors | Floats, paths: int, share: float) -> Floats:
    """Evenly spaced quantiles of a distribution, or of an ordered sample, in which only `share` are not zero."""
    moves = max(round(paths * share / 2), 1) * 2
    if isinstance(errors, np.ndarray):
        table = errors[(2 * np.arange(moves) + 1) * len(errors) // (2 * moves)]
    else:
        scores = _normal_scores(paths) if moves == paths else special.ndtri((np.arange(moves // 2) + 0.5) / moves)
        knots = np.linspace(scores[0], 0, 256)
        lower = np.interp(scores, knots, errors.quantile(special.ndtr(knots)))
        upper = -lower
        if isinstance(errors, SkewedT):
            upper = np.interp(scores, knots, errors.quantile(special.ndtr(-knots)))
        table = np.concatenate([lower, upper[::-1]])
    return np.concatenate([table[: moves // 2], np.zeros(paths - moves), table[moves // 2 :]])


@cache
def _normal_scores(paths: int) -> Floats:
    """Of the lower half."""
    return special.ndtri((np.arange(paths // 2) + 0.5) / paths)


def tails_of(outcomes: Floats, levels: Floats) -> Floats:
    """The quantiles and the shortfalls: (starts, 2, levels). Sorts `outcomes`."""
    outcomes.sort(axis=1)
    tails = np.empty((len(outcomes), 2, len(levels)))
    for row, (quantiles, shortfall) in zip(outcomes, tails, strict=True):
        empirical_tails(row, levels, quantiles, shortfall)
    return tails


@kernel
def look_up(slot: Ints, variance: Floats, usual: Floats, tables: Floats) -> Floats:
    """Each row's tails: (2, rows, horizons, levels). `tables` is by slot, horizon and start."""
    found = np.empty((2, len(slot), tables.shape[1], tables.shape[4]))
    for i, s in enumerate(slot):
        x = min(max(np.log(variance[i] / usual[s]), STARTS[0]), STARTS[-1])
        k = 0
        while k < len(STARTS) - 2 and x > STARTS[k + 1]:
            k += 1
        share = (x - STARTS[k]) / (STARTS[k + 1] - STARTS[k])
        for h in range(tables.shape[1]):
            for part in range(2):
                for j in range(tables.shape[4]):
                    low, high = tables[s, h, k, part, j], tables[s, h, k + 1, part, j]
                    found[part, i, h, j] = (1 - share) * low + share * high
    return found
