"""Beta-t-EGARCH with leverage (Harvey and Sucarrat, 2014):

    y[t] = mean + exp(s[t]) z[t],   z is Student t with `dof` degrees of freedom and scale 1
    s[t+1] = level + persistence (s[t] - level) + gain (w - 1) + leverage sign(-z) w,   w = (dof + 1) z^2 / (dof + z^2)

w - 1 is the score. It is bounded, so one outlier moves the scale by a bounded amount.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy import special

from tailcast.models.bank import variants
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.families.volatility import unchanged
from tailcast.models.families.volatility.ahead import Simulation, simulator
from tailcast.models.families.volatility.bank import VolatilityBank
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.distributions import StudentT, digamma, log_score
from tailcast.models.numerics.empirical import standardisation
from tailcast.models.numerics.quasi_newton import quasi_newton
from tailcast.models.numerics.vector_math import exp_below_zero
from tailcast.models.options import RefitOptions, Settings
from tailcast.models.study import Chart, Estimate, Sample, Study

# How far s may stray from its level: a long run of zeros would take it down without limit.
_FURTHEST = 5.0
# The search variables, on the standardised sample: mean, level, persistence, gain for a rise and for a fall, 1 / dof.
_START = np.array([0.0, -0.3, 0.97, 0.03, 0.06, 1 / 7])
# A negative gain would feed on itself: the smaller the scale, the larger w, and the smaller the next scale.
_LOWER = np.array([-5.0, -5.0, 0.0, 0.0, 0.0, 1 / 500])
_UPPER = np.array([5.0, 2.0, 0.9995, 0.4, 0.4, 1 / 2.1])


class FixedEgarchParameters(Settings):
    """Beta-t-EGARCH parameters that the user gives instead of fits."""

    mean: float = 0.0
    level: float = Field(ge=-200, le=120)
    persistence: float = Field(ge=0, le=1)
    gain: float
    leverage: float = 0.0
    dof: float = Field(gt=2)


class ScoreVolatilityOptions(RefitOptions):
    """The options of `score-volatility`."""

    parameters: FixedEgarchParameters | None = None
    """Fixed `mean`, `level` (a log scale), `persistence`, `gain`, `leverage` and `dof`, instead of fits."""


class EgarchParameters(NamedTuple):
    """The parameters of the recursion, in the target's units."""

    mean: float
    level: float
    persistence: float
    gain: float
    leverage: float
    dof: float


