"""The bounded minimiser, on a function whose minimum is known."""

import numpy as np
import pytest

from tailcast.models.numerics.compiled import kernel
from tailcast.models.numerics.quasi_newton import quasi_newton, with_differences


@kernel
def slope_and_well(x, _):
    """Concave in the second variable near 0, and least at (0, 1)."""
    return x[0] + (x[1] ** 2 - 1) ** 2


minimise = quasi_newton(with_differences(slope_and_well))


@pytest.mark.parametrize("inside", [0.0, 1e-16, 1e-13, 1e-9, 0.5])
def test_a_start_just_inside_a_bound_is_not_taken_for_the_minimum(inside):
    x = np.array([inside, 0.1])
    value, converged = minimise(x, np.array([0.0, -3.0]), np.array([1.0, 3.0]), 0)
    assert converged
    assert value == pytest.approx(0, abs=1e-9)
    assert x == pytest.approx([0, 1], abs=1e-4)
