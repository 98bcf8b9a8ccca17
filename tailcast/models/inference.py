"""Standard errors of a maximum-likelihood fit, and tests of its residuals.

With H the Hessian of the negative log-likelihood and S each step's gradient, the Hessian's covariance is inv(H), and
the robust one is inv(H) S'S inv(H) (White, 1982; Bollerslev and Wooldridge, 1992). Both come from central differences.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.models.study import Inference
from tailcast.models.validation.residuals import arch_test, ljung_box

LogDensities = Callable[[Floats], Floats]
"""From all the parameters to each step's log density, which is NaN for a step that is not scored."""

SMOOTH, CREASED = 0.02, 0.5
"""The length of a difference, in standard errors. Where a filter clips its moves, a short one meets only creases."""

_MOST_TRIALS = 40
_LAGS = 10


class Covariances(NamedTuple):
    """Of all the parameters, with zeros for those that were held still."""

    robust: Floats
    hessian: Floats


def covariances(log_densities: LogDensities, x: Floats, moved: Sequence[int], reach: float) -> Covariances | None:
    """None if the likelihood has no peak at `x`. A parameter that it does not depend on is held still."""
    scored = ~np.isnan(centre := log_densities(x))

    def changes(step: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (log_densities(x + step) - centre)[scored]

    found = [step for j in moved if (step := _step(changes, x, j, reach)) is not None]
    if not found:
        return None
    steps = np.array(found)
    up, down = (np.array([changes(sign * step) for step in steps]) for sign in (1, -1))
    own = -(up + down).sum(axis=1)
    hessian = np.diag(own)  # In units of the steps, so it is well scaled.
    for i, j in combinations(range(len(steps)), 2):
        together = -(changes(steps[i] + steps[j]) + changes(-steps[i] - steps[j])).sum()
        hessian[i, j] = hessian[j, i] = (together - own[i] - own[j]) / 2
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian)[0] <= 1e-7 * reach**2:
        return None
    inverse = np.linalg.inv(hessian)
    influence = steps.T @ inverse @ (up - down) / 2
    return Covariances(influence @ influence.T, steps.T @ inverse @ steps)


def _step(changes: Callable[[Floats], Floats], x: Floats, j: int, reach: float) -> Floats | None:
    """A step in one parameter that lowers the likelihood as `reach` standard errors would, or the longest there is."""
    step, longest, usable = np.zeros(len(x)), math.inf, None
    step[j] = 1e-4 * abs(x[j]) or 1e-6
    for _ in range(_MOST_TRIALS):
        fall = -float((changes(step) + changes(-step)).sum())
        if not math.isfinite(fall):
            longest = step[j] / 2
            step[j] /= 4
            continue
        usable = step.copy() if fall > 1e-9 else usable
        factor = min(reach / math.sqrt(fall), 10.0) if fall > 1e-9 else 10.0
        if 0.7 < factor < 1.4 or (factor > 1 and step[j] >= longest):
            break
        step[j] = min(step[j] * factor, longest)
    return usable


def infer(
    log_densities: LogDensities,
    parameters: Mapping[str, float],
    estimated: Collection[str],
    on_a_bound: Collection[str],
    reach: float = SMOOTH,
) -> Inference:
    """Parameters on a bound count in the Hessian, as in `arch`, unless it then shows no peak."""
    x, found = np.array(list(parameters.values())), None
    for held in ((), on_a_bound)[: 1 + bool(on_a_bound)]:
        moved = [j for j, name in enumerate(parameters) if name in estimated and name not in held]
        found = found or covariances(log_densities, x, moved, reach)
    return inference_from(found, list(parameters), len(estimated), on_a_bound, log_densities(x))


def inference_from(
    found: Covariances | None, names: Sequence[str], estimated: int, on_a_bound: Collection[str], densities: Floats
) -> Inference:
    def errors(covariance: Floats | None) -> dict[str, float]:
        variances = np.zeros(len(names)) if covariance is None else covariance.diagonal()
        return {
            name: math.sqrt(variance) if variance > 0 and name not in on_a_bound else math.nan
            for name, variance in zip(names, variances.tolist(), strict=True)
        }

    robust, hessian = found or (None, None)
    return Inference(
        standard_errors=errors(robust),
        hessian_standard_errors=errors(hessian),
        on_a_bound=[name for name in names if name in on_a_bound],
        log_likelihood=float(np.nansum(densities)),
        estimated=estimated,
        observations=int((~np.isnan(densities)).sum()),
    )


def residual_tests(errors: Floats) -> dict[str, Any]:
    """Diagnostics of standardised errors. A small p-value says that the model has left a pattern in them."""
    errors = errors[np.isfinite(errors)]
    results = {
        "ljung_box": ljung_box(errors, lags=_LAGS),
        "ljung_box_of_squares": ljung_box(errors * errors, lags=_LAGS),
        "arch_test": arch_test(errors, lags=_LAGS),
    }
    return {name: {"statistic": found.statistic, "p_value": found.p_value} for name, found in results.items()}
