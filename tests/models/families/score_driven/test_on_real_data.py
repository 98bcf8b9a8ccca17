import numpy as np
import pandas as pd
import pytest

from tests.harness.banks import make_bank, make_batch, study


def paths(found):
    return {name: line for chart in found.charts for name, line in chart.lines.items()}


@pytest.fixture
def inflation(data):
    return pd.read_csv(data("macro/us_cpi_quarterly.csv"))["inflation"].to_numpy()


@pytest.mark.parametrize(("gain", "likelihood"), [(0, -702.8659), (0.1, -665.5891)])
def test_the_local_levels_likelihood_on_inflation(inflation, gain, likelihood):
    (estimate,) = study(
        "local-level", {"parameters": {"noise_sd": 2, "level_sd": 1, "gain": gain}}, inflation
    ).estimates
    assert -estimate.objective == pytest.approx(likelihood, abs=1e-4)
    assert study("local-level", {}, inflation).estimates[0].objective < estimate.objective


def test_the_safeguards_keep_the_filter_from_chaos(inflation):
    one, other = (
        paths(study("local-level", {"parameters": {"noise_sd": sd, "level_sd": 1, "gain": 0.1}}, inflation))
        for sd in (2, 2 + 2e-8)
    )
    assert all(0 < np.nanmax(np.abs(np.log(one[name] / other[name]))) < 1e-6 for name in ("noise_sd", "level_sd"))


def test_expected_returns_stay_above_growth_and_the_steady_price_rises(data):
    years = pd.read_csv(data("macro/shiller_annual.csv"))[["real_dividend_growth", "log_pd"]].to_numpy()
    found = study("present-value", {}, years)
    spread = paths(found)["long_run_return"] - paths(found)["long_run_growth"]
    assert np.isfinite(found.estimates[0].objective)
    assert 0 < spread.min() <= spread[-1] < spread[0]


def test_the_nowcast_beats_the_running_mean_and_sharpens_as_the_quarter_goes_on(data):
    months = pd.read_csv(data("macro/us_gdp_ip_mixed.csv"), index_col=0)[:"2019"]
    bank = make_bank("mixed-frequency", {"refit_every": 240})
    details = pd.DataFrame(
        bank.advance(make_batch(bank, months.to_numpy())).details[:, :3], months.index, ["mean", "sd", "left"]
    )
    gdp = months["gdp_growth"]
    errors = [((gdp - details["mean"].shift(left))["1980":] ** 2).mean() for left in (1, 2, 3)]
    assert errors[0] < errors[1] < errors[2] < ((gdp - gdp.expanding().mean().shift())["1980":] ** 2).mean()
    assert details["left"]["2000-01":"2000-05"].tolist() == [2, 1, 3, 2]
