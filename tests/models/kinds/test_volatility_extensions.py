"""Lags, predictors and skewed errors in `garch` and `score-volatility`, and the upper tail's shortfall."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tailcast
from tailcast.models.numerics.distributions import SkewedT
from tests.harness.peers import real_returns
from tests.harness.series import returns

TRUE = {
    "mean": 0.05,
    "omega": 0.03,
    "alpha": 0.04,
    "gamma": 0.1,
    "beta": 0.8,
    "lags": [0.3, -0.1],
    "slopes": [0.1],
    "skew": 0.8,
    "dof": 7.0,
}
OPTIONS = {"errors": "skewed-t", "lags": 2, "predictors": ["x"]}


def errors(*shape, seed=0):
    return SkewedT(np.array(7.0), np.array(0.8)).quantile(np.random.default_rng(seed).uniform(size=shape))


def simulate(z, x, variance=1.0, past=(0.0, 0.0)):
    values = []
    for error, predictor in zip(z, x, strict=True):
        e = variance**0.5 * error
        past = 0.3 * past[0] - 0.1 * past[1] + e, past[0]
        variance = 0.03 + (0.04 + 0.1 * (e < 0)) * e * e + 0.8 * variance + 0.1 * predictor
        values.append(0.05 + past[0])
    return np.array(values), variance, past


@pytest.fixture(scope="module")
def sample():
    x = np.exp(np.sin(np.arange(6000) / 40) + np.random.default_rng(5).normal(0, 0.5, 6000))
    return x, *simulate(errors(6000), x)


def test_a_fit_recovers_the_parameters_of_a_simulation(sample):
    found = tailcast.fit(sample[1], "garch", data=pd.DataFrame({"x": sample[0]}), **OPTIONS)
    for (name, estimate), true in zip(found.parameters.items(), np.hstack(list(TRUE.values())), strict=True):
        assert abs(estimate - true) < 3 * found.standard_errors[name], name
    assert found.standard_errors["lag_1"] < 0.02
    assert found.diagnostics["ljung_box"]["p_value"] > 0.01
    assert tailcast.fit(sample[1], "garch").diagnostics["ljung_box"]["p_value"] < 1e-9


@pytest.mark.parametrize("transform", ["return", "none"])
def test_five_steps_ahead_is_what_brute_force_gives(sample, transform):
    x, y, variance, past = sample
    given = OPTIONS | {"parameters": TRUE, "data": pd.DataFrame({"x": x}), "transform": transform}
    found = tailcast.forecast(y, "garch", levels=[0.01, 0.95], horizon=5, **given).iloc[-1]
    paths = simulate(errors(5, 400_000, seed=1), [x[-1]] * 5, variance, past)[0]
    outcome = paths.sum(axis=0) if transform == "return" else paths[-1]
    low, high = np.quantile(outcome, [0.01, 0.95])
    assert found["mean"] == pytest.approx(outcome.mean(), abs=0.006 * outcome.std())
    expected = [outcome.std(), low, -outcome[outcome < low].mean(), high, outcome[outcome > high].mean()]
    assert found[["sd", "q_0.01", "es_0.01", "q_0.95", "upper_shortfall_0.95"]].tolist() == pytest.approx(
        expected, 0.015
    )


def test_skewed_score_volatility_looks_ahead_as_brute_force_does():
    given = {"level": 0.0, "persistence": 0.95, "gain": 0.06, "leverage": 0.04, "skew": 0.8, "dof": 7.0}
    arguments = 100 * returns(300), "score-volatility"
    one, ten = (tailcast.forecast(*arguments, horizon=h, errors="skewed-t", parameters=given).iloc[-1] for h in (1, 10))
    shift = stats.t.expect(abs, (7,)) * (0.8 - 1.25)
    spread = (7 / 5 * (0.8**2 + 1.25**2 - 1) - shift**2) ** 0.5
    s, total = np.log(one["sd"] / spread), 0
    for z in spread * errors(10, 300_000):
        total = total + np.exp(s) * z
        w = 8 * z * (z + shift) / (7 * 0.8 ** (2 * np.sign(z + shift)) + (z + shift) ** 2)
        s = 0.95 * s + 0.06 * (w - 1) - 0.04 * np.sign(z) * w
    assert [ten["sd"], ten["q_0.01"]] == pytest.approx([total.std(), np.quantile(total, 0.01)], rel=0.015)


def test_a_negative_predictor_draws_a_warning():
    with pytest.warns(UserWarning, match="negative"):
        tailcast.forecast(returns(260), "garch", predictors=["r"], data=pd.DataFrame({"r": returns(260)}))


@pytest.mark.parametrize(("dof", "tolerance"), [(None, 1e-6), (8.0, 0.002), (4.0, 0.01)])
def test_the_upper_shortfall_of_a_symmetric_forecast_is_its_lower_one(dof, tolerance):
    parameters = {"omega": 1e-6, "alpha": 0.1, "beta": 0.85, "dof": dof}
    levels = [0.01, 0.03, 0.97, 0.99]
    found = tailcast.forecast(
        returns(300), "garch", levels=levels, errors="t" if dof else "normal", parameters=parameters
    )
    np.testing.assert_allclose(
        found[["upper_shortfall_0.99", "upper_shortfall_0.97"]], found[["es_0.01", "es_0.03"]], tolerance
    )


def test_a_lag_mends_the_ten_day_risk_of_the_early_nasdaq(data):
    values = real_returns(data, "nasdaq")[:5000]
    frames = [tailcast.forecast(values, "garch", levels=[0.01], horizon=10, lags=lags).dropna() for lags in (0, 1)]
    plain, lagged = ((frame["actual"] < frame["q_0.01"]).mean() for frame in frames)
    assert lagged < 0.6 * plain
