from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import tailcast as library
from tailcast.models.bank import Batch
from tailcast.models.kinds.realized_beta import latent, periods
from tailcast.models.kinds.realized_beta.latent import BetaLaw, Data, Prior
from tailcast.models.numerics.chains import convergence
from tailcast.models.study import Sample
from tests.harness.banks import make_bank
from tests.harness.command import read_csv

LAW = BetaLaw(0.2, 0.8, 0.02)


def streamed(market, asset):
    sums = np.zeros(len(periods.SUMS))
    for m, r in zip(market, asset, strict=True):
        periods.add_return(sums, float(m), float(r))
    return periods.realized_beta(sums, 4)


def batch_formula(market, asset):
    beta = market @ asset / (market @ market)
    x = market * asset - beta * market**2
    return beta, (x @ x - x[1:] @ x[:-1]) / (market @ market) ** 2


def simulate(size):
    generator, beta = np.random.default_rng(0), [1.0]
    for shock in generator.normal(0, LAW.shock_variance**0.5, size):
        beta.append(LAW.intercept + LAW.persistence * beta[-1] + shock)
    variance = generator.uniform(0.005, 0.05, size)
    return Data(beta[1:] + np.sqrt(variance) * generator.standard_normal(size), variance)


def test_running_sums_give_the_worked_example_and_the_batch_formula():
    assert streamed([1, -2, 1, 2], [2, -1, 0, 3]) == pytest.approx((1, 0.12))
    market, asset = np.random.default_rng(0).standard_normal((2, 30))
    assert streamed(market, asset) == pytest.approx(batch_formula(market, asset))
    assert streamed(market, 2 * market) == pytest.approx((2, 1e-8))
    assert np.isnan([streamed(0 * market, asset), streamed(market[:3], asset[:3])]).all()


@pytest.mark.parametrize(("returns", "coverage"), [(21, 0.896), (78, 0.934), (390, 0.947)])
def test_the_interval_has_its_known_coverage(returns, coverage):
    days, generator = 6000, np.random.default_rng(returns)
    bank = make_bank("realized-beta", {"overnight": True})
    market = generator.standard_normal((days * returns, 1))
    time = np.repeat(np.arange(days), returns) * 24 * periods.HOUR + np.tile(np.arange(returns), days)
    _, found = bank.own_steps(
        Batch(np.zeros(len(time), np.int64), time, market + generator.standard_normal(market.shape), market)
    )
    assert (np.abs(found.targets - 1) < 1.96 * np.sqrt(found.predictors)).mean() == pytest.approx(coverage, abs=0.012)


def test_the_filter_and_the_sampled_paths_match_the_smoother_of_statsmodels():
    data = simulate(12)
    data.realized[4] = np.nan
    peer = KalmanSmoother(
        1, 1, design=[[1]], transition=[[0.8]], state_intercept=[0.2], selection=[[1]], state_cov=[[0.02]]
    )
    peer.bind(np.append(np.nan, data.realized))
    peer["obs_cov"] = np.append(1, data.variance)[None, None]
    peer.initialize_known([0.0], [[4.0]])
    expected, means, variances = peer.smooth(), np.zeros(13), np.full(13, 4.0)
    assert latent.forward(LAW, data, means, variances) == pytest.approx(expected.llf)
    np.testing.assert_allclose([means, variances], [expected.filtered_state[0], expected.filtered_state_cov[0, 0]])
    generator = np.random.default_rng(1)
    draws = np.array([latent.sample_path(LAW, data, Prior(), generator) for _ in range(20_000)])
    np.testing.assert_allclose(draws.mean(axis=0), expected.smoothed_state[0], atol=0.006)
    np.testing.assert_allclose(draws.var(axis=0), expected.smoothed_state_cov[0, 0], rtol=0.04)


def test_the_posterior_covers_the_truth_and_agrees_with_maximum_likelihood():
    data = simulate(800)
    sample = Sample(np.arange(800), data.realized[:, None], data.variance[:, None], 800)
    (estimate,) = make_bank("realized-beta", {"draws": 2000}).study(sample).estimates
    assert estimate.warnings == []
    for name, truth in LAW._asdict().items():
        posterior = estimate.diagnostics["posterior"][name]
        assert abs(posterior["mean"] - truth) < 2.5 * posterior["sd"]
        assert abs(posterior["mean"] - estimate.diagnostics["maximum_likelihood"][name]) < 0.5 * posterior["sd"]


def test_diagnostics_tell_slow_and_stuck_chains_from_good_ones():
    chains = np.random.default_rng(0).standard_normal((4, 20_000))
    assert convergence(chains) == pytest.approx((1, 80_000), rel=0.06)
    assert convergence(chains + np.array([[0], [0], [0], [1]]))[0] > 1.05
    assert convergence(signal.lfilter([1], [1, -0.9], chains))[1] == pytest.approx(80_000 / 19, rel=0.15)


def test_days_close_by_event_time_and_leave_out_the_night_and_the_gaps(tailcast):
    times = pd.DatetimeIndex(
        [
            day + pd.Timedelta(hours=10, minutes=5 * k)
            for day in pd.bdate_range("2024-01-01", periods=14)
            for k in range(12)
        ]
    )
    prices = pd.DataFrame(
        100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, (168, 2)), axis=0)), times, ["A", "M"]
    )
    prices.iloc[[137, 144], 0] = np.nan
    prices.rename_axis("date").to_csv("in.csv")
    tailcast(
        "backtest",
        "in.csv",
        "--out",
        "out",
        "--model",
        "realized-beta",
        "--set",
        "market=M",
        "--set",
        "warmup=10",
        "--no-report",
    )
    days = [np.log(day).diff()[1:] for _, day in prices.dropna().groupby(lambda time: time.date())]
    rows = read_csv(Path("out/forecasts.csv"))
    assert [row["as_of"] for row in rows] == [f"{day.index[-1].isoformat()}Z" for day in days[9:13]]
    assert [float(row["actual"]) for row in rows[:-1]] == pytest.approx(
        [batch_formula(d["M"].values, d["A"].values)[0] for d in days[10:13]]
    )


def second_half_errors(returns, name, market):
    periods_in_all = (
        len(library.forecast(returns[name], "realized-beta", data=returns, market=market, warmup=10, refit_every=9999))
        + 9
    )
    early = library.forecast(
        returns[name], "realized-beta", data=returns, market=market, warmup=1, parameters=LAW._asdict()
    )["actual"]
    frame = library.forecast(
        returns[name], "realized-beta", data=returns, market=market, warmup=periods_in_all // 2, refit_every=9999
    )[:-1]
    rivals = (frame["mean"], early.shift()[frame.index], early.expanding().mean().shift()[frame.index])
    return [((frame["actual"] - rival) ** 2).mean() for rival in rivals]


def test_monthly_industry_betas_beat_the_last_value_and_the_running_mean(data):
    returns = pd.read_csv(data("beta/french_daily_returns.csv"), index_col=0, parse_dates=True)
    for name in returns.columns[1:]:
        model, last, mean = second_half_errors(returns, name, "market")
        assert model < min(last, mean), name


def test_daily_betas_beat_the_last_value(data):
    returns = np.log(pd.read_csv(data("beta/intraday_5min_prices.csv"), index_col=0, parse_dates=True)).diff()[1:]
    for name in returns.columns[1:]:
        model, last, _ = second_half_errors(returns, name, "SPY")
        assert model < last, name
