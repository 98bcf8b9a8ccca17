import numpy as np
import pytest
from arch import arch_model
from scipy import stats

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

    return model.forecast(horizon=10, method="simulation", simulations=1_500_000, rng=shocks).simulations.values[-1]


@pytest.mark.parametrize(("transform", "unit"), [("return", 0.01), ("simple-return", 0.01), ("simple-return", 0.05)])
def test_ten_day_garch_risk_is_that_of_simulated_paths(paths, transform, unit):
    fixed = FIXED | {"mean": 0.03 * unit, "omega": 0.03 * unit**2}
    found = tailcast.forecast(Y * unit, "garch", horizon=10, transform=transform, parameters=fixed).iloc[-1]
    total = paths.sum(axis=1) * unit if transform == "return" else np.prod(1 + paths * unit, axis=1) - 1
    assert found["sd"] == pytest.approx(total.std(), rel=unit)
    for level in (0.01, 0.05):
        quantile = np.quantile(total, level)
        assert found[f"q_{level}"] == pytest.approx(quantile, rel=0.01)
        assert found[f"es_{level}"] == pytest.approx(-total[total < quantile].mean(), rel=0.01)


@pytest.mark.parametrize("kind", ["ewma", "caviar"])
def test_kinds_without_dynamics_scale_by_the_root_of_time(kind):
    one, nine = (tailcast.forecast(Y, kind, horizon=horizon)[["q_0.01", "es_0.05"]] for horizon in (1, 9))
    np.testing.assert_allclose(nine, 3 * one)


@pytest.mark.parametrize("horizon", [2, 10, 250])
def test_simulated_tails_are_within_half_a_percent_of_a_closed_form(horizon):
    constant = {"omega": 1.0, "alpha": 0.0, "beta": 0.0}
    found = tailcast.forecast(Y, "garch", horizon=horizon, errors="normal", parameters=constant).iloc[-1]
    for level in (0.01, 0.025, 0.05):
        z = stats.norm.ppf(level)
        assert found[f"q_{level}"] == pytest.approx(z * horizon**0.5, rel=0.005)
        assert found[f"es_{level}"] == pytest.approx(stats.norm.pdf(z) / level * horizon**0.5, rel=0.005)


@pytest.mark.parametrize("kind", ["caviar", "tv-quantile", "ensemble"])
def test_a_drift_grows_with_the_horizon(kind):
    values = np.random.default_rng(0).normal(-0.5, 0.3, 1500)
    found = tailcast.forecast(values, kind, horizon=12, levels=[0.05])
    assert found["q_0.05"].iloc[-500:].mean() == pytest.approx(-7.71, rel=0.02)
