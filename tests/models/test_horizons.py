import numpy as np
import pytest
from arch import arch_model

import tailcast
from tests.harness.series import returns

Y = 100 * returns(400)
FIXED = {"mean": 0.03, "omega": 0.03, "alpha": 0.03, "gamma": 0.12, "beta": 0.88, "dof": 6}


@pytest.fixture(scope="module")
def paths():
    """Ten days after the last, simulated by `arch`, in percent."""
    model = arch_model(Y, o=1, dist="t").fix(list(FIXED.values()))
    generator = np.random.default_rng(0)

    def shocks(size):
        return generator.standard_t(6, size) * np.sqrt(4 / 6)

    return model.forecast(horizon=10, method="simulation", simulations=400_000, rng=shocks).simulations.values[-1]


@pytest.mark.parametrize("transform", ["return", "simple-return"])
def test_ten_day_garch_risk_is_that_of_simulated_paths(paths, transform):
    decimal = FIXED | {"mean": 0.0003, "omega": 0.000003}
    found = tailcast.forecast(Y / 100, "garch", horizon=10, transform=transform, parameters=decimal).iloc[-1]
    total = paths.sum(axis=1) / 100 if transform == "return" else np.prod(1 + paths / 100, axis=1) - 1
    assert found["sd"] == pytest.approx(total.std(), rel=0.01)
    for level in (0.01, 0.05):
        quantile = np.quantile(total, level)
        assert found[f"q_{level}"] == pytest.approx(quantile, rel=0.02)
        assert found[f"es_{level}"] == pytest.approx(-total[total < quantile].mean(), rel=0.03)


@pytest.mark.parametrize("kind", ["ewma", "caviar"])
def test_kinds_without_dynamics_scale_by_the_root_of_time(kind):
    one, nine = (tailcast.forecast(Y, kind, horizon=horizon)[["q_0.01", "es_0.05"]] for horizon in (1, 9))
    np.testing.assert_allclose(nine, 3 * one)
