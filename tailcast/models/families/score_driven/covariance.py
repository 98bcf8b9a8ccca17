"""A covariance matrix L L' from unrestricted numbers, with its derivatives.

The numbers are a log scale per variable, then an entry per pair below the diagonal, row by row. A pair's is
the entry of L itself (log-Cholesky), or the inverse tanh of a partial correlation.
"""

import math

from tailcast.models.numerics.compiled import Floats, lean_kernel


@lean_kernel
def write_covariance(
    numbers: Floats, size: int, partial: bool, scratch: Floats, first: int, Q: Floats, dQ: Floats
) -> None:
    """Into Q from row and column `first` on. `dQ` has a matrix for each of `numbers`."""
    L, row = scratch[0], scratch[1, 0]
    for i in range(size):
        pairs, left = size + i * (i - 1) // 2, math.exp(numbers[i])
        for j in range(size):
            L[i, j] = 0.0
        for j in range(i):
            L[i, j] = left * math.tanh(numbers[pairs + j]) if partial else numbers[pairs + j]
            left = left / math.cosh(numbers[pairs + j]) if partial else left
        L[i, i] = left
    for i in range(size):
        for j in range(size):
            Q[first + i, first + j] = 0.0
            for k in range(size):
                Q[first + i, first + j] += L[i, k] * L[j, k]

    # Each number moves one row of L.
    for i in range(size):
        pairs, left = size + i * (i - 1) // 2, math.exp(numbers[i])
        for k in range(size):
            row[k] = L[i, k] if partial or k == i else 0.0
        _write_derivative(L, row, i, size, first, dQ[i])
        for j in range(i):
            correlation = math.tanh(numbers[pairs + j])
            for k in range(size):
                row[k] = -correlation * L[i, k] if partial and k > j else 0.0
            row[j] = left * (1 - correlation**2) if partial else 1.0
            left /= math.cosh(numbers[pairs + j]) if partial else 1.0
            _write_derivative(L, row, i, size, first, dQ[pairs + j])


@lean_kernel
def _write_derivative(L: Floats, row: Floats, i: int, size: int, first: int, out: Floats) -> None:
    for j in range(size):
        total = 0.0
        for k in range(size):
            total += row[k] * L[j, k]
        out[first + i, first + j] = out[first + j, first + i] = 2 * total if i == j else total
