import numpy as np
import pytest
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, het_arch

import tailcast
from tailcast import validation
from tailcast.models.inference import infer
from tailcast.models.numerics.distributions import SkewedT
from tests.harness.series import returns

PERCENT = 100 * returns(2500)
THEIRS = {"mean": "mu", "omega": "omega", "alpha": "alpha[1]", "gamma": "gamma[1]", "beta": "beta[1]", "dof": "nu"}


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_a_normal_sample_has_the_errors_of_the_closed_form(unit):
    y = unit * np.random.default_rng(0).standard_t(9, 500)
    parameters = {"mean": y.mean(), "sd": y.std(), "unused": 1.0}
    found = infer(lambda x: stats.norm.logpdf(y, x[0], x[1]), parameters, parameters, [])
    error, robust = y.std() / 500**0.5, y.std() * ((stats.kurtosis(y) + 2) / 2000) ** 0.5
    assert list(found.hessian_standard_errors.values()) == pytest.approx(
        [error, error / 2**0.5, np.nan], 1e-4, nan_ok=True
    )
    assert list(found.standard_errors.values()) == pytest.approx([error, robust, np.nan], 1e-4, nan_ok=True)


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_garch_agrees_with_arch(errors):
    theirs = arch_model(PERCENT, o=1, dist=errors).fit(disp="off", options={"ftol": 1e-12})
    ours = tailcast.fit(PERCENT, "garch", errors=errors)
    names = [name for name in THEIRS if THEIRS[name] in theirs.params and name not in ours.on_a_bound]
    assert len(names) >= 4
    assert [ours.standard_errors[name] for name in names] == pytest.approx(
        [theirs.std_err[THEIRS[n]] for n in names], 0.01
    )
    assert (ours.aic, ours.bic) == pytest.approx((theirs.aic, theirs.bic), abs=1e-3)


def test_an_estimate_on_a_bound_says_so_in_place_of_its_error():
    found = tailcast.fit(np.random.default_rng(1).uniform(-1, 1, 1000), "garch")
    assert "dof" in found.on_a_bound
    assert found.standard_errors["dof"] is None
    assert "on a bound" in next(line for line in found.summary().splitlines() if line.startswith("dof"))


def test_the_residual_tests_are_those_of_statsmodels():
    assert validation.ljung_box(PERCENT)[:2] == pytest.approx(acorr_ljungbox(PERCENT, [10]).iloc[0].tolist())
    assert validation.arch_test(PERCENT)[:2] == pytest.approx(het_arch(PERCENT, 10)[:2])
    assert validation.arch_test(np.ones(100)).p_value is None


@pytest.mark.parametrize("skew", [0.7, 1.0, 1.6])
def test_the_skewed_t_is_hansens(skew):
    ours, theirs, given = SkewedT(np.array([5.0]), np.array([skew])), SkewStudent(), [5, (skew**2 - 1) / (skew**2 + 1)]
    levels = np.array([0.001, 0.05, 0.4, 0.6, 0.99])
    quantiles = theirs.ppf(levels, given)
    np.testing.assert_allclose(ours.quantile(levels), quantiles)
    np.testing.assert_allclose(ours.cdf(quantiles), levels)
    np.testing.assert_allclose(ours.log_density(quantiles), theirs.loglikelihood(given, quantiles, np.ones(5), True))
    np.testing.assert_allclose(ours.shortfall(levels) * levels, [theirs.partial_moment(1, z, given) for z in quantiles])
    assert ours.fall_share()[0] == pytest.approx(theirs.partial_moment(2, 0, given), abs=1e-5)


def test_the_one_sided_test_and_the_investors_figures():
    generator = np.random.default_rng(0)
    signal = 0.02 * generator.normal(size=2000)
    actual = signal + 0.04 * generator.normal(size=2000)
    both = validation.diebold_mariano(actual**2, (actual - signal) ** 2)
    assert validation.mspe_test(actual, signal, 0)[:2] == pytest.approx((both.statistic, both.p_value / 2))
    assert validation.mspe_test(actual, 0, signal).p_value > 0.999
    assert validation.mspe_test(actual, signal, 0, nested=True).statistic > both.statistic
    # The shares are 0.5, 1 (capped) and 0 (no short sales).
    case = [0.04, -0.01, 0.5], [0.02, 1.0, -0.1], 0.1
    assert validation.certainty_equivalent_return(*case, realized_variance=0.01) == pytest.approx((0.01 - 0.025) / 3)
    assert validation.sharpe_ratio(*case) == pytest.approx(0.01 / 3 / np.std([0.02, -0.01, 0], ddof=1))
