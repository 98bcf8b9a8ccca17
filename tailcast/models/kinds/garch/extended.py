"""The fit of `garch` with lags, predictors, skewed errors or the sample's starting variance.

The plain model's search variables are followed by the mean's partial autocorrelations, the slopes and the log of the
skew. The gradient is by differences, so a fit takes some ten times as long.
"""

import math
from typing import NamedTuple

import numpy as np

from tailcast.models.kinds.garch import likelihood
from tailcast.models.kinds.garch.likelihood import GarchForm, centre_and_scale
from tailcast.models.kinds.garch.options import GarchOptions
from tailcast.models.kinds.garch.recursion import FIRST_LAG, step
from tailcast.models.numerics.autoregression import from_partials
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.distributions import skewed_t_constant, skewed_t_moments
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences

MOST_SKEW = math.exp(1.5)


class ExtendedSample(NamedTuple):
    """Standardised values, and predictors over their means."""

    values: Floats
    predictors: Floats
    backcast: float  # NaN for the mean of all the squared errors
    form: GarchForm
    lags: int
    skewed: bool


def usual_predictors(predictors: Floats) -> Floats:
    """Each one's mean, which it has before its first value."""
    return np.nansum(predictors.clip(0), axis=0) / np.maximum((~np.isnan(predictors)).sum(axis=0), 1)


def fit(
    values: Floats, predictors: Floats, form: GarchForm, options: GarchOptions, has_lags: bool
) -> tuple[Floats, bool]:
    """The parameters, and whether the search converged. It starts from the plain model's solution."""
    plain = likelihood.fit(values, form, None)
    centre, scale = centre_and_scale(values, form)
    lags, skewed = options.lags, options.errors == "skewed-t"
    if scale == 0:
        return extended(np.array(plain.parameters), options), False
    usual = usual_predictors(predictors)
    units = np.where(usual > 0, usual, 1.0)
    # Rounded, since on a flat ridge the search would follow the last digits, which depend on the data's units.
    standard = ((values - centre) / scale).round(8)
    start = np.nan if options.initial_variance == "sample" else likelihood.backcast(standard)
    sample = ExtendedSample(standard, np.ascontiguousarray(predictors / units), start, form, lags, skewed)

    lower, upper = likelihood.search_bounds(form)
    reach = np.array([*[0.98 * has_lags] * lags, *(10.0 * (usual > 0)), math.log(MOST_SKEW) * skewed])
    lower = np.concatenate([lower, -reach[:lags], np.zeros(len(usual)), -reach[-1:]])
    x = np.concatenate([likelihood.to_search(plain.parameters, centre, scale), np.zeros(len(reach))])
    converged = _search(x, lower, np.concatenate([upper, reach]), sample, usual / units)
    p = _from_search(x, sample)
    p[0] = centre + scale * p[0]
    p[1] *= scale * scale
    p[FIRST_LAG + lags : -2] *= scale * scale / units
    p[-1] = p[-1] if form.student else np.nan
    return (p if skewed else np.delete(p, -2)), converged


def extended(plain: Floats, options: GarchOptions) -> Floats:
    """The plain model's parameters, as those of this one."""
    neutral = [0.0] * (options.lags + len(options.predictors)) + [1.0] * (options.errors == "skewed-t")
    return np.array([*plain[:FIRST_LAG], *neutral, plain[-1]])


@kernel
def _from_search(x: Floats, sample: ExtendedSample) -> Floats:
    """With a skew, whether or not the errors have one."""
    p = np.empty(len(x))
    fall = x[3] if sample.form.asymmetric else x[2]
    p[0], p[1], p[2], p[3] = x[0], x[1], x[2], fall - x[2]
    p[4] = x[4] * (1 - (x[2] + fall) / 2)
    for j in range(FIRST_LAG, len(x) - 2):
        p[j] = x[j + 1]
    from_partials(p[FIRST_LAG : FIRST_LAG + sample.lags])
    p[-2], p[-1] = math.exp(x[-1]), 1 / x[5]
    return p


@kernel
def first_variance(p: Floats, values: Floats, usual: Floats, lags: int, backcast: float) -> float:
    """That of the first value. If `backcast` is NaN, the mean of all the squared errors takes its place."""
    if np.isnan(backcast):
        backcast, carried = 0.0, np.zeros(lags)
        for value in values:
            backcast += step(p, carried, lags, value, carried[:0], 0.0)[0] ** 2 / len(values)
    intercept = p[1]
    for j, x in enumerate(usual):
        intercept += p[FIRST_LAG + lags + j] * x
    return intercept + (p[2] + p[3] / 2 + p[4]) * backcast


@kernel
def _mean_loss(x: Floats, problem: tuple[ExtendedSample, Floats]) -> float:
    sample, usual = problem
    p = _from_search(x, sample)
    skew, nu = p[-2], p[-1]
    shift, spread = skewed_t_moments(nu, skew)
    carried = np.concatenate((np.zeros(sample.lags), usual))
    variance, total = first_variance(p, sample.values, usual, sample.lags, sample.backcast), 0.0
    for t, value in enumerate(sample.values):
        variance = max(variance, 1e-12)  # A difference may step just beyond a bound.
        e, following = step(p, carried, sample.lags, value, sample.predictors[t], variance)
        if sample.form.student:
            raw = shift + e * math.sqrt(spread / variance)
            raw = raw * skew if raw < 0 else raw / skew
            total += math.log(variance) + (nu + 1) * math.log1p(raw * raw / nu)
        else:
            total += math.log(variance) + e * e / variance
        variance = following
    constant = skewed_t_constant(nu, skew) + 0.5 * math.log(spread) if sample.form.student else 0.0
    return 0.5 * total / len(sample.values) - constant


_minimise = quasi_newton(with_differences(_mean_loss))


@kernel
def _search(x: Floats, lower: Floats, upper: Floats, sample: ExtendedSample, usual: Floats) -> bool:
    return _minimise(x, lower, upper, (sample, usual))[1]
