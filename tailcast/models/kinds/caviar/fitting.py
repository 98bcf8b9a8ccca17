"""Fitting one level of a CAViaR model. The search runs on the sample divided by its scale."""

import numpy as np

from tailcast.models.families.quantiles.diagnostics import sample_quantile
from tailcast.models.kinds.caviar import recursions
from tailcast.models.kinds.caviar.options import CaviarOptions
from tailcast.models.kinds.caviar.recursions import MOST_PERSISTENCE, CaviarProblem
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.quantile_regression import quantile_regression
from tailcast.models.numerics.scale import robust_scale
from tailcast.models.numerics.simplex_search import spread_points

# How many starts are tried, and how many of the best are polished.
COLD_SEARCH = (600, 6)
_WARM_SEARCH = (100, 1)
_FIRST_VALUES = 300


def pose(values: Floats, level: float, options: CaviarOptions, to_forecast: bool = False) -> CaviarProblem:
    """The recursion starts, as Engle and Manganelli's does, from a quantile of the first 300 values.

    A memory as long as the sample lets the quantile drift through it, and then run away. So `to_forecast`, the
    memory is at most a tenth of the sample.
    """
    head = np.sort(values[:_FIRST_VALUES])
    first = float(head[max(round(len(head) * level), 1) - 1])
    most = min(1 - 10 / max(len(values), 100), MOST_PERSISTENCE) if to_forecast else MOST_PERSISTENCE
    return CaviarProblem(values, options.recursion.code, level, first, 0.0, most)


def standardised(problem: CaviarProblem, options: CaviarOptions, scale: float) -> CaviarProblem:
    steepness = 10.0 if options.steepness is None else options.steepness * scale
    return problem._replace(values=problem.values / scale, first=problem.first / scale, steepness=steepness)


def fit(problem: CaviarProblem, options: CaviarOptions, last: Floats | None) -> Floats | None:
    """The parameters, or None for a sample that never varies."""
    values, scale = problem.values, robust_scale(problem.values)
    if not scale:
        return None
    if problem.form == recursions.AUTOREGRESSION:  # Convex, so it is solved exactly.
        lagged = np.column_stack([values[options.lags - k : len(values) - k] for k in range(1, options.lags + 1)])
        return quantile_regression(values[options.lags :], lagged, problem.level)

    standard = standardised(problem, options, scale)
    units = np.array([scale**power for power in options.recursion.units.values()])
    count, polished = COLD_SEARCH if last is None else _WARM_SEARCH
    starts = starting_points(standard, count)
    if last is not None:
        starts[0] = (last / units)[: starts.shape[1]]
    found, loss = recursions.search(starts, polished, standard)
    if problem.form == recursions.ADAPTIVE:
        found = np.array([_steady_gain(float(found[0]), standard), standard.steepness])
    return found * units if np.isfinite(loss) else None


def _steady_gain(gain: float, problem: CaviarProblem) -> float:
    """Over 8 / steepness the adaptive recursion can be chaotic, and its loss then has narrow spikes that are pure luck.

    Such a gain is kept only if its neighbours, on average, also beat the best gain below that bound.
    """
    bound = 8 / problem.steepness
    if gain <= bound:
        return gain
    starts = bound * spread_points(_WARM_SEARCH[0], 1) ** 2
    steady, loss = recursions.search(starts, _WARM_SEARCH[1], problem._replace(most_gain=bound))
    nearby = [recursions.mean_loss(np.array([gain * factor]), problem) for factor in np.linspace(0.9, 1.1, 20)]
    return gain if np.mean(nearby) < loss else float(steady[0])


def fallback(problem: CaviarProblem, options: CaviarOptions) -> Floats:
    """What a series that has never varied runs on until its next fit: its constant value."""
    parameters = np.zeros(len(options.recursion.units))
    if (power := options.recursion.units.get("intercept")) is not None:
        parameters[0] = problem.first**power
    return parameters


def starting_points(problem: CaviarProblem, count: int) -> Floats:
    """Spread over persistence and response, with the intercept that gives the sample's own quantile on average."""
    form, y = problem.form, problem.values
    memory, response, asymmetry = spread_points(count, 3).T
    if form in (recursions.ADAPTIVE, recursions.SIGNAL, recursions.SIGNAL_WITH_SLOPE):
        gain = 4 * memory**3
        return np.column_stack([gain, 0.1 * gain * response**4] if form == recursions.SIGNAL_WITH_SLOPE else [gain])
    quantile, persistence = sample_quantile(y, problem.level), min(0.995, problem.most_persistence) * (1 - memory**3)
    if form == recursions.GARCH:
        room = (1 - persistence) * quantile**2
        return np.column_stack([room * (1 - response), persistence, room * response / np.mean(y * y)])
    room = (1 - persistence) * quantile
    size = 1.2 * response * room / np.abs(y).mean()
    if form == recursions.SYMMETRIC:
        return np.column_stack([room - size * np.abs(y).mean(), persistence, size])
    rise, fall = size * (1 + (3 * asymmetry - 1.5)), size * (1 - (3 * asymmetry - 1.5))
    return np.column_stack(
        [room - rise * np.maximum(y, 0).mean() - fall * np.maximum(-y, 0).mean(), persistence, rise, fall]
    )
