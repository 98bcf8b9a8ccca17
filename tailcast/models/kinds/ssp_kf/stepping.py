"""A series' step: scale the row, advance the filters, and write the forecast in the target's units."""

import math
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tailcast.models.bank import BankOutput
from tailcast.models.kinds.ssp_kf.averaging import Average, average
from tailcast.models.kinds.ssp_kf.filters import Filters, Predictions, Step, advance, restart
from tailcast.models.kinds.ssp_kf.layout import FilterLayout
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.normal_mixture import Mixture, compress, mixture_at, mixture_tails
from tailcast.models.refitting import Rows

# In units of the warm-up's spread. Squares of products of larger values would overflow.
_LARGEST = 1e30
# What a subset costs beside its numbers, in numbers.
_FIXED_COST = 30


class FilterState(NamedTuple):
    """The state of every filter in the grid, by series."""

    coefficients: Floats
    covariance: Floats
    noise: Floats
    log_weight: Floats
    drift: Floats
    centre: Floats  # of the target, then of each predictor
    scale: Floats
    regressors: Floats  # 1, then each predictor's latest value, scaled
    observed: Floats  # this and the next three calibrate the realized variance
    target_sum: Floats
    error_sum: Floats
    realized_sum: Floats
    mixture: Floats  # the open forecast: weights, means and standard deviations
    mixture_size: Ints
    summary: Floats  # its mean and variance, then its details


class NormalTails(NamedTuple):
    """The levels to forecast, and the standard normal's quantiles at them."""

    levels: Floats
    normal: Floats


@kernel
def rerun(
    state: FilterState, s: int, layout: FilterLayout, sample: Floats, noise: float, predictions: Predictions
) -> None:
    """Start slot `s` afresh on a window. Its first row supplies predictors only."""
    filters = _filters(state, s)
    restart(filters, layout, noise)
    state.regressors[s].fill(0.0)
    state.regressors[s, 0] = 1.0
    state.observed[s] = state.target_sum[s] = state.error_sum[s] = state.realized_sum[s] = 0.0
    for t, row in enumerate(sample):
        advance(filters, layout, _begin(state, s, row[0] if t else np.nan, row[1:]), predictions, 0, len(filters.noise))
        found = average(filters, layout, predictions, state.regressors.shape[1])
        if t == len(sample) - 1:
            _open_forecast(state, s, layout, found, predictions)


@kernel
def filter_rows(
    rows: Rows, state: FilterState, layout: FilterLayout, tails: NormalTails, predictions: Predictions, out: BankOutput
) -> None:
    for i in rows.at:
        s = rows.batch.slot[i]
        if rows.observe:
            step = _begin(state, s, rows.batch.targets[i, 0], rows.batch.predictors[i])
            advance(_filters(state, s), layout, step, predictions, 0, len(predictions.mean))
            _finish(state, s, layout, step.y, predictions, out, i)
        _write(state, s, tails, out, i)


def filter_rows_on_threads(
    rows: Rows,
    state: FilterState,
    layout: FilterLayout,
    tails: NormalTails,
    predictions: Predictions,
    out: BankOutput,
    threads: int,
) -> None:
    """For a bank so large that a Python call per row costs nothing. Any split of the subsets gives the same."""
    cost = layout.first_cell + layout.first_row + _FIXED_COST * np.arange(len(layout.first_row))
    cuts = np.searchsorted(cost, np.linspace(0, cost[-1], threads + 1)).tolist()
    with ThreadPoolExecutor(threads - 1) as pool:
        for i in rows.at.tolist():
            s = int(rows.batch.slot[i])
            work = (
                _filters(state, s),
                layout,
                _begin(state, s, rows.batch.targets[i, 0], rows.batch.predictors[i]),
                predictions,
            )
            others = [pool.submit(advance, *work, first, last) for first, last in pairwise(cuts[1:])]
            advance(*work, cuts[0], cuts[1])
            for other in others:
                other.result()
            _finish(state, s, layout, work[2].y, predictions, out, i)
            _write(state, s, tails, out, i)


@kernel
def _finish(
    state: FilterState, s: int, layout: FilterLayout, y: float, predictions: Predictions, out: BankOutput, i: int
) -> None:
    """Score the scaled value `y` under the forecast that is open, and open the next."""
    found = average(_filters(state, s), layout, predictions, state.regressors.shape[1])
    if not np.isnan(y):
        mean, variance = state.summary[s, 0], state.summary[s, 1]
        selected = -0.5 * (math.log(2 * math.pi * variance) + (y - mean) ** 2 / variance)
        out.pit[i, 0] = mixture_at(_mixture(state, s), y)[0]
        out.log_score[i, 0] = (selected if layout.select else found.log_score) - math.log(state.scale[s, 0])
    _open_forecast(state, s, layout, found, predictions)


