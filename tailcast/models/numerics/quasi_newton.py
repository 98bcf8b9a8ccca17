"""A compiled minimiser for smooth functions of a few bounded variables: projected BFGS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Flags, Floats, inlined, kernel, specialised

Objective = Callable[[Floats, Any, Floats], float]
Minimiser = Callable[[Floats, Floats, Floats, Any], tuple[float, bool]]

_MOST_STEPS = 300
_MOST_HALVINGS = 30
_NEGLIGIBLE_GAIN = 1e-11
_DIFFERENCE = 1e-5


def quasi_newton(objective: Objective) -> Minimiser:
    """Build `minimise(x, lower, upper, data)`, which moves `x` and returns (value, converged).

    `objective(x, data, gradient)` returns a value of order one, such as a mean log-likelihood, and
    writes its gradient. Equal bounds hold a variable still.
    """

    @specialised(objective)
    def measure_curvature(x: Floats, lower: Floats, upper: Floats, data: Any, gradient: Floats) -> Floats:
        hessian, shifted = np.zeros((len(x), len(x))), np.empty(len(x))
        for i in range(len(x)):
            if lower[i] < upper[i]:
                here, step = x[i], 1e-5 * max(abs(x[i]), 1e-2)
                step = step if here + step <= upper[i] else -step
                x[i] = here + step
                objective(x, data, shifted)
                x[i] = here
                for j in range(len(x)):
                    hessian[i, j] += 0.5 * (shifted[j] - gradient[j]) / step
                    hessian[j, i] += 0.5 * (shifted[j] - gradient[j]) / step
        return hessian

    @specialised(objective)
    def minimise(x: Floats, lower: Floats, upper: Floats, data: Any) -> tuple[float, bool]:
        n = len(x)
        gradient, trial, trial_gradient = np.empty(n), np.empty(n), np.empty(n)
        for i in range(n):
            x[i] = min(max(x[i], lower[i]), upper[i])
        value = objective(x, data, gradient)
        if not np.isfinite(value):
            return np.inf, False
        hessian, measured = measure_curvature(x, lower, upper, data, gradient), True
        for _ in range(_MOST_STEPS):
            direction, gain = _bounded_newton_step(x, lower, upper, gradient, hessian)
            trial_value, length = np.inf, 1.0
            if gain > _NEGLIGIBLE_GAIN:
                for _ in range(_MOST_HALVINGS):
                    for i in range(n):
                        trial[i] = min(max(x[i] + length * direction[i], lower[i]), upper[i])
                    trial_value = objective(trial, data, trial_gradient)
                    if trial_value < value - 1e-4 * length * gain:
                        break
                    trial_value, length = np.inf, length / 2
            if np.isfinite(trial_value):
                _update_curvature(hessian, x, trial, gradient, trial_gradient)
                for i in range(n):
                    x[i], gradient[i] = trial[i], trial_gradient[i]
                value, measured = trial_value, False
            elif measured:
                return value, gain < 1e4 * _NEGLIGIBLE_GAIN
            else:  # The updated curvature may be what stops the search: only a measured one ends it.
                hessian, measured = measure_curvature(x, lower, upper, data, gradient), True
        return value, False

    return minimise


def with_differences(function: Callable[[Floats, Any], float]) -> Objective:
    """An objective whose gradient is by central differences. `function` must be defined just beyond the bounds."""

    @specialised(function)
    def objective(x: Floats, data: Any, gradient: Floats) -> float:
        for i in range(len(x)):
            here = x[i]
            x[i] = here + _DIFFERENCE
            above = function(x, data)
            x[i] = here - _DIFFERENCE
            gradient[i] = (above - function(x, data)) / (2 * _DIFFERENCE)
            x[i] = here
        return function(x, data)

    return objective


@kernel
def _bounded_newton_step(
    x: Floats, lower: Floats, upper: Floats, gradient: Floats, hessian: Floats
) -> tuple[Floats, float]:
    """A step that stays inside the bounds, and the fall in value that the gradient predicts for it."""
    n = len(x)
    step, free = np.zeros(n), np.empty(n, np.bool_)
    for i in range(n):
        free[i] = not ((x[i] <= lower[i] and gradient[i] >= 0) or (x[i] >= upper[i] and gradient[i] <= 0))
    # Walk towards the minimum of the quadratic model. A variable that meets its bound stays there.
    for _ in range(n):
        downhill = np.empty(n)
        for i in range(n):
            downhill[i] = -gradient[i]
            for j in range(n):
                downhill[i] -= hessian[i, j] * step[j]
        move, damping = _solve(hessian, downhill, free)
        share, blocked, bound = 1.0, -1, 0.0
        for i in range(n):
            room = (upper[i] if move[i] > 0 else lower[i]) - x[i]
            if move[i] != 0 and (room - step[i]) / move[i] < share:
                share, blocked, bound = (room - step[i]) / move[i], i, room
        for i in range(n):
            step[i] += share * move[i]
        if blocked < 0:
            break
        step[blocked], free[blocked] = bound, False
        # The model has no minimum, so a longer walk might climb. But a variable that was only a hair inside its
        # bound has cut this walk to nothing, and the search would take that for convergence.
        if damping > 0 and share > 0 and _gain(gradient, step) > _NEGLIGIBLE_GAIN:
            break
    return step, _gain(gradient, step)


@inlined
def _gain(gradient: Floats, step: Floats) -> float:
    gain = 0.0
    for i in range(len(step)):
        gain -= gradient[i] * step[i]
    return gain


@kernel
def _solve(matrix: Floats, right: Floats, free: Flags) -> tuple[Floats, float]:
    """Solve on the free variables, with the diagonal raised until the matrix is positive definite."""
    n = len(right)
    solution, work = np.zeros(n), np.zeros((n, n))
    damping = 0.0
    while damping < 1e12:
        for i in range(n):
            solution[i] = right[i] if free[i] else 0.0
            for j in range(n):
                work[i, j] = matrix[i, j] if free[i] and free[j] else 0.0
            work[i, i] = work[i, i] + damping * (abs(work[i, i]) + 1e-6) if free[i] else 1.0
        pivot = 0
        while pivot < n and work[pivot, pivot] > 1e-12 * abs(matrix[pivot, pivot]) * free[pivot]:
            for i in range(n):
                if i != pivot:
                    factor = work[i, pivot] / work[pivot, pivot]
                    solution[i] -= factor * solution[pivot]
                    for j in range(pivot, n):
                        work[i, j] -= factor * work[pivot, j]
            pivot += 1
        if pivot == n:
            for i in range(n):
                solution[i] /= work[i, i]
            return solution, damping
        damping = max(4 * damping, 1e-4)
    return np.zeros(n), damping


@kernel
def _update_curvature(hessian: Floats, x: Floats, moved: Floats, gradient: Floats, after: Floats) -> None:
    """The BFGS update, left out where the step met no positive curvature."""
    n = len(x)
    predicted = np.zeros(n)
    seen = modelled = 0.0
    for i in range(n):
        for j in range(n):
            predicted[i] += hessian[i, j] * (moved[j] - x[j])
        seen += (moved[i] - x[i]) * (after[i] - gradient[i])
        modelled += (moved[i] - x[i]) * predicted[i]
    if seen > 0 and modelled != 0:
        for i in range(n):
            for j in range(n):
                hessian[i, j] += (after[i] - gradient[i]) * (after[j] - gradient[j]) / seen
                hessian[i, j] -= predicted[i] * predicted[j] / modelled
