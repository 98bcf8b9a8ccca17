import numpy as np

from tailcast.models.numerics.vector_math import exp_below_zero, log_positive


def test_exp_and_log_match_numpy_to_the_last_few_bits():
    generator = np.random.default_rng(0)
    exponents = np.append(-generator.uniform(0, 600, 3000) * generator.uniform(0, 1, 3000) ** 4, 0.0)
    np.testing.assert_allclose([exp_below_zero(x) for x in exponents], np.exp(exponents), rtol=2e-15)
    numbers = np.concatenate([10 ** generator.uniform(-300, 300, 2000), generator.uniform(0.5, 2, 2000), [1.0]])
    np.testing.assert_allclose([log_positive(x) for x in numbers], np.log(numbers), rtol=2e-15)
    assert exp_below_zero(-np.inf) < 1e-250
