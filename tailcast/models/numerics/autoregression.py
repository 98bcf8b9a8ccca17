"""Stationary autoregressions."""

from tailcast.models.numerics.compiled import Floats, lean_kernel


@lean_kernel
def from_partials(values: Floats) -> None:
    """Turn partial autocorrelations into lag coefficients, in place, by Durbin and Levinson's recursion."""
    for k in range(1, len(values)):
        for i in range((k + 1) // 2):
            near, far = values[i], values[k - 1 - i]
            values[i] = near - values[k] * far
            values[k - 1 - i] = far - values[k] * near
