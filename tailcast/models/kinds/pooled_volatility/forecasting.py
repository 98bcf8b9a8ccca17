"""From a row's terms to its quantiles and shortfall, with the control of each level's breach rate."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import BankOutput
from tailcast.models.families.volatility.unchanged import level_among_moves
from tailcast.models.kinds.pooled_volatility import averages as term
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.ordering import depths_to_shortfalls, insert_in_order
from tailcast.models.numerics.quantile_function import Knots, score

# A forecast before its control: each tail's centre and scale, the drift, and the chance that the price moves at all.
_LOWER_CENTRE, _LOWER_SCALE, _UPPER_CENTRE, _UPPER_SCALE, _DRIFT, _MOVING = range(6)
LAW_SIZE = 6

_T6_VARIANCE = 1.5
_T6_PEAK = 15 / (16 * math.sqrt(6))
_T6_UPPER_HALF = 6 / 5 * _T6_PEAK  # The integral of t over its upper half.
_MOST_CONTROL = 2.0


class Plan(NamedTuple):
    """What all series share. The levels are the request's and the grid's together."""

    levels: Floats
    knots: Knots
    asked: Ints  # where the request's levels are
    t6: Floats  # by level
    horizons: Ints
    counts: Floats  # how many values each horizon's outcome adds up
    coefficients: Floats  # by horizon: see `coefficients.at_horizon`
    steps: Floats  # by horizon and level: what multiplies the control without a breach, and with one


class Pending(NamedTuple):
    """Each series' open forecasts, and its control."""

    steps: Ints
    values: Floats  # a ring as long as the longest horizon
    opened: Floats  # a ring of laws for each horizon, end to end
    control: Floats  # exp(c), by horizon and level


@kernel
def forecast(
    slot: Ints, values: Floats, seen: Ints, warmup: int, terms: Floats, plan: Plan, pending: Pending, out: BankOutput
) -> None:
    """For each row and horizon: learn from the forecast that the row closes, and make the next."""
    quantiles, shortfall = np.empty(len(plan.levels)), np.empty(len(plan.levels))
    for i in range(len(slot)):
        s, first = slot[i], 0
        step, ring = pending.steps[s], pending.values[s]
        pending.steps[s] += 1
        ring[step % len(ring)] = values[i, 0]
        for h in range(len(plan.horizons)):
            law, control = pending.opened[s, first + step % plan.horizons[h]], pending.control[s, h]
            first += plan.horizons[h]
            outcome = 0.0
            for back in range(int(plan.counts[h])):
                outcome += ring[step % len(ring) - back]
            if not np.isnan(outcome + law[_LOWER_SCALE]):
                _tails(law, plan.levels, plan.t6, control, quantiles, shortfall)
                if plan.horizons[h] == 1:
                    out.pit[i, 0], out.log_score[i, 0], _ = score(plan.knots, quantiles, outcome)
                _steer(outcome, plan.levels, quantiles, plan.steps[h], control)
            if seen[i] < warmup or not terms[i, term.LEVEL] > 0:
                law[_LOWER_SCALE] = np.nan
                continue
            _make_law(terms[i], plan.coefficients[h], plan.counts[h], seen[i], law)
            _tails(law, plan.levels, plan.t6, control, quantiles, shortfall)
            out.mean[i, h], out.sd[i, h] = _moments(law)
            for j in range(len(plan.asked)):
                out.quantiles[i, h, j] = quantiles[plan.asked[j]]
                out.shortfall[i, h, j] = shortfall[plan.asked[j]]


