"""One step of every model's filter. Each subset is updated and then asked for its next forecast while its
numbers are still in the cache, so the state is read from memory once."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.ssp_kf.layout import FORGETTING, LEAST_SQUARES, UNSTANDARDISED, FilterLayout
from tailcast.models.numerics.compiled import Floats, inlined, kernel, lean_kernel
from tailcast.models.numerics.lanes import LANES, load, prefetch, spread, store
from tailcast.models.numerics.vector_math import log_positive

_LOG_TWO_PI = math.log(2 * math.pi)
# Relative to their starting values: a run of exact forecasts would take H to zero, and forgetting would
# take P to infinity along a predictor that never moves.
_LEAST_NOISE = 1e-16
_MOST_COVARIANCE = 1e6
# The rows of working space: f, q, e / F, 1 / F, the addition to the diagonal of P, and the factor of P.
_F, _Q, _PULL, _INVERSE, _BUMP, _INFLATE = range(6)


class Filters(NamedTuple):
    """One series' models. The last axis of each is the grid, which for the first two is padded to whole lanes."""

    coefficients: Floats
    covariance: Floats
    noise: Floats  # this and the next have a row per subset
    log_weight: Floats
    drift: Floats  # for constant noise: each regressor's shock variance


class Step(NamedTuple):
    """One observation, as every filter in the grid sees it."""

    y: float  # NaN if it is missing
    proxy: float  # what takes the place of the squared error in the noise variance, or NaN
    observed: float  # how many values, this one included
    before: Floats  # the regressors that forecast y
    after: Floats


class Predictions(NamedTuple):
    """Each model's forecast of the next value, with a row per subset."""

    mean: Floats
    variance: Floats
    weight: Floats
    posterior: Floats  # the weights before forgetting, unnormalised


