"""Small dense matrices, in place. Nothing here allocates."""

import math

from tailcast.models.numerics.compiled import Floats, lean_kernel


@lean_kernel
def multiply(left: Floats, right: Floats, out: Floats) -> None:
    """out = left right. Zeros of `left` cost next to nothing."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(out.shape[1]):
                    out[i, j] += factor * right[k, j]


@lean_kernel
def add_product(left: Floats, right: Floats, out: Floats) -> None:
    """out += left right'."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(left.shape[1]):
                total += left[i, k] * right[j, k]
            out[i, j] += total


@lean_kernel
def assign(source: Floats, out: Floats) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            out[i, j] = source[i, j]


@lean_kernel
def invert(matrix: Floats) -> float:
    """Invert a covariance matrix by sweeping, and return its log determinant. A pivot lost to rounding is floored."""
    size, largest, log_determinant = len(matrix), 0.0, 0.0
    for k in range(size):
        largest = max(largest, matrix[k, k])
    for k in range(size):
        pivot = max(matrix[k, k], 1e-15 * largest, 1e-300)
        log_determinant += math.log(pivot)
        matrix[k, k] = 1.0
        for j in range(size):
            matrix[k, j] /= pivot
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    return log_determinant


@lean_kernel
def diagonalise(matrix: Floats, vectors: Floats) -> None:
    """Jacobi's method: leaves a symmetric matrix's eigenvalues on its diagonal, and its eigenvectors in rows."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(30):
        rotated = False
        for p in range(size):
            for q in range(p):
                off = matrix[p, q]
                if abs(off) > 1e-13 * (abs(matrix[p, p]) + abs(matrix[q, q])) + 1e-300:
                    half = (matrix[q, q] - matrix[p, p]) / (2 * off)
                    tangent = math.copysign(1.0, half) / (abs(half) + math.sqrt(half * half + 1))
                    cosine = 1 / math.sqrt(tangent * tangent + 1)
                    sine, at_p, at_q = tangent * cosine, matrix[p, p] - tangent * off, matrix[q, q] + tangent * off
                    for rows in (matrix, vectors):
                        for k in range(size):
                            rows[p, k], rows[q, k] = (
                                cosine * rows[p, k] - sine * rows[q, k],
                                sine * rows[p, k] + cosine * rows[q, k],
                            )
                    for k in range(size):
                        matrix[k, p], matrix[k, q] = matrix[p, k], matrix[q, k]
                    matrix[p, p], matrix[q, q], matrix[p, q], matrix[q, p], rotated = at_p, at_q, 0.0, 0.0, True
        if not rotated:
            return
