"""One horizon's weights and coverage control."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Batch
from tailcast.models.horizons import outcome
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.ordering import depths_to_shortfalls, insert_in_order
from tailcast.models.numerics.quantile_function import Knots, moments, score
from tailcast.models.validation.losses import pinball

# The control may not do more than halve or double a quantile: a market that is shut has no breaches.
_MOST_CONTROL = math.log(2)
# Nearer the median than this, breaches are more frequent, and the gain shrinks to keep their noise the same.
_TAIL = 0.01

NO_LEADER = -1


class Rule(NamedTuple):
    """The settings of the combination, which all series share."""

    levels: Floats
    knots: Knots
    middle: Ints  # where the levels 0.2, 0.5 and 0.8 are
    asked: Ints  # where the request's are
    shown: Ints  # where those with published weights are
    discount: float
    rate: float
    gain: float
    cumulative: bool
    compounds: bool
    average: bool
    leader: int  # the member whose starting weight is not the others', or NO_LEADER


class Memory(NamedTuple):
    """What the combination keeps for each series at one horizon: open forecasts, regrets and the control."""

    steps: Ints
    values: Floats  # this and the next are rings, with a place for each step of the horizon
    opened: Floats  # each member's quantiles, and then the ensemble's
    regret: Floats
    usual_loss: Floats
    usual_weight: Floats
    control: Floats


def blank_memory(horizon: int, members: int, levels: int) -> dict[str, ArrayLike]:
    opened, zeros = np.full((horizon, members + 1, levels), np.nan), np.zeros(levels)
    blank: tuple[ArrayLike, ...] = (0, np.zeros(horizon), opened, np.zeros((members, levels)), zeros, zeros, zeros)
    return dict(zip(Memory._fields, blank, strict=True))


@kernel
def combine(
    batch: Batch,
    quantiles: Floats,
    shortfall: Floats,
    odds: Floats,
    rule: Rule,
    memory: Memory,
    out: BankOutput,
    output: int,
) -> Floats:
    """The members' tails are by row, member and level, with NaN for what one does not give. `odds` are the leader's.

    Returns each row's weights at the levels that are shown, and after them the control's multiplier.
    """
    rows, members, levels = quantiles.shape
    shown, horizon = np.full((rows, len(rule.shown), members + 1), np.nan), memory.values.shape[1]
    weights, depth = np.empty((members, levels)), np.empty(levels)
    prior = np.ones(members)
    for i, s in enumerate(batch.slot):
        at = memory.steps[s] % horizon
        memory.steps[s] += 1
        memory.values[s, at], opened = batch.targets[i, 0], memory.opened[s, at]
        y, own = outcome(memory.values[s], at, rule.cumulative, rule.compounds), opened[members]
        y /= horizon if rule.average else 1
        gain = rule.gain
        if rule.leader != NO_LEADER:
            prior[rule.leader] = odds[i]
            gain *= (members - 1) / (members - 1 + odds[i])  # The leader steers its own share of the forecast.
        if not np.isnan(y + own[0]):
            _learn(y, opened, rule, gain, horizon, memory, s)
            if horizon == 1:
                out.pit[i, 0], out.log_score[i, 0], _ = score(rule.knots, own, y)
        for m in range(members):
            for j, k in enumerate(rule.asked):
                out.members[i, output, m, j] = opened[m, k]
            for k in range(levels):
                opened[m, k] = quantiles[i, m, k] if np.isfinite(quantiles[i, m, k] - shortfall[i, m, k]) else np.nan
        if not _weigh(opened, shortfall[i], prior, memory.regret[s], rule.rate / horizon, weights, depth):
            own.fill(np.nan)
            continue
        _control(own, depth, rule, memory.control[s])
        out.mean[i, output], out.sd[i, output] = moments(rule.knots, own)
        for j, k in enumerate(rule.asked):
            out.quantiles[i, output, j], out.shortfall[i, output, j] = own[k], depth[k]
        for j, k in enumerate(rule.shown):
            for m in range(members):
                shown[i, j, m] = weights[m, k]
            shown[i, j, members] = math.exp(memory.control[s, k])
    return shown


@lean_kernel
def _learn(y: float, opened: Floats, rule: Rule, gain: float, horizon: int, memory: Memory, s: int) -> None:
    """Overlapping outcomes tell the same news `horizon` times, so the rate and the gain are divided by it."""
    members = len(opened) - 1
    for k in range(len(rule.levels)):
        level, total, present = rule.levels[k], 0.0, 0
        for m in range(members):
            if not np.isnan(opened[m, k]):
                total += pinball(y, opened[m, k], level)
                present += 1
        memory.usual_weight[s, k] = rule.discount * memory.usual_weight[s, k] + 1
        memory.usual_loss[s, k] += (total / present - memory.usual_loss[s, k]) / memory.usual_weight[s, k]
        for m in range(members):
            memory.regret[s, m, k] *= rule.discount
            if not np.isnan(opened[m, k]) and memory.usual_loss[s, k] > 0:
                memory.regret[s, m, k] += (pinball(y, opened[m, k], level) - total / present) / memory.usual_loss[s, k]
        if opened[members, 0] < opened[members, -1]:
            chance, breach = min(level, 1 - level), y > opened[members, k] if level > 0.5 else y < opened[members, k]
            moved = memory.control[s, k] + gain / horizon * math.sqrt(min(1.0, _TAIL / chance)) * (breach - chance)
            memory.control[s, k] = min(max(moved, -_MOST_CONTROL), _MOST_CONTROL)


@lean_kernel
def _weigh(
    opened: Floats, shortfall: Floats, prior: Floats, regret: Floats, rate: float, weights: Floats, depth: Floats
) -> bool:
    """Put the weighted quantiles last in `opened`, and their distance from the shortfalls in `depth`, if any."""
    members = len(opened) - 1
    for k in range(len(depth)):
        least, total, origin = np.inf, 0.0, 0.0
        for m in range(members):
            if not np.isnan(opened[m, k]) and regret[m, k] < least:
                least, origin = regret[m, k], opened[m, k]
        if least == np.inf:
            return False
        for m in range(members):
            weights[m, k] = 0.0 if np.isnan(opened[m, k]) else prior[m] * math.exp(rate * (least - regret[m, k]))
            total += weights[m, k]
        away = depth[k] = 0.0
        for m in range(members):
            weights[m, k] /= total
            if weights[m, k] > 0:
                away += weights[m, k] * (opened[m, k] - origin)
                depth[k] += weights[m, k] * (opened[m, k] - shortfall[m, k])
        opened[members, k] = origin + away
    return True


@lean_kernel
def _control(quantiles: Floats, depth: Floats, rule: Rule, control: Floats) -> None:
    """Move the quantiles, put them in order, and turn `depth` into the shortfalls."""
    median, spread = quantiles[rule.middle[1]], abs(quantiles[rule.middle[2]] - quantiles[rule.middle[0]]) / 2
    for k in range(len(quantiles)):
        stretch = math.expm1(control[k])
        moved = quantiles[k] + (1 if rule.levels[k] > 0.5 else -1) * stretch * max(abs(quantiles[k] - median), spread)
        depth[k] *= 1 + stretch
        insert_in_order(quantiles, k, moved)
    depths_to_shortfalls(quantiles, depth)