@kernel
def _write(state: FilterState, s: int, tails: NormalTails, out: BankOutput, i: int) -> None:
    centre, scale = state.centre[s, 0], state.scale[s, 0]
    out.mean[i, 0], out.sd[i, 0] = centre + scale * state.summary[s, 0], scale * math.sqrt(state.summary[s, 1])
    quantiles, shortfall = out.quantiles[i, 0], out.shortfall[i, 0]
    mixture_tails(_mixture(state, s), tails.levels, tails.normal, quantiles, shortfall)
    for j in range(len(quantiles)):
        quantiles[j], shortfall[j] = centre + scale * quantiles[j], centre + scale * shortfall[j]
    for j in range(out.details.shape[1]):
        out.details[i, j] = state.summary[s, 2 + j]


@kernel
def _begin(state: FilterState, s: int, y: float, inputs: Floats) -> Step:
    before, after = state.regressors[s].copy(), state.regressors[s]
    for j in range(1, len(after)):
        if not np.isnan(inputs[j - 1]):  # A missing predictor keeps its last value.
            after[j] = _scaled(inputs[j - 1], state.centre[s, j], state.scale[s, j])
    y, proxy = _scaled(y, state.centre[s, 0], state.scale[s, 0]), np.nan
    if not np.isnan(y):
        if len(inputs) == len(after) and inputs[-1] >= 0:
            # The realized variance, scaled so that its sum is that of the recursive mean's squared errors.
            state.error_sum[s] += (y - state.target_sum[s] / max(state.observed[s], 1)) ** 2
            state.realized_sum[s] += inputs[-1]
            proxy = inputs[-1] / state.realized_sum[s] * state.error_sum[s]
        state.observed[s] += 1
        state.target_sum[s] += y
    return Step(y, proxy, state.observed[s], before, after)


@kernel
def _open_forecast(state: FilterState, s: int, layout: FilterLayout, found: Average, predictions: Predictions) -> None:
    """Keep the mixture, and its summary in the order of `SspKf.detail_names`."""
    variance, room = found.noise + found.estimation + found.choice, state.mixture[s]
    used = slice(found.best, found.best + 1) if layout.select else slice(0, predictions.mean.size)
    weight, mean, variances = (
        predictions.weight.reshape(-1),
        predictions.mean.reshape(-1),
        predictions.variance.reshape(-1),
    )
    state.mixture_size[s] = compress(
        weight[used], mean[used], variances[used], found.mean, variance, Mixture(room[0], room[1], room[2])
    )

    centre, scale, predictors = state.centre[s], state.scale[s], len(found.inclusion) - 1
    subset, point = divmod(found.best, len(layout.kappa))
    summary = state.summary[s]
    inclusion, selected, slopes = summary[12:].reshape((3, predictors))
    size, intercept = 0.0, centre[0] + scale[0] * found.coefficients[0]
    for j in range(predictors):
        inclusion[j], selected[j], slopes[j] = (
            found.inclusion[j + 1],
            0.0,
            found.coefficients[j + 1] * scale[0] / scale[j + 1],
        )
        size, intercept = size + inclusion[j], intercept - slopes[j] * centre[j + 1]
    for member in layout.members[layout.first_row[subset] : layout.first_row[subset + 1]]:
        if member:
            selected[member - 1] = 1.0
    shares = (scale[0] ** 2 * found.noise, scale[0] ** 2 * found.estimation, scale[0] ** 2 * found.choice)
    grid = (
        layout.kappa[point],
        layout.perturbation[point],
        layout.sensitivity[point],
        layout.forgetting[point],
        layout.initial_covariance[point],
    )
    for j, value in enumerate((found.mean, variance, size, intercept, *shares, *grid)):
        summary[j] = value


@kernel
def _scaled(value: float, centre: float, scale: float) -> float:
    standard = (value - centre) / scale
    return math.copysign(_LARGEST, standard) if abs(standard) > _LARGEST else standard


@kernel
def _filters(state: FilterState, s: int) -> Filters:
    return Filters(state.coefficients[s], state.covariance[s], state.noise[s], state.log_weight[s], state.drift[s])


@kernel
def _mixture(state: FilterState, s: int) -> Mixture:
    size = state.mixture_size[s]
    return Mixture(state.mixture[s, 0, :size], state.mixture[s, 1, :size], state.mixture[s, 2, :size])
