"""One step: the Kalman filter, the score and information of f with the filtered state held still, and f's move.

The safeguards are ours. Without them the filter is chaotic on inflation data.
"""

import math

import numpy as np

from tailcast.models.families.score_driven.system import Filter, Statics, System, Work
from tailcast.models.numerics.compiled import Floats, lean_kernel
from tailcast.models.numerics.matrices import add_product, assign, diagonalise, invert, multiply

# All three in each entry's unit.
_LEAST_INFORMATION = 0.1
_LONGEST_MOVE = 0.5
_FURTHEST = 4.0
# Only an explosive T, left unobserved, gets here.
_LARGEST_STATE = 1e60
_LOG_TWO_PI = math.log(2 * math.pi)


@lean_kernel
def predict(system: System, a: Floats, P: Floats, work: Work) -> None:
    """From a filtered state to the next, and to the mean and variance of the next y. `a` may not be `work.a`."""
    multiply(system.T, a, work.a)
    multiply(system.T, P, work.TP)
    assign(system.Q, work.P)
    add_product(work.TP, system.T, work.P)
    largest = _LARGEST_STATE
    for i in range(len(a)):
        work.a[i, 0], largest = min(max(work.a[i, 0], -_LARGEST_STATE), _LARGEST_STATE), max(largest, work.P[i, i])
    for i in range(len(a) if largest > _LARGEST_STATE else 0):
        for j in range(len(a)):
            work.P[i, j] *= _LARGEST_STATE / largest
    observe_state(system, work.a, work.P, work)


@lean_kernel
def observe_state(system: System, a: Floats, P: Floats, work: Work) -> None:
    Z, G = system.Z, system.G
    multiply(Z, a, work.mean)
    multiply(Z, P, work.covariance)
    multiply(Z, G, work.F)
    for i in range(len(Z)):
        for j in range(len(P)):
            work.covariance[i, j] += G[j, i]
        for j in range(len(Z)):
            work.F[i, j] += system.H[i, j]
    add_product(work.covariance, Z, work.F)


@lean_kernel
def step(system: System, statics: Statics, state: Filter, y: Floats, work: Work, scored: bool) -> float:
    """Return the log-likelihood. A step that is not `scored` only places the state, and leaves f alone."""
    predict(system, state.a, state.P, work)
    likelihood, observed = innovate(y, work)
    if scored:
        if observed:
            differentiate(system, statics, state, work)
        _move(statics, state, work, observed)
    _update(state, work)
    return likelihood if scored else 0.0


@lean_kernel
def innovate(y: Floats, work: Work) -> tuple[float, bool]:
    """The log-likelihood, and whether anything was observed. Zeros in inv(F) drop the missing rows from here on."""
    n, count, filler = len(y), 0, 0.0
    for i in range(n):
        count, filler = count + (not np.isnan(y[i])), max(filler, work.F[i, i], 1e-300)
    for i in range(n):
        work.v[i, 0] = 0.0 if np.isnan(y[i]) else y[i] - work.mean[i, 0]
        for j in range(n):
            work.inverse[i, j] = filler * (i == j) if np.isnan(y[i] + y[j]) else work.F[i, j]
    total = count * _LOG_TWO_PI + invert(work.inverse)
    for i in range(n):
        if np.isnan(y[i]):
            work.inverse[i, i], total = 0.0, total - math.log(filler)
    multiply(work.inverse, work.v, work.u)
    for i in range(n):
        total += work.v[i, 0] * work.u[i, 0]
    return -0.5 * total if count else 0.0, count > 0


