"""The plain GJR-GARCH's likelihood with its analytic gradient, and its maximum-likelihood fit.

The search runs on the standardised sample, over variables whose only constraints are bounds:
the response to a rise (alpha) and to a fall (alpha + gamma), the share `memory` of the remaining
persistence that beta takes, and 1 / dof.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.distributions import digamma
from tailcast.models.numerics.empirical import mean_and_sd
from tailcast.models.numerics.quasi_newton import quasi_newton


class GarchParameters(NamedTuple):
    """The parameters of the recursion, in the target's units."""

    mean: float
    omega: float
    alpha: float
    gamma: float
    beta: float
    dof: float  # NaN unless the errors are Student t


class GarchForm(NamedTuple):
    """Which parameters a fit estimates."""

    constant_mean: bool
    asymmetric: bool
    student: bool


class GarchSample(NamedTuple):
    """What the likelihood is evaluated on: standardised values and their starting variance."""

    values: Floats
    backcast: float
    form: GarchForm


class GarchFit(NamedTuple):
    """The result of a search."""

    parameters: GarchParameters
    objective: float  # the negative log-likelihood, in the sample's own units
    converged: bool


# Rows of (rise, fall, memory): ordinary daily returns, a slow drift in variance, and short bursts.
_STARTS = np.array([[0.03, 0.12, 0.97], [0.01, 0.02, 0.998], [0.15, 0.25, 0.5]])
# The likelihood of a sample shorter than this often has several peaks.
_SHORT_SAMPLE = 1000


def starting_parameters(values: Floats, form: GarchForm) -> GarchParameters:
    """Typical daily parameters at the sample's scale: what a series runs on until a fit succeeds."""
    centre, scale = centre_and_scale(values, form)
    return _from_search(_start(_STARTS[0], form), centre, scale, form)


def fit(values: Floats, form: GarchForm, last: GarchParameters | None) -> GarchFit:
    """Search from `last`, and from fixed starts too, since its peak may no longer be the highest."""
    centre, scale = centre_and_scale(values, form)
    if scale == 0:
        return GarchFit(starting_parameters(values, form), math.inf, False)
    standard = (values - centre) / scale
    sample = GarchSample(standard, backcast(standard), form)
    lower, upper = search_bounds(form)

    def search(x: Floats) -> GarchFit:
        value, converged = _search(x, lower, upper, sample)
        return GarchFit(_from_search(x, centre, scale, form), len(values) * (value + math.log(scale)), converged)

    fits = [] if last is None else [search(to_search(last, centre, scale))]
    settled = fits and fits[0].converged and len(values) >= _SHORT_SAMPLE
    fits += [search(_start(row, form)) for row in (_STARTS[:1] if settled else _STARTS)]
    # A later start must win by more than rounding, or the choice would depend on the data's units.
    best = fits[0]
    for other in fits[1:]:
        if other.converged and (not best.converged or other.objective < best.objective - 1e-4):
            best = other
    return best


def search_bounds(form: GarchForm) -> tuple[Floats, Floats]:
    reach = 10.0 * form.constant_mean
    lower = np.array([-reach, 1e-8, 0.0, 0.0, 0.0, 1 / 500])
    upper = np.array([reach, 10.0, 0.999, 0.999 * form.asymmetric, 1.0, 1 / 2.05 if form.student else 1 / 500])
    return lower, upper


def centre_and_scale(values: Floats, form: GarchForm) -> tuple[float, float]:
    mean, sd = mean_and_sd(values)
    return (mean, sd) if form.constant_mean else (0.0, math.hypot(mean, sd))


def _start(row: Floats, form: GarchForm) -> Floats:
    rise, fall, memory = row
    response = (rise + fall) / 2
    omega = (1 - memory) * (1 - response)
    return np.array([0.0, omega, rise if form.asymmetric else response, fall, memory, 1 / 8])


def to_search(p: GarchParameters, centre: float, scale: float) -> Floats:
    memory = p.beta / (1 - p.alpha - p.gamma / 2)
    inverse_dof = 0.0 if math.isnan(p.dof) else 1 / p.dof
    return np.array(
        [(p.mean - centre) / scale, p.omega / scale / scale, p.alpha, p.alpha + p.gamma, memory, inverse_dof]
    )


