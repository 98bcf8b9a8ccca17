"""The target's own past as a predictor, and a quarterly figure's date."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tailcast import forecast
from tests.harness.command import read_csv


def autoregression(size, *coefficients):
    values = np.random.default_rng(0).normal(size=size)
    for t in range(2, size):
        values[t] += sum(phi * values[t - 1 - k] for k, phi in enumerate(coefficients))
    return values


@pytest.mark.parametrize("coefficients", [(0.8, 0.0), (0.5, 0.3)])
def test_skewed_sv_iterates_the_targets_lags(coefficients):
    values = pd.Series(autoregression(45, *coefficients))
    data = pd.DataFrame({"last": values, "before": values.shift()})
    fixed = {"location": [0, *coefficients], "log_scale": [0, 0, 0], "persistence": 0, "scale_variance": 1e-8}
    options = {"predictors": ["last", "before"], "parameters": fixed, "symmetric": True, "particles": 100}
    found = forecast(values, "skewed-sv", horizon=4, transform="none", data=data, levels=[0.05], **options).iloc[-1]
    powers = [np.linalg.matrix_power(np.array([coefficients, (1, 0)]), k) for k in range(5)]
    mean, sd = powers[4][0] @ data.iloc[-1], np.sqrt(sum(power[0, 0] ** 2 for power in powers[:4]))
    assert found["mean"] == pytest.approx(mean, abs=0.015)
    assert found["sd"] == pytest.approx(sd, rel=0.01)
    assert found["q_0.05"] - mean == pytest.approx(-1.645 * sd, rel=0.01)


@pytest.mark.parametrize("transform", ["annualised-growth", "log-return", "difference"])
def test_the_targets_field_as_a_predictor_is_the_lagged_target(tailcast, transform):
    growth = autoregression(300, 0.8)
    levels = pd.Series(100 * np.exp(np.cumsum(growth) / 400), pd.date_range("1950", periods=300, freq="QS"), name="gdp")
    levels.to_csv("gdp.csv", index_label="date")
    flags = ("--transform", transform, "--model", "quantile-regression", "--set", "predictors=gdp")
    tailcast("backtest", "gdp.csv", *flags, "--out", "out", "--no-report")
    means = [float(row["mean"]) for row in read_csv("out/forecasts.csv")[-100:]]
    assert np.corrcoef(means, growth[-100:])[0, 1] > 0.95


@pytest.mark.parametrize(("month", "warned"), [(0, True), (2, False)])
def test_mixed_frequency_warns_of_a_quarter_dated_by_its_first_month(tailcast, month, warned):
    months = pd.date_range("2000", periods=110, freq="MS", name="date")
    output = autoregression(110, 0.7)
    table = pd.DataFrame(
        {"output": output, "gdp": np.where(np.arange(110) % 3 == month, 2 * output + 1, np.nan)}, months
    )
    Path("in.csv").write_text(table.to_csv())
    flags = ("--model", "mixed-frequency", "--transform", "none")
    err = tailcast("backtest", "in.csv", *flags, "--out", "out", "--no-report").err
    assert err.count("first month of a calendar quarter") == warned
    assert ("FRED" in tailcast("fit", "in.csv", *flags, "--json").out) == warned
