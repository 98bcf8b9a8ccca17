"""From every model's forecast and log weight to the bank's. Sums run in the subsets' order, whatever the threads."""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.ssp_kf.filters import Filters, Predictions
from tailcast.models.kinds.ssp_kf.layout import FilterLayout
from tailcast.models.numerics.compiled import Floats, inlined, kernel
from tailcast.models.numerics.vector_math import exp_below_zero


class Average(NamedTuple):
    """The weighted average of all models' forecasts at one step."""

    log_score: float  # of the value just observed, under the mixture
    best: int  # the model of largest weight: subset * grid points + point
    mean: float
    noise: float  # this and the next two add up to the variance
    estimation: float
    choice: float
    inclusion: Floats  # per regressor, under the weights before forgetting
    coefficients: Floats


@kernel
def average(filters: Filters, layout: FilterLayout, out: Predictions, regressors: int) -> Average:
    """Also turns the log weights into the next step's, which sum to one, and writes those to `out.weight`."""
    log_weight, weight = filters.log_weight.reshape(-1), out.weight.reshape(-1)
    points, best = len(layout.kappa), 0
    highest = log_weight[0]
    for i, value in enumerate(log_weight):
        if value > highest:
            best, highest = i, value
    centre = out.mean.reshape(-1)[best]

    # Sums are kept per grid point until the end, so that the loops vectorise without reordering them.
    posterior, sums, coefficients = out.posterior.reshape(-1), np.zeros((5, points)), np.zeros((regressors, points))
    for i in range(len(weight)):
        posterior[i] = exp_below_zero(log_weight[i] - highest)
    for i in range(len(weight)):
        log_weight[i] = layout.alpha * (log_weight[i] - highest)
        weight[i] = exp_below_zero(log_weight[i])
    prior = 0.0
    if layout.select:
        prior = _total(weight)
        weight.fill(0.0)
        weight[best] = 1.0
    total, first, second, noise, variance = sums[0], sums[1], sums[2], sums[3], sums[4]
    inclusion, evidence = np.zeros(regressors), 0.0
    for subset in range(len(filters.noise)):
        w, f = out.weight[subset], out.mean[subset]
        for m in range(points):
            total[m] += w[m]
            first[m] += w[m] * (f[m] - centre)
            second[m] += w[m] * (f[m] - centre) ** 2
        for m in range(points):
            noise[m] += w[m] * filters.noise[subset, m]
            variance[m] += w[m] * out.variance[subset, m]
        held = _total(posterior[subset * points : (subset + 1) * points])
        evidence += held
        for row in range(layout.first_row[subset], layout.first_row[subset + 1]):
            member = layout.members[row]
            inclusion[member] += held
            for m in range(points):
                coefficients[member, m] += w[m] * filters.coefficients[row, m]

    share = 1 / _total(total)
    shift = math.log(prior if layout.select else _total(total))
    for i in range(len(weight)):
        log_weight[i] -= shift
        weight[i] *= share
    averaged = np.empty(regressors)
    for member in range(regressors):
        averaged[member], inclusion[member] = (
            share * _total(coefficients[member]),
            min(inclusion[member] / evidence, 1.0),
        )
    away = share * _total(first)
    estimation, choice = (
        max(share * (_total(variance) - _total(noise)), 0.0),
        max(share * _total(second) - away * away, 0.0),
    )
    return Average(
        highest + math.log(evidence),
        best,
        centre + away,
        share * _total(noise),
        estimation,
        choice,
        inclusion,
        averaged,
    )


@inlined
def _total(values: Floats) -> float:
    even = odd = 0.0
    for i in range(len(values) // 2):
        even += values[2 * i]
        odd += values[2 * i + 1]
    return even + odd + (values[-1] if len(values) % 2 else 0.0)