@lean_kernel
def _make_law(terms: Floats, coefficients: Floats, count: float, seen: int, law: Floats) -> None:
    """Quantiles are linear in a law's centre and scale, so blending those blends the quantiles."""
    law[_MOVING] = 1 - (1 - terms[term.MOVING]) ** count
    moves = count * terms[term.MOVING] / law[_MOVING]  # The number expected, if there are any.
    law[_DRIFT] = moves * terms[term.DRIFT]
    for tail in range(2):
        centre = scale = 0.0
        for implied in range(2):
            for bars in range(2):
                weight = terms[term.BAR_WEIGHT] if bars else 1 - terms[term.BAR_WEIGHT]
                weight *= terms[term.IMPLIED_WEIGHT] if implied else 1 - terms[term.IMPLIED_WEIGHT]
                if weight > 0:
                    b = coefficients[tail, implied, bars]
                    level, surge = terms[term.LEVEL + 2 * bars], terms[term.SURGE + 2 * bars]
                    sigma = b[0] * level + b[1] * surge + b[2] * terms[term.LONG_RUN]
                    sigma += b[3] * terms[term.FALL] + b[4] * terms[term.TREND]
                    sigma = max(sigma, level / 2) * max(1 + b[5] * terms[term.IMPLIED], 0.5)
                    centre += weight * sigma * b[6]
                    scale += weight * sigma * b[7]
        growth = math.sqrt(moves) * (1 + 3 / seen)
        # A series' own drift takes the place of the pooled one.
        law[_LOWER_CENTRE + 2 * tail] = growth * centre * terms[term.UNDRIFTED]
        law[_LOWER_SCALE + 2 * tail] = growth * scale


@lean_kernel
def _tails(law: Floats, levels: Floats, t6: Floats, control: Floats, quantiles: Floats, shortfall: Floats) -> None:
    """A price that often does not move is a mixture, whose middle quantiles are zero."""
    moving = law[_MOVING]
    for k in range(len(levels)):
        level = level_among_moves(levels[k], moving)
        t = t6[k] if moving == 1 else t6_quantile(level)
        spread = 1 + t * t / 6
        below = -_T6_UPPER_HALF / (spread * spread * math.sqrt(spread))  # The integral of t6 up to the level.
        if level <= 0.5:
            move = law[_LOWER_CENTRE] + law[_LOWER_SCALE] * t
            integral = law[_LOWER_CENTRE] * level + law[_LOWER_SCALE] * below
        else:
            move = law[_UPPER_CENTRE] + law[_UPPER_SCALE] * t
            integral = law[_LOWER_CENTRE] / 2 - law[_LOWER_SCALE] * _T6_UPPER_HALF
            integral += law[_UPPER_CENTRE] * (level - 0.5) + law[_UPPER_SCALE] * (below + _T6_UPPER_HALF)
        quantile = law[_DRIFT] + move * control[k]
        mean_below = moving * (law[_DRIFT] * level + integral) / levels[k]
        if moving < 1 and (level == 0.5 or (quantile > 0) == (level < 0.5)):
            quantile, depth = 0.0, -mean_below
        else:
            depth = (law[_DRIFT] + move - mean_below) * control[k]
        shortfall[k] = depth
        insert_in_order(quantiles, k, quantile)
    depths_to_shortfalls(quantiles, shortfall)


@lean_kernel
def _steer(outcome: float, levels: Floats, quantiles: Floats, steps: Floats, control: Floats) -> None:
    for k in range(len(levels)):
        breach = outcome > quantiles[k] if levels[k] > 0.5 else outcome < quantiles[k]
        control[k] = min(max(control[k] * steps[k, int(breach)], 1 / _MOST_CONTROL), _MOST_CONTROL)


@lean_kernel
def _moments(law: Floats) -> tuple[float, float]:
    """The mean and the standard deviation. The tails' centres differ too little to add to the second."""
    lower, upper, moving = law[_LOWER_SCALE], law[_UPPER_SCALE], law[_MOVING]
    skew = (upper - lower) * _T6_UPPER_HALF
    mean = law[_DRIFT] + (law[_LOWER_CENTRE] + law[_UPPER_CENTRE]) / 2 + skew
    variance = _T6_VARIANCE * (lower * lower + upper * upper) / 2 - skew * skew
    return moving * mean, math.sqrt(moving * (variance + (1 - moving) * mean * mean))


@lean_kernel
def t6_quantile(level: float) -> float:
    """With x = t / sqrt(6 + t^2), the tail beyond t is (1 - x)^3 (3 x^2 + 9 x + 8) / 16. This solves for 1 - x."""
    tail = min(level, 1 - level)
    if tail == 0.5:
        return 0.0
    y = (0.8 * tail) ** (1 / 3)
    for _ in range(6):
        y -= (y**3 * (20 - 15 * y + 3 * y * y) / 16 - tail) / (15 / 16 * (y * (2 - y)) ** 2)
    return math.copysign((1 - y) * math.sqrt(6 / (y * (2 - y))), level - 0.5)
