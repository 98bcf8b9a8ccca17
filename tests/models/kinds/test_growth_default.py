"""The default for targets that are no returns, and the mean over a horizon."""

import numpy as np
import pandas as pd
import pytest

import tailcast
from tests.harness import macro


def autoregression(size, persistence, seed=0):
    values = np.random.default_rng(seed).standard_normal(size)
    for t in range(1, size):
        values[t] += persistence * values[t - 1]
    return 2 + values


def test_on_the_panel_it_beats_history_and_is_not_thrown_by_2020(data):
    found = macro.relative_losses(macro.growth(data), predictors=["index"])
    assert found["to 2019"][0] <= 0.86
    assert found["2021-23"][0] <= 1.15


@pytest.mark.parametrize("persistence", [0.2, 0.98])
def test_no_member_is_thrown_for_years_by_one_outlier(tailcast, persistence):
    values = autoregression(140, persistence)
    widths = []
    for outlier in (0, -40):
        spoilt = values + outlier * np.pad([1, -0.8 * (persistence < 0.5)], (120, 18))
        pd.Series(spoilt, pd.date_range("1990", periods=140, freq="QE", name="date"), name="y").to_csv("in.csv")
        tailcast("backtest", "in.csv", "--out", "out", "--no-report", "--transform", "none", "--levels", "0.05,0.95")
        rows = pd.read_csv("out/forecasts.csv")[-12:]
        widths.append((rows["q_0.95"] - rows["q_0.05"]).mean())
    assert widths[1] < 1.8 * widths[0]


@pytest.mark.parametrize("kind", ["ensemble", "robust-growth", "tvp-ar", "skewed-sv", "quantile-regression"])
def test_an_average_has_the_spread_of_the_mean_of_the_coming_values(kind):
    values = autoregression(400, 0.0)
    options = {"refit_every": 200, "warmup": 100} if kind not in ("ensemble", "robust-growth") else {}
    rows = tailcast.forecast(values, kind, levels=[0.1, 0.9], horizon=4, transform="none", average=True, **options)[
        -200:
    ]
    assert rows["actual"].iloc[0] == pytest.approx(values[201:205].mean())
    assert (rows["q_0.1"].mean(), rows["q_0.9"].mean()) == pytest.approx((2 - 0.64, 2 + 0.64), abs=0.25)
