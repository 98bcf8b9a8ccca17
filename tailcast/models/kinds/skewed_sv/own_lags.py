"""Forecasts beyond one step, of an average or when some predictors are the target's own past.

Other predictors are held at their latest values, but these must follow the forecast. There is then no closed form, so
paths are simulated. Each fit recognises them by their values, whatever they are called and however they were derived.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.kinds.skewed_sv.law import SvLaw
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.draws import Stream, normal
from tailcast.models.numerics.tabulated import Tabulated, stretched, tabulate

STREAMS = 2**40
"""Seeds are below this, so adding a multiple of it gives each step ahead random numbers of its own."""

_LAGS = 12
_PATHS = 2**17
_POINTS = 401
_REACH = 7.0
_FEWEST_MATCHES = 5


class LagMemory(NamedTuple):
    """What each series keeps of the target's past."""

    own_lag: Ints  # for each condition, how many steps it lags the target by; -1 if it is something else
    recent: Floats  # the latest values, newest first
    extremes: Floats  # the least and the greatest value, in the window or since


class Paths(NamedTuple):
    """Simulated futures of one series."""

    log_scale: Floats
    values: Floats  # a ring, by step and path
    newest: Ints  # its one number is the ring's latest row
    totals: Floats  # of each path's values so far


class Equations(NamedTuple):
    """One step's location, log scale and shape: a constant each, and their slopes on the target's lags."""

    constants: Floats
    slopes: Floats


def blank_memory(conditions: int) -> dict[str, ArrayLike]:
    return {"own_lag": np.full(conditions, -1), "recent": np.zeros(_LAGS), "extremes": np.zeros(2)}


def remember(memory: LagMemory, slot: int, sample: Floats) -> None:
    """At a fit. `sample` has the target, and then the predictors."""
    target = sample[:, 0]
    present = target[~np.isnan(target)]
    memory.own_lag[slot, 1:] = [_lag_of(column, target) for column in sample[:, 1:].T]
    memory.recent[slot] = present[0]
    memory.extremes[slot] = present.min(), present.max()
    for value in target[-2 * _LAGS :].tolist():
        observe(memory, slot, value)


def _lag_of(predictor: Floats, target: Floats) -> int:
    """Nine in ten must match, since the two can differ just after a gap."""
    for lag in range(min(_LAGS, len(target))):
        later, earlier = predictor[lag:], target[: len(target) - lag]
        known = ~np.isnan(later + earlier) & (earlier != 0)
        matches = np.isclose(later[known], earlier[known], rtol=1e-6, atol=0)
        if len(matches) >= _FEWEST_MATCHES and matches.mean() >= 0.9:
            return lag
    return -1


@kernel
def observe(memory: LagMemory, slot: int, value: float) -> None:
    """A missing value repeats the last, as a missing predictor does."""
    recent, extremes = memory.recent[slot], memory.extremes[slot]
    for lag in range(_LAGS - 1, 0, -1):
        recent[lag] = recent[lag - 1]
    if not np.isnan(value):
        recent[0] = value
        extremes[0] = min(extremes[0], value)
        extremes[1] = max(extremes[1], value)


@kernel
def start_paths(cloud: Floats, recent: Floats, wanted: bool) -> Paths:
    """Each particle starts equally many. There are none unless they are `wanted`."""
    count = _PATHS if wanted else 0
    paths = Paths(np.empty(count), np.empty((_LAGS, count)), np.zeros(1, np.int64), np.zeros(count))
    for i in range(count):
        paths.log_scale[i] = cloud[i * len(cloud) // count]
    for lag in range(_LAGS):
        paths.values[-lag].fill(recent[lag])
    return paths


@kernel
def equations(slopes: Floats, latest: Floats, scenario: Floats, step: int, memory: LagMemory, slot: int) -> Equations:
    """A scenario's `path` holds a lag at the values given, and its `shift` is added to the simulated ones."""
    found = Equations(np.zeros(3), np.zeros((3, _LAGS)))
    for group in range(3):
        for j, lag in enumerate(memory.own_lag[slot]):
            slope = slopes[group, j] * scenario[0, step, j]
            found.constants[group] += slopes[group, j] * scenario[1, step, j]
            if lag < 0 or step == 0:
                found.constants[group] += slope * latest[j]
            else:
                found.slopes[group, lag] += slope
    return found


@kernel
def step_paths(paths: Paths, law: SvLaw, equations: Equations, extremes: Floats, stream: Stream) -> None:
    """The scale and the shape see a lag only within the range that the series has had.

    The scale is exponential in it, so otherwise a few paths would feed on themselves and swamp the moments.
    """
    constants, slopes = equations
    newest, coming = paths.newest[0], (paths.newest[0] + 1) % _LAGS
    used = [lag for lag in range(_LAGS) if slopes[0, lag] or slopes[1, lag] or slopes[2, lag]]
    scale_sd, shape_sd = math.sqrt(law.scale_variance), math.sqrt(law.shape_variance)
    for i in range(len(paths.log_scale)):
        location, log_scale, shape = constants[0], constants[1], constants[2]
        for lag in used:
            value = paths.values[newest - lag, i]
            held = min(max(value, extremes[0]), extremes[1])
            location += slopes[0, lag] * value
            log_scale += slopes[1, lag] * held
            shape += slopes[2, lag] * held
        log_scale += law.persistence * paths.log_scale[i] + scale_sd * normal(stream)
        paths.log_scale[i] = log_scale = min(max(log_scale, -200.0), 130.0)
        z = normal(stream)
        # A normal is skew normal once its sign is changed with probability Phi(-shape z).
        if (shape or shape_sd) and normal(stream) * math.sqrt(1 + (shape_sd * z) ** 2) > shape * z:
            z = -z
        paths.values[coming, i] = min(max(location + math.exp(log_scale) * z, -1e60), 1e60)
        paths.totals[i] += paths.values[coming, i]
    paths.newest[0] = coming


@kernel
def tabulate_paths(values: Floats) -> tuple[Tabulated, float, float]:
    """A histogram of a value from each path, with its location and scale. Its bins widen towards the tails."""
    location = values.mean()
    spread = 0.0
    for value in values:
        spread += abs(value - location)
    scale = max(spread / len(values), 1e-12 * abs(location), 1e-100)
    z, density = stretched(_POINTS, _REACH), np.zeros(_POINTS)
    for value in values:
        u = abs(value - location) / scale
        place = math.copysign(min(math.log(u + math.sqrt(u * u + 1)) / _REACH, 1.0), value - location)
        density[int((place + 1) * (_POINTS // 2) + 0.5)] += 1
    for i in range(_POINTS):
        density[i] /= z[min(i + 1, _POINTS - 1)] - z[max(i - 1, 0)]
    return tabulate(z, density), location, scale
