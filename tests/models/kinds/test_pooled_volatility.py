import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tailcast.models.kinds.pooled_volatility import coefficients
from tests.harness.banks import run
from tests.harness.daily_bars import LEVELS, outputs, read_assets, score
from tests.harness.series import daily_bars, returns

KIND = {"kind": "pooled-volatility"}


def test_quantiles_from_closes_follow_the_equations():
    r = pd.Series(returns(400))

    def mean(values, half_life):
        return values.ewm(halflife=half_life).mean()

    def trend(half_life):
        return pd.concat([pd.Series([0.0]), r]).ewm(halflife=half_life, adjust=False).mean()[1:]

    level = mean(r.abs(), 25)
    terms = [level, mean(r**2, 4) / level, mean(r**2, 1000) ** 0.5, (-trend(3)).clip(0), 3 * trend(150) - trend(10)]
    *slopes, _, centre, scale = coefficients.TABLE[1, "lower", False, "closes"]
    sigma = np.maximum(np.column_stack(terms) @ slopes, level / 2) * (1 + 3 / np.arange(1, 401))
    expected, control = [], 0.0
    for t in range(19, 400):
        if expected:
            control += ((r[t] < expected[-1]) - 0.05) / (4500 * 0.05)
        expected.append(sigma[t] * (centre + scale * stats.t.ppf(0.05, 6)) * np.exp(control))
    found = run("pooled-volatility", {}, r.to_numpy(), levels=(0.05,))
    from_closes = outputs(
        pd.DataFrame({"date": pd.bdate_range("2001", periods=401), "close": np.exp(np.cumsum([0, *r]))}), KIND, False
    )
    assert np.isnan(found.quantiles[:19]).all()
    np.testing.assert_allclose(from_closes[0].made.quantiles[19:, 2], expected, rtol=1e-6)


def test_a_bad_low_is_capped_and_missing_bars_fall_back_on_closes():
    bars = daily_bars(600).rename(columns=str.lower)
    bars = bars.assign(date=pd.bdate_range("2001", periods=600))
    clean = outputs(bars, KIND, True)[0].made.quantiles[:, 0]
    halved = bars.assign(low=bars["low"].mask(bars.index == 400, bars["low"] / 2))
    assert (outputs(halved, KIND, True)[0].made.quantiles[399:, 0] / clean[399:]).max() < 2
    without = bars.assign(high=bars["high"].where(bars.index < 300))
    closes = outputs(bars, KIND, False)[0].made.quantiles[-1]
    np.testing.assert_allclose(outputs(without, KIND, True)[0].made.quantiles[-1], closes, rtol=0.05)


@pytest.fixture(scope="module")
def assets(data):
    return read_assets(data)


@pytest.fixture(scope="module")
def garch(assets):
    return score(assets, {"kind": "garch"})


@pytest.mark.xdist_group("daily-bars")
@pytest.mark.parametrize(("with_range", "expected"), [(False, [0.978, 0.984, 0.990]), (True, [0.958, 0.968, 0.976])])
def test_the_loss_on_real_assets_is_that_of_an_independent_implementation(assets, garch, with_range, expected):
    np.testing.assert_allclose(score(assets, KIND, with_range).over(garch)[0], expected, atol=0.0015)


@pytest.mark.xdist_group("daily-bars")
def test_implied_volatility_lowers_the_loss(assets, garch):
    with_vix = score(assets, KIND | {"predictors": ["vix"]})
    assert (with_vix.over(garch) < score(assets, KIND).over(garch) - 0.004).all()


@pytest.mark.xdist_group("daily-bars")
@pytest.mark.parametrize(("with_range", "most"), [(False, [0.982, 0.990]), (True, [0.965, 0.978])])
def test_the_default_beats_garch_on_real_assets(assets, garch, with_range, most):
    default = score(assets, {"kind": "ensemble"}, with_range)
    assert (default.over(garch)[0, [0, 2]] <= most).all()
    assert (default.worst(garch) <= 1.02).all()
    np.testing.assert_allclose(default.breach_rate()[0], LEVELS, rtol=0.08)
