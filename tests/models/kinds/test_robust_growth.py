"""`robust-growth`, and the options that keep the other growth-at-risk kinds from being thrown."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tailcast.models.bank import Batch, Quantity, Request
from tailcast.models.registry import bank_class, parse_options

AVERAGE = Quantity().averaged()


def forecast(kind, options, y, x=None, horizons=(1,), quantity=None):
    request = Request((0.05, 0.5), horizons, (quantity or Quantity(),))
    x = np.empty((len(y), 0)) if x is None else np.array(x).reshape(len(y), -1)
    named = {"predictors": [f"x{j}" for j in range(x.shape[1])]}
    bank = bank_class(kind)(parse_options(kind, named | options), request)
    bank.resize(1)
    return bank.advance(Batch(np.zeros(len(y), np.int64), np.arange(len(y)), np.array(y)[:, None], x))


def economy(size, seed=0):
    """Growth that conditions lower and widen a step later, and its true 5% quantile."""
    generator = np.random.default_rng(seed)
    x = np.zeros(size)
    for t in range(1, size):
        x[t] = 0.7 * x[t - 1] + 0.7 * generator.normal()
    mean, sd = 2 - 1.5 * x, 2 * np.exp(0.25 * x)
    return np.append(2, (mean + sd * generator.normal(size=size))[:-1]), x, mean + sd * stats.norm.ppf(0.05)


def loss(y, quantile):
    error = y[100:] - quantile[99:-1]
    return np.mean(error * (0.05 - (error < 0)))


def test_finds_the_one_predictor_that_matters_among_several():
    y, x, true = economy(3000)
    noise = np.random.default_rng(1).normal(size=(len(y), 3))
    blind, informed = (forecast("robust-growth", {}, y, given) for given in (None, np.column_stack([noise, x])))
    assert loss(y, informed.quantiles[:, 0, 0]) < 0.9 * loss(y, blind.quantiles[:, 0, 0])
    assert loss(y, informed.quantiles[:, 0, 0]) < 1.2 * loss(y, true)
    assert (y[100:] < informed.quantiles[99:-1, 0, 0]).mean() == pytest.approx(0.05, abs=0.02)


def test_is_back_to_normal_two_years_after_a_pandemic():
    y, x, _ = economy(200)
    struck = y.copy()
    struck[150:152] = -60, 55
    usual, after = (forecast("robust-growth", {}, values, x).quantiles[160:, 0, 0] for values in (y, struck))
    assert np.abs(after - usual).mean() < 0.5


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("robust-growth", {}),
        ("quantile-regression", {"warmup": 250, "refit_every": 100}),
        ("skewed-sv", {"warmup": 280, "refit_every": 100, "particles": 500}),
        ("local-level", {"warmup": 250, "refit_every": 100}),
    ],
)
def test_an_average_of_independent_values_has_their_mean_and_half_their_spread(kind, options):
    size = 3000 if kind == "robust-growth" else 300  # Its trend is local, so only a long run shows its mean.
    y = np.random.default_rng(2).normal(3, 2, size)
    request = Request((0.05, 0.5), (1, 4), (AVERAGE,))
    bank = bank_class(kind)(parse_options(kind, options), request)
    bank.resize(1)
    out = bank.advance(Batch(np.zeros(size, np.int64), np.arange(size), y[:, None], np.empty((size, 0))))
    right = stats.norm.ppf([0.05, 0.5], 3, [[2], [1]])
    np.testing.assert_allclose(out.quantiles[280:].mean(axis=0), right, atol=0.45)


@pytest.mark.parametrize("kind", ["ssp-kf", "quantile-regression"])
def test_a_clipped_predictor_is_not_extrapolated(kind):
    y, x, _ = economy(120)
    x[-1] = 40
    bound = np.median(x[:-1]) + 3 * stats.median_abs_deviation(x[:-1], scale=1 / 1.4826)
    clipped, plain = (forecast(kind, options, y, x).quantiles[-1, 0, 1] for options in ({"clip": 3}, {}))
    assert plain < -30
    assert clipped == pytest.approx(2 - 1.5 * bound, abs=1.5)
    assert forecast(kind, {"clip": {"x0": 3}}, y, x).quantiles[-1, 0, 1] == clipped
    with pytest.raises(ValueError, match="`clip` names 'x', which is not among `predictors`"):
        forecast(kind, {"clip": {"x": 3}}, y, x)


def test_a_drifting_intercept_follows_a_fall_in_trend_growth():
    y = np.linspace(6, 0, 200) + np.random.default_rng(3).normal(size=200)
    options = {"particles": 500, "refit_every": 40}
    constant, drifting = (forecast("skewed-sv", options | own, y) for own in ({}, {"drift": 0.07}))
    assert (y[101:] < constant.quantiles[100:-1, 0, 1]).mean() > 0.85
    assert (y[101:] < drifting.quantiles[100:-1, 0, 1]).mean() == pytest.approx(0.5, abs=0.12)
    assert np.mean(drifting.pit[101:]) == pytest.approx(0.5, abs=0.08)


def panel(data):
    """Each country's growth and index from 1973. The NFCI extends a country's own index, or stands in for it."""
    table = pd.read_csv(data("macro-panel/oecd_gdp_fci.csv"), index_col="date")
    nfci = pd.read_csv(data("growth-at-risk/us_gdp_nfci_recent.csv"), index_col="date")["nfci"]
    for _, rows in table.groupby("country"):
        index = nfci.reindex(rows.index)
        if (known := rows["fci"].notna()).any():
            line = np.polyfit(index[known], rows["fci"][known], 1)
            index = rows["fci"].where(rows.index < "2017", np.polyval(line, index))
        yield rows.assign(fci=index).loc["1973":].dropna()


def relative_losses(kind, data):
    """The 5% loss over the historical quantile's, to 2019 and from 2021, as geometric means."""
    ratios = []
    for rows in panel(data):
        y = rows["gdp_growth"]
        made = pd.DataFrame({"own": forecast(kind, {}, y, rows["fci"]).quantiles[:, 0, 0]}, index=y.index)
        errors = made.assign(history=y.expanding(40).quantile(0.05)).shift().rsub(y, axis=0).dropna()
        losses = errors * (0.05 - (errors < 0))
        ratios.append([part["own"].mean() / part["history"].mean() for part in (losses[:"2020"], losses["2021":])])
    return stats.gmean(ratios)


def test_beats_the_historical_quantile_on_twelve_countries(data):
    before, after = relative_losses("robust-growth", data)
    assert before < 0.86
    assert after < 1.15