class ScoreVolatility(VolatilityBank[ScoreVolatilityOptions]):
    """Beta-t-EGARCH with leverage: a score-driven volatility that is robust to outliers."""

    options_class = ScoreVolatilityOptions
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 60}, {})
    detail_names = tuple(("parameters", name) for name in EgarchParameters._fields)

    def study(self, sample: Sample) -> Study:
        values = sample.values
        moves, share = self._moves(values[~np.isnan(values)])
        p, converged, on_bound = self._estimate(moves, share, None)
        values[(values == 0) & (share < 1)] = np.nan
        errors, variance, _ = _recurse(np.zeros(len(values), np.int64), values, np.array([p]), np.array([p.level]))
        distribution, sd = StudentT(np.array([p.dof])), np.sqrt(variance)
        warnings = ["the search did not converge"] * (not converged)
        warnings += ["a parameter ended on a bound of its search"] * on_bound
        warnings += unchanged.unchanged_warning(share)
        objective = -float(np.nansum(log_score(distribution, errors, variance)))
        levels = unchanged.levels_among_moves(self.levels, np.array([share]))[0]
        paths = [p.mean + sd * tail for tail in distribution.quantile(levels)]
        return Study(
            [Estimate(p._asdict(), objective, None, {}, warnings)],
            [path_charts("Fitted quantiles", self.request.levels, paths)[0], Chart("Volatility", {"sd": sd})],
        )

    def _estimate(
        self, moves: Floats, share: float, last: EgarchParameters | None
    ) -> tuple[EgarchParameters, bool, bool]:
        """The parameters, whether they can be used, and whether the search ended on a bound."""
        if self.options.parameters is not None:
            return EgarchParameters(**self.options.parameters.model_dump()), True, False
        (centre,), (scale,) = standardisation(moves[:, None])
        lower, upper = _LOWER.copy(), _UPPER.copy()
        if share < 1:
            centre, scale = 0.0, math.sqrt(np.mean(moves * moves))
            lower[0] = upper[0] = 0.0
            if len(moves) < unchanged.FEWEST_MOVES:
                return _from_search(_START, centre, scale), True, False
        elif not np.ptp(moves):
            return _from_search(_START, centre, scale if centre else 1e-60), False, False
        starts = [_START.copy()] if last is None else [_to_search(last, centre, scale), _START.copy()]
        x, lowest = _START, math.inf
        for start in starts:
            value, converged = _search(start, lower, upper, (moves - centre) / scale)
            if converged and value < lowest - 1e-7:
                x, lowest = start, value
        on_bound = bool(((x == _LOWER) | (x == _UPPER)).any())
        return _from_search(x, centre, scale), lowest < math.inf, on_bound

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return super()._blank_filter() | {"log_scale": np.nan, "drift": np.zeros(self.request.horizons[-1] - 1)}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, values = self.state, sample[:, 0].copy()
        moves, share = self._moves(values)
        stored = state["parameters"][slot]
        last = None if np.isnan(stored[0]) else EgarchParameters(*stored.tolist())
        p, succeeded, _ = self._estimate(moves, share, last)
        if succeeded or last is None:
            state["parameters"][slot] = p
            state["log_scale"][slot] = p.level
            state["drift"][slot] = _drift(p, state["drift"].shape[1])
            self._recurse(np.full(len(moves), slot), moves)
            self._finish_fit(slot, values)
        return succeeded

    def _recurse(self, slot: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        return _recurse(slot, values, self.state["parameters"], self.state["log_scale"])

    def _simulate(self, simulation: Simulation) -> Floats:
        return _simulate(simulation)

    def _variances_ahead(self, slot: Ints, variance: Floats, horizons: Ints, summed: bool) -> Floats:
        return _variances_ahead(slot, variance, self.state["parameters"], self.state["drift"], horizons, summed)


def _to_search(p: EgarchParameters, centre: float, scale: float) -> Floats:
    rise, fall = p.gain - p.leverage, p.gain + p.leverage
    return np.array([(p.mean - centre) / scale, p.level - math.log(scale), p.persistence, rise, fall, 1 / p.dof])


def _from_search(x: Floats, centre: float, scale: float) -> EgarchParameters:
    mean, level, persistence, rise, fall, inverse_dof = x.tolist()
    return EgarchParameters(
        mean=centre + scale * mean,
        level=level + math.log(scale),
        persistence=persistence,
        gain=(rise + fall) / 2,
        leverage=(fall - rise) / 2,
        dof=1 / inverse_dof,
    )


@lean_kernel
def _step_paths(parameters: Floats, errors: Floats, sd: Floats, away: Floats) -> None:
    """`away` is s less its level."""
    level, persistence, gain, leverage, nu = parameters[1], parameters[2], parameters[3], parameters[4], parameters[5]
    usual = math.exp(level) * math.sqrt(nu / (nu - 2))
    if np.isnan(away[0]):
        away.fill(math.log(sd[0] / usual))
    highest = usual * math.exp(_FURTHEST)
    for i in range(len(sd)):
        z = errors[i]
        w = (nu + 1) * z * z / (nu - 2 + z * z)
        moved = persistence * away[i] + gain * (w - 1) - leverage * math.copysign(w, z)
        away[i] = min(max(moved if z != 0 else away[i], -_FURTHEST), _FURTHEST)
        sd[i] = highest * exp_below_zero(away[i] - _FURTHEST)


_simulator = simulator(_step_paths)


@kernel
def _simulate(simulation: Simulation) -> Floats:
    return _simulator(simulation)


def _drift(p: EgarchParameters, steps: int) -> Floats:
    """What the shocks of each further step add to log E exp(2 s). w / (dof + 1) has a beta distribution."""
    reach = 2 * p.persistence ** np.arange(steps)
    rise, fall = (
        special.hyp1f1(0.5, (p.dof + 1) / 2, reach * (p.gain + sign * p.leverage) * (p.dof + 1)) for sign in (-1, 1)
    )
    return np.log((rise + fall) / 2) - reach * p.gain


@kernel
def _variances_ahead(
    slot: Ints, variance: Floats, parameters: Floats, drift: Floats, horizons: Ints, summed: bool
) -> Floats:
    found = np.empty((len(slot), len(horizons)))
    for i, s in enumerate(slot):
        _, level, persistence, _, _, nu = parameters[s]
        usual = math.exp(2 * level) * nu / (nu - 2)
        away, shocks, expected, total, reached = math.log(variance[i] / usual), 0.0, variance[i], variance[i], 1
        for h, horizon in enumerate(horizons):
            for k in range(reached, horizon):
                away, shocks = persistence * away, shocks + drift[s, k - 1]
                expected = usual * math.exp(min(away + shocks, 2 * _FURTHEST))
                total += expected
            found[i, h], reached = total if summed else expected, horizon
    return found


@kernel
def _recurse(slot: Ints, values: Floats, parameters: Floats, log_scale: Floats) -> tuple[Floats, Floats, Floats]:
    """Each value's error in standard deviations, and the variance before and after it."""
    errors, before, after = np.empty(len(slot)), np.empty(len(slot)), np.empty(len(slot))
    for i, s in enumerate(slot):
        mean, level, persistence, gain, leverage, nu = parameters[s]
        scale = math.exp(log_scale[s])
        z, before[i] = (values[i] - mean) / scale, scale * scale * nu / (nu - 2)
        errors[i] = (values[i] - mean) / math.sqrt(before[i])
        if not np.isnan(z):
            w = (nu + 1) / (1 + nu / (z * z))
            away = persistence * (log_scale[s] - level) + gain * (w - 1) - leverage * math.copysign(w, z)
            log_scale[s] = level + min(max(away, -_FURTHEST), _FURTHEST)
        after[i] = math.exp(2 * log_scale[s]) * nu / (nu - 2)
    return errors, before, after


@kernel
def negative_log_likelihood(x: Floats, values: Floats, gradient: Floats) -> float:
    """The mean over the sample, at the search variables `x`. Writes its gradient."""
    mu, level, phi, rise, fall, nu = x[0], x[1], x[2], x[3], x[4], 1 / x[5]
    away, total, moves = 0.0, 0.0, np.zeros(6)  # s - level, and its derivatives; the last is in dof
    gradient.fill(0.0)
    for y in values:
        precision = math.exp(-level - away)
        z = (y - mu) * precision
        room = 1 / (nu + z * z)
        b, log_tail = z * z * room, -math.log(nu * room)
        w, response = (nu + 1) * b, fall if z < 0 else rise
        total += level + away + 0.5 * (nu + 1) * log_tail
        by_s = -2 * response * w * (1 - b)
        for j in range(6):
            gradient[j] += (1 - w) * moves[j]
            moves[j] *= phi + by_s
        gradient[0] -= (nu + 1) * z * room * precision
        gradient[1] += 1 - w
        gradient[5] += 0.5 * (log_tail - w / nu)
        moves[0] -= 2 * response * (nu + 1) * nu * z * room * room * precision
        moves[1] += by_s
        moves[2] += away
        moves[3] += w * (z >= 0) - 0.5
        moves[4] += w * (z < 0) - 0.5
        moves[5] += response * (b - w * room)
        away = phi * away + response * w - (rise + fall) / 2
        if abs(away) > _FURTHEST:
            away = math.copysign(_FURTHEST, away)
            moves.fill(0.0)
    for j in range(6):
        gradient[j] /= len(values)
    gradient[5] = -nu * nu * (gradient[5] + 0.5 * (digamma(nu / 2) - digamma((nu + 1) / 2) + 1 / nu))
    return total / len(values) + math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(math.pi * nu)


_minimise = quasi_newton(negative_log_likelihood)


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, values: Floats) -> tuple[float, bool]:
    return _minimise(x, lower, upper, values)
