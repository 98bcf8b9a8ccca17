"""Published figures, and those of other packages."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailcast
from tailcast import validation
from tests.harness.banks import study


@pytest.fixture(scope="module")
def expected(data):
    return json.loads(data("reference/expected.json").read_text())


def test_the_garch_benchmark_of_fiorentini_calzolari_and_panattoni(data, expected):
    case, values = expected["fcp_garch11_normal"], pd.read_csv(data("reference/dem_gbp.csv"))["return"]
    found = tailcast.fit(values, "garch", errors="normal", asymmetric=False, initial_variance="sample")
    np.testing.assert_allclose([found.parameters[name] for name in case["order"]], case["estimates"], rtol=1e-4)
    errors = [found.hessian_standard_errors[name] for name in case["order"]]
    np.testing.assert_allclose(errors, case["hessian_se"], rtol=1e-4)
    assert found.log_likelihood == pytest.approx(case["log_likelihood_from_arch_with_sample_variance_start"], abs=1e-4)


@pytest.mark.parametrize(("form", "errors"), [("skewed", "skewed-t"), ("symmetric", "t")])
def test_the_estimates_of_betategarch(data, expected, form, errors):
    case, values = expected["betategarch"][form], pd.read_csv(data("reference/betategarch_nasdaq.csv"))["return"]
    names = expected["betategarch"]["order"][: len(case["estimates"])]
    theirs = dict(zip(names, case["estimates"], strict=True))
    fixed = tailcast.fit(values, "score-volatility", errors=errors, parameters=theirs)
    assert fixed.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-4)
    found = tailcast.fit(values, "score-volatility", errors=errors, mean="zero")
    assert found.log_likelihood >= case["log_likelihood"] - 1e-4
    np.testing.assert_allclose([found.parameters[name] for name in names], case["estimates"], rtol=2e-3)
    if "se" in case:
        # R differentiates with steps of 0.001, which is as large as the persistence's own error.
        np.testing.assert_allclose([found.hessian_standard_errors[name] for name in names], case["se"], rtol=0.06)


@pytest.mark.parametrize("level", [0.01, 0.05])
def test_the_statistics_of_rugarch_and_gas(data, expected, level):
    table, case = pd.read_csv(data("reference/riskmetrics_case.csv")), expected["riskmetrics_case"][str(level)]
    actual, quantile, shortfall = table["actual"], table[f"q_{level}"], table[f"es_{level}"]
    assert (actual < quantile).sum() == case["breaches"]
    found = {
        "kupiec": validation.kupiec(actual, quantile, level).statistic,
        "christoffersen": validation.christoffersen(actual, quantile, level).statistic,
        "rugarch_berkowitz_tail": validation.berkowitz_tail(table["pit"], level).statistic,
        "gas_pinball": validation.pinball_loss(actual, quantile, level).mean(),
        "gas_fz": validation.fissler_ziegel_loss(actual, quantile, shortfall, level).mean(),
    }
    assert found == pytest.approx({name: case[name] for name in found}, rel=1e-6)
    # rugarch scores the first value under the alternative alone, where we condition on it.
    whole = validation.berkowitz(table["pit"]).statistic
    assert whole == pytest.approx(expected["riskmetrics_case"]["rugarch_berkowitz"], rel=0.01)


def test_the_worked_examples_of_matlab(expected):
    for case in expected["matlab"]["varbacktest"]:
        actual, pairs = np.ones(case["n"]), case.get("n11", 0)
        starts = 5 + 10 * np.arange(case["breaches"] - pairs)
        actual[[*starts, *(starts[:pairs] + 1)]] = -2
        for key, test in (
            ("pof", validation.kupiec),
            ("cci", validation.independence),
            ("cc", validation.christoffersen),
        ):
            if key in case:  # Their p-values are asymptotic, and ours are exact.
                assert test(actual, -1, case["level"]).statistic == pytest.approx(case[key][0], rel=1e-4)

    case = expected["matlab"]["esbacktest_unconditional_t3"]
    quantile = stats.t.ppf(case["level"], 3)
    shortfall = stats.t.expect(args=(3,), ub=quantile, conditional=True)
    actual = np.zeros(case["n"])
    actual[::30] = shortfall * (1 - case["z2"]) * case["n"] * case["level"] / len(actual[::30])
    found = validation.acerbi_szekely(actual, quantile, shortfall, case["level"])
    assert found.statistic == pytest.approx(case["z2"])
    assert found.p_value == pytest.approx(case["p"], abs=0.008)  # Theirs is for a t with 3 dof, and ours with 5.


@pytest.mark.parametrize("level", [0.01, 0.05])
@pytest.mark.parametrize("form", ["asymmetric-slope", "indirect-garch", "adaptive"])
def test_the_table_of_engle_and_manganelli(data, expected, form, level):
    table, returns = expected["engle_manganelli_table_1"], pd.read_csv(data("returns/caviar_returns.csv"))
    case, options = table[str(level)][form], {"form": form} | ({"steepness": 10} if form == "adaptive" else {})
    for j, name in enumerate(table["order"]):
        (found,) = study("caviar", options, returns[name].to_numpy(), (level,), end=2892).estimates
        assert found.objective <= case["rq"][j] + 0.01
        if found.objective > case["rq"][j] - 0.01:  # Where ours is lower, it is another solution.
            assert 100 * found.diagnostics["post_sample"]["share_below"] == pytest.approx(case["hits_out_percent"][j])
            for key in case.keys() & found.parameters.keys():
                assert found.parameters[key] == pytest.approx(case[key][j], abs=0.005)