@lean_kernel
def differentiate(system: System, statics: Statics, state: Filter, work: Work) -> None:
    """Write the score and the information."""
    Z, n, m, half, partial = system.Z, len(system.Z), len(state.a), work.half, work.partial
    multiply(Z, work.TP, work.ZTP)
    for j in range(len(state.f)):
        # F_j = half + half', where half = Z_j (P Z' + G) + Z T_j P+ T' Z' + Z G_j + (Z Q_j Z' + H_j) / 2.
        multiply(Z, system.dG[j], half)
        add_product(system.dZ[j], work.covariance, half)
        multiply(Z, system.dT[j], partial)
        add_product(partial, work.ZTP, half)
        for i in range(n):
            work.dv[j, i] = 0.0
            for k in range(m):
                work.dv[j, i] -= system.dZ[j, i, k] * work.a[k, 0] + partial[i, k] * state.a[k, 0]
        multiply(Z, system.dQ[j], partial)
        assign(system.dH[j], work.scaled[j])
        add_product(partial, Z, work.scaled[j])
        score = 0.0
        for i in range(n):
            score -= work.dv[j, i] * work.u[i, 0]
            for k in range(i + 1):
                half[i, k] = half[k, i] = half[i, k] + half[k, i] + work.scaled[j, i, k]
                score += (0.5 if i == k else 1.0) * half[i, k] * (work.u[i, 0] * work.u[k, 0] - work.inverse[i, k])
        multiply(work.inverse, half, work.scaled[j])
        work.score[j] = score * statics.moving[j]
        for other in range(j + 1):
            total = 0.0
            for i in range(n if statics.moving[j] and statics.moving[other] else 0):
                for k in range(n):
                    total += 0.5 * work.scaled[j, i, k] * work.scaled[other, k, i]
                    total += work.dv[j, i] * work.inverse[i, k] * work.dv[other, k]
            work.information[j, other] = work.information[other, j] = total


@lean_kernel
def _move(statics: Statics, state: Filter, work: Work, observed: bool) -> None:
    f, unit, size, smoothed, matrix = state.f, statics.unit, len(state.f), state.information, work.square
    if observed:
        first = np.isnan(smoothed[0, 0])
        for i in range(size):
            work.score[i] += statics.prior_pull[i]
            for j in range(size):
                latest = work.information[i, j] * unit[i] * unit[j]
                before = latest * (i == j) if first else smoothed[i, j]
                smoothed[i, j] = before + statics.smoothing[0] * (latest - before)
                matrix[i, j] = smoothed[i, j] + statics.prior_precision[i, j] * unit[i] * unit[j]
                work.score[i] -= statics.prior_precision[i, j] * f[j]
        diagonalise(matrix, work.vectors)
        for i in range(size):  # The scaled score along each eigenvector takes the place of its eigenvalue.
            along = 0.0
            for j in range(size):
                along += work.vectors[i, j] * work.score[j] * unit[j]
            matrix[i, i] = along / max(matrix[i, i], _LEAST_INFORMATION)
    for j in range(size):
        scaled = 0.0
        for i in range(size if observed else 0):
            scaled += work.vectors[i, j] * matrix[i, i]
        move = min(max(statics.gain[j] * scaled, -_LONGEST_MOVE), _LONGEST_MOVE) if np.isfinite(scaled) else 0.0
        away = statics.persistence[j] * (f[j] - statics.start[j]) + move * unit[j]
        f[j] = statics.start[j] + min(max(away, -_FURTHEST * unit[j]), _FURTHEST * unit[j])


@lean_kernel
def _update(state: Filter, work: Work) -> None:
    a, P, n = state.a, state.P, len(work.u)
    multiply(work.inverse, work.covariance, work.gain)
    for i in range(len(a)):
        a[i, 0] = work.a[i, 0]
        for k in range(n):
            a[i, 0] += work.covariance[k, i] * work.u[k, 0]
        for j in range(i + 1):
            total = work.P[i, j]
            for k in range(n):
                total -= work.covariance[k, i] * work.gain[k, j]
            P[i, j] = P[j, i] = total
    # A state that is known exactly is left with rounding, which may be negative.
    for i in range(len(a)):
        if P[i, i] <= 1e-12 * work.P[i, i]:
            for j in range(len(a)):
                P[i, j] = P[j, i] = 0.0