@kernel
def restart(filters: Filters, layout: FilterLayout, noise: float) -> None:
    for array, value in (
        (filters.coefficients, 0.0),
        (filters.covariance, 0.0),
        (filters.noise, noise),
        (filters.log_weight, 0.0),
    ):
        array.fill(value)
    for subset in range(len(filters.noise)):
        for i in range(layout.first_row[subset + 1] - layout.first_row[subset]):
            for m, variance in enumerate(layout.initial_covariance):
                filters.covariance[layout.first_cell[subset] + i * (i + 3) // 2, m] = variance


@kernel
def advance(filters: Filters, layout: FilterLayout, step: Step, out: Predictions, first: int, last: int) -> None:
    """For the subsets from `first` up to `last`. Leaves the log weights unnormalised."""
    width = filters.covariance.shape[1]
    gains, work = np.empty((len(step.before), width)), np.zeros((6, width))
    _advance(filters, layout, step, out, first, last, gains, work)


@lean_kernel
def _advance(
    filters: Filters,
    layout: FilterLayout,
    step: Step,
    out: Predictions,
    first: int,
    last: int,
    gains: Floats,
    work: Floats,
) -> None:
    theta, packed, points = filters.coefficients, filters.covariance, len(layout.kappa)
    for subset in range(first, last):
        row, cell = layout.first_row[subset], layout.first_cell[subset]
        members = layout.members[row : layout.first_row[subset + 1]]

        # g = P z, f = z'theta and q = z'g, for the regressors that forecast this value.
        for m in range(0, points, LANES):
            f = q = spread(0.0)
            for i, member in enumerate(members):
                g, at = spread(0.0), cell + i * (i + 1) // 2
                for j, other in enumerate(members):
                    g = g + load(packed, at, m) * step.before[other]
                    at += 1 if j < i else j + 1  # Along row i of the triangle, then down its column i.
                store(gains, i, m, g)
                f, q = f + load(theta, row + i, m) * step.before[member], q + g * step.before[member]
            store(work, _F, m, f)
            store(work, _Q, m, q)

        noise = filters.noise[subset]
        _observe(layout, step, noise, filters.log_weight[subset], work)
        for i in range(len(members) if layout.rule == FORGETTING else 0):
            for m in range(points):
                if packed[cell + i * (i + 3) // 2, m] > _MOST_COVARIANCE * layout.initial_covariance[m]:
                    work[_INFLATE, m] = 1.0

        # The update, and with it f and q for the next value. The next subset is fetched meanwhile.
        ahead = layout.first_cell[subset + 1] - cell
        for m in range(0, points, LANES):
            pull, inverse = load(work, _PULL, m), load(work, _INVERSE, m)
            bump, inflate = load(work, _BUMP, m), load(work, _INFLATE, m)
            f, q, at = spread(0.0), spread(0.0), cell
            for i, member in enumerate(members):
                g, z, across = load(gains, i, m), step.after[member], spread(0.0)
                moved, k = load(theta, row + i, m) + g * pull, g * inverse
                store(theta, row + i, m, moved)
                for j in range(i):
                    p = (load(packed, at + j, m) - k * load(gains, j, m)) * inflate
                    store(packed, at + j, m, p)
                    prefetch(packed, ahead + at + j, m)
                    across = across + p * step.after[members[j]]
                p = (load(packed, at + i, m) - k * g) * inflate + (bump + filters.drift[member])
                store(packed, at + i, m, p)
                prefetch(packed, ahead + at + i, m)
                prefetch(theta, row + len(members) + i, m)
                f, q, at = f + moved * z, q + (across * 2.0 + p * z) * z, at + i + 1
            store(work, _F, m, f)
            store(work, _Q, m, q)
        for m in range(points):
            out.mean[subset, m] = work[_F, m]
            out.variance[subset, m] = _variance(layout, noise[m], max(work[_Q, m], 0.0))


@lean_kernel
def _observe(layout: FilterLayout, step: Step, noise: Floats, log_weight: Floats, work: Floats) -> None:
    """Score the value, move the noise variance, and write what the update of theta and P needs."""
    f, q = work[_F, : len(noise)], work[_Q]
    pull, inverse, bump, inflate = work[_PULL], work[_INVERSE], work[_BUMP], work[_INFLATE]
    if np.isnan(step.y):
        for m in range(len(f)):
            pull[m], inverse[m], bump[m], inflate[m] = 0.0, 0.0, 0.0, 1.0
        return
    for m in range(len(f)):
        q[m] = max(q[m], 0.0)
        variance, e = _variance(layout, noise[m], q[m]), step.y - f[m]
        log_weight[m] -= 0.5 * (_LOG_TWO_PI + log_positive(variance) + e * e / variance)
    least = _LEAST_NOISE * layout.initial_variance
    if (
        layout.rule == LEAST_SQUARES
    ):  # The gain ignores the noise variance, which is the recursive residuals' mean square.
        for m in range(len(f)):
            e, inverse[m] = step.y - f[m], 1 / (layout.initial_variance + q[m])
            noise[m] = max(
                noise[m] + (e * e * layout.initial_variance * inverse[m] - noise[m]) / (step.observed + 1), least
            )
            pull[m], bump[m], inflate[m] = e * inverse[m], 0.0, 1.0
        return
    for m in range(len(f)):
        square = (step.y - f[m]) ** 2 if np.isnan(step.proxy) else step.proxy
        noise[m] = max(layout.kappa[m] * noise[m] + (1 - layout.kappa[m]) * square, least)
    for m in range(len(f)):
        inverse[m] = 1 / (noise[m] + q[m])
        pull[m] = (step.y - f[m]) * inverse[m]
    for m in range(len(f)):
        square = (step.y - f[m]) ** 2
        surprises = layout.sensitivity[m] * square + 0.5 if layout.rule == UNSTANDARDISED else square / noise[m] - 1
        bump[m] = layout.perturbation[m] * max(np.floor(surprises), 0.0)
    for m in range(len(f)):
        inflate[m] = 1 / layout.forgetting[m]


@inlined
def _variance(layout: FilterLayout, noise: float, q: float) -> float:
    return noise + (noise * q / layout.initial_variance if layout.rule == LEAST_SQUARES else q)