def _from_search(x: Floats, centre: float, scale: float, form: GarchForm) -> GarchParameters:
    mu, omega, rise, fall, memory, inverse_dof = x.tolist()
    fall = fall if form.asymmetric else rise
    beta = memory * (1 - (rise + fall) / 2)
    dof = 1 / inverse_dof if form.student else math.nan
    return GarchParameters(centre + scale * mu, scale * scale * omega, rise, fall - rise, beta, dof)


@kernel
def backcast(errors: Floats) -> float:
    """The variance before the sample: a falling-weight mean of its first squares, as in `arch`."""
    total, weights, weight = 0.0, 0.0, 1.0
    for error in errors[:75]:
        total += weight * error * error
        weights += weight
        weight *= 0.94
    return total / weights


@kernel
def negative_log_likelihood(x: Floats, sample: GarchSample, gradient: Floats) -> float:
    """The mean over the sample, at the search variables `x`. Writes its gradient."""
    mu, omega, rise, fall, memory, inverse_dof = x[0], x[1], x[2], x[3], x[4], x[5]
    fall = fall if sample.form.asymmetric else rise
    room = 1 - (rise + fall) / 2
    beta, nu, student = memory * room, 1 / inverse_dof, sample.form.student

    # h_ is a derivative of h, carried through the recursion; g_ is a sum of derivatives of the loss.
    h = omega + (1 - room + beta) * sample.backcast
    h_mu, h_omega, h_rise, h_fall, h_beta = (0.0, 1.0, sample.backcast / 2, sample.backcast / 2, sample.backcast)
    g_mu = g_omega = g_rise = g_fall = g_beta = 0.0
    log_h = log_tail = weighted_squares = 0.0
    product_h = product_tail = 1.0
    for t, y in enumerate(sample.values):
        e = y - mu
        precision = 1 / h
        square = e * e * precision
        tail = 1 + square / (nu - 2) if student else 1.0
        weight = (nu + 1) / (nu - 2 + square) if student else 1.0
        by_h = 0.5 * (1 - weight * square) * precision
        g_mu += by_h * h_mu - weight * e * precision
        g_omega += by_h * h_omega
        g_rise += by_h * h_rise
        g_fall += by_h * h_fall
        g_beta += by_h * h_beta
        weighted_squares += weight * square
        # Logarithms would take most of the time, so one serves a product of eight terms.
        product_h *= h
        product_tail *= tail
        if t % 8 == 7:
            log_h += math.log(product_h)
            log_tail += math.log(product_tail)
            product_h = product_tail = 1.0
        up, down = max(e, 0.0), min(e, 0.0)
        h_mu = beta * h_mu - 2 * (rise * up + fall * down)
        h_omega = beta * h_omega + 1
        h_rise = beta * h_rise + up * up
        h_fall = beta * h_fall + down * down
        h_beta = beta * h_beta + h
        h = omega + rise * up * up + fall * down * down + beta * h

    n = len(sample.values)
    log_h = (log_h + math.log(product_h)) / n
    log_tail = (log_tail + math.log(product_tail)) / n
    g_rise, g_fall = g_rise - g_beta * memory / 2, g_fall - g_beta * memory / 2
    if not sample.form.asymmetric:
        g_rise, g_fall = g_rise + g_fall, 0.0
    gradient[0], gradient[1], gradient[2], gradient[3] = g_mu / n, g_omega / n, g_rise / n, g_fall / n
    gradient[4], gradient[5] = g_beta * room / n, 0.0
    if not student:
        return 0.5 * (math.log(2 * math.pi) + log_h + weighted_squares / n)
    by_nu = digamma(nu / 2) - digamma((nu + 1) / 2) + log_tail + (1 - weighted_squares / n) / (nu - 2)
    gradient[5] = -0.5 * by_nu * nu * nu
    constant = math.lgamma(nu / 2) - math.lgamma((nu + 1) / 2) + 0.5 * math.log(math.pi * (nu - 2))
    return constant + 0.5 * (log_h + (nu + 1) * log_tail)


_minimise = quasi_newton(negative_log_likelihood)


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, sample: GarchSample) -> tuple[float, bool]:
    return _minimise(x, lower, upper, sample)
