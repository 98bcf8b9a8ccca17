"""The recursion of `score-volatility`, and its expectations beyond one step.

A row of parameters is the mean, level, persistence, gain and leverage, then the skew if there is one, and the dof.
"""

import math

import numpy as np
from scipy import special

from tailcast.models.families.volatility.ahead import Simulation, simulator
from tailcast.models.families.volatility.bank import Recursed
from tailcast.models.numerics.compiled import Floats, Ints, inlined, kernel, lean_kernel
from tailcast.models.numerics.distributions import SkewedT, skewed_t_moments
from tailcast.models.numerics.vector_math import exp_below_zero

FURTHEST = 5.0
"""How far s may stray from its level: a long run of zeros would take it down without limit."""
_WITH_SKEW = 7


@inlined
def skewed_score(z: float, shift: float, skew: float, nu: float) -> float:
    """w, where `shift` is the mean of the skewed t."""
    raw = min(max(z + shift, -1e100), 1e100)
    return (nu + 1) * raw * (raw - shift) / (nu * (skew * skew if raw > 0 else 1 / (skew * skew)) + raw * raw)


@inlined
def _variance(p: Floats, squared_scale: float) -> float:
    nu = p[-1]
    return squared_scale * skewed_t_moments(nu, p[-2])[1] if len(p) == _WITH_SKEW else squared_scale * nu / (nu - 2)


@kernel
def recurse(slot: Ints, values: Floats, parameters: Floats, log_scale: Floats) -> Recursed:
    found = Recursed(np.empty(len(slot)), np.empty(len(slot)), np.empty(len(slot)), np.empty((len(slot), 0)))
    for i, s in enumerate(slot):
        p = parameters[s]
        mean, level, persistence, gain, leverage, nu = p[0], p[1], p[2], p[3], p[4], p[-1]
        scale = math.exp(log_scale[s])
        z = (values[i] - mean) / scale
        found.before[i] = _variance(p, scale * scale)
        found.errors[i] = (values[i] - mean) / math.sqrt(found.before[i])
        if not np.isnan(z):
            w = (nu + 1) / (1 + nu / (z * z))
            if len(p) == _WITH_SKEW:
                w = skewed_score(z, skewed_t_moments(nu, p[-2])[0], p[-2], nu)
            away = persistence * (log_scale[s] - level) + gain * (w - 1) - leverage * (-w if z < 0 else w)
            log_scale[s] = level + min(max(away, -FURTHEST), FURTHEST)
        found.after[i] = _variance(p, math.exp(2 * log_scale[s]))
    return found


@lean_kernel
def _step_paths(p: Floats, errors: Floats, sd: Floats, away: Floats) -> None:
    """`away` is s less its level."""
    level, persistence, gain, leverage, nu = p[1], p[2], p[3], p[4], p[-1]
    is_skewed, skew, spread = len(p) == _WITH_SKEW, p[-2], math.sqrt(_variance(p, 1.0))
    shift = skewed_t_moments(nu, skew)[0] if is_skewed else 0.0
    usual = math.exp(level) * spread
    if np.isnan(away[0]):
        away.fill(math.log(sd[0] / usual))
    highest = usual * math.exp(FURTHEST)
    for i in range(len(sd)):
        z = errors[i]
        w = skewed_score(z * spread, shift, skew, nu) if is_skewed else (nu + 1) * z * z / (nu - 2 + z * z)
        moved = persistence * away[i] + gain * (w - 1) - leverage * (-w if z < 0 else w)
        away[i] = min(max(moved if z != 0 else away[i], -FURTHEST), FURTHEST)
        sd[i] = highest * exp_below_zero(away[i] - FURTHEST)


_simulator = simulator(_step_paths)


@kernel
def simulate(simulation: Simulation) -> Floats:
    return _simulator(simulation)


def drift(p: Floats, steps: int) -> Floats:
    """What the shocks of each further step add to log E exp(2 s)."""
    persistence, gain, leverage, nu = p[2], p[3], p[4], p[-1]
    reach = 2 * persistence ** np.arange(steps)
    if len(p) == _WITH_SKEW:
        errors = SkewedT(p[-1:], p[-2:-1]).quantile((np.arange(2000) + 0.5) / 2000) if steps else np.zeros(1)
        return _skewed_drift(p, errors, reach)
    # w / (dof + 1) has a beta distribution.
    rise, fall = (special.hyp1f1(0.5, (nu + 1) / 2, reach * (gain + sign * leverage) * (nu + 1)) for sign in (-1, 1))
    return np.log((rise + fall) / 2) - reach * gain


@kernel
def _skewed_drift(p: Floats, errors: Floats, reach: Floats) -> Floats:
    shift, variance = skewed_t_moments(p[-1], p[-2])
    found = np.zeros(len(reach))
    for error in errors:
        w = skewed_score(error * math.sqrt(variance), shift, p[-2], p[-1])
        for k in range(len(reach)):
            found[k] += math.exp(reach[k] * (p[3] * (w - 1) - p[4] * (-w if error < 0 else w))) / len(errors)
    for k in range(len(reach)):
        found[k] = math.log(found[k])
    return found


@kernel
def variances_ahead(
    slot: Ints, variance: Floats, parameters: Floats, drift: Floats, horizons: Ints, summed: bool
) -> Floats:
    found = np.empty((len(slot), len(horizons)))
    for i, s in enumerate(slot):
        usual, persistence = _variance(parameters[s], math.exp(2 * parameters[s, 1])), parameters[s, 2]
        away, shocks, expected, total, reached = math.log(variance[i] / usual), 0.0, variance[i], variance[i], 1
        for h, horizon in enumerate(horizons):
            for k in range(reached, horizon):
                away, shocks = persistence * away, shocks + drift[s, k - 1]
                expected = usual * math.exp(min(away + shocks, 2 * FURTHEST))
                total += expected
            found[i, h], reached = total if summed else expected, horizon
    return found
