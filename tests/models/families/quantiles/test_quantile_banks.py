import numpy as np
import pytest
from scipy import stats

from tailcast.models.families.quantiles.diagnostics import cramer_von_mises_tail, invariance_tests
from tests.harness.banks import make_bank, make_batch, run
from tests.harness.series import returns


@pytest.mark.parametrize(("statistic", "tail"), [(0.347, 0.10), (0.461, 0.05), (0.743, 0.01), (1.168, 0.001)])
def test_p_values_match_the_tabulated_critical_values(statistic, tail):
    assert cramer_von_mises_tail(statistic) == pytest.approx(tail, rel=0.005)


def test_the_far_tail_joins_the_series():
    assert cramer_von_mises_tail(4.0001) == pytest.approx(cramer_von_mises_tail(4), rel=0.03)


def test_iq_tests_have_their_size_and_tell_dispersion_from_asymmetry():
    generator = np.random.default_rng(0)

    def rejections(scale):
        tests = [invariance_tests(scale * generator.standard_t(4, 400), 0.25) for _ in range(500)]
        return {name: np.mean([test[name]["p_value"] < 0.05 for test in tests]) for name in tests[0]}

    assert all(0.025 < rate < 0.075 for rate in rejections(1).values())
    widening = rejections(np.linspace(1, 3, 400))
    assert widening["dispersion"] > 0.9
    assert widening["asymmetry"] < 0.1


@pytest.mark.parametrize(
    "distribution", [stats.norm(100, 2), stats.t(3), stats.uniform(-5, 1)], ids=["normal", "t", "uniform"]
)
def test_shortfall_learns_the_depth_of_the_tail_wherever_it_is_centred(distribution):
    levels = (0.025, 0.5)
    values, quantiles = distribution.rvs(40_000, random_state=1), distribution.ppf(levels).tolist()
    options = {"form": "quantile-autoregression", "parameters": {"intercept": quantiles, "lag_1": 0}}
    found = run("caviar", options, values, levels).shortfall[10_000:, 0].mean(axis=0)
    expected = [values[values < quantile].mean() for quantile in quantiles]
    np.testing.assert_allclose(quantiles - found, np.subtract(quantiles, expected), rtol=0.15)


def test_crossing_quantiles_are_sorted_and_details_hold_the_contrasts():
    levels, intercepts = (0.05, 0.25, 0.5, 0.75, 0.95), [-1, -4, 0.5, 1, 2]
    options = {"form": "quantile-autoregression", "parameters": {"intercept": intercepts, "lag_1": 0}, "warmup": 1}
    bank = make_bank("caviar", options, levels=levels)
    out = bank.advance(make_batch(bank, returns(3)))
    assert out.quantiles[-1, 0].tolist() == [-4, -1, 0.5, 1, 2]
    assert {
        name: value for name, value in zip(bank.detail_names, out.details[-1], strict=True) if name[0] != "parameters"
    } == {
        ("dispersion", "0.05"): 6,
        ("dispersion", "0.25"): 2,
        ("asymmetry", "0.05"): -3,
        ("asymmetry", "0.25"): -1,
        ("tail_ratio",): 3,
        ("lower_tail_ratio",): 3,
        ("upper_tail_ratio",): 3,
    }
