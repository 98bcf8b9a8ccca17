import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from tailcast.models.numerics.window import push_ordered, unroll


@given(st.lists(st.integers(-3, 3) | st.floats(-5, 5), max_size=40), st.integers(1, 9))
def test_a_ring_and_its_ordered_copy_hold_the_last_values(values, size):
    ring, ordered = np.zeros(size), np.zeros(size)
    for seen, value in enumerate(values):
        push_ordered(ring, ordered, seen, float(value))
        expected = values[: seen + 1][-size:]
        assert unroll(ring, seen + 1).tolist() == expected
        assert ordered[: len(expected)].tolist() == sorted(expected)
