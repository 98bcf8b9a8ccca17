import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from arch.bootstrap import MCS
from arch.covariance.kernel import Bartlett
from scipy import integrate, optimize, stats

from tailcast import validation as v
from tailcast.models.numerics.quantile_function import WIDE_GRID, knots_at, moments
from tailcast.models.validation.running import RunningScores, Scored

RANDOM = np.random.default_rng(3).normal(size=(4, 1500))
OF_QUANTILE = (v.kupiec, v.independence, v.christoffersen, v.dynamic_quantile)


def with_breaches(count, size):
    """Outcomes against a quantile of -1."""
    outcomes = np.zeros(size)
    outcomes[np.linspace(0, size - 1, count).astype(int)] = -2
    return outcomes


@pytest.mark.parametrize(("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")])
def test_the_traffic_light_has_basels_zones_and_looks_at_the_last_250(count, zone):
    outcomes = np.append(np.full(40, -2.0), with_breaches(count, 250))
    assert v.traffic_light(outcomes, -1) == (zone, count, 250)


def test_kupiecs_statistic_accepts_the_published_range_for_1000_days_at_one_percent():
    accepted = [n for n in range(40) if v.kupiec(with_breaches(n, 1000), -1, 0.01).statistic < 3.841]
    assert accepted == list(range(5, 17))


def test_a_year_without_a_breach_has_its_binomial_p_value():
    expected = 0.99**250 + stats.binom.sf(6, 250, 0.01)
    assert v.kupiec(np.zeros(250), -1, 0.01).p_value == pytest.approx(expected)


def test_exact_p_values_are_those_of_counting_every_sequence():
    size, chance = 11, 0.4
    sequences = np.array(list(itertools.product([0.0, 1.0], repeat=size)))
    counts = sequences.sum(axis=1)
    probabilities = chance**counts * (1 - chance) ** (size - counts)
    for test in (v.kupiec, v.christoffersen):
        statistics, p_values = np.array([test(-hits, -0.5, chance)[:2] for hits in sequences]).T
        assert p_values == pytest.approx((statistics >= statistics[:, None] - 1e-9) @ probabilities)
    statistics, p_values = np.array([v.independence(-hits, -0.5, chance)[:2] for hits in sequences[counts == 6]]).T
    assert p_values == pytest.approx((statistics >= statistics[:, None] - 1e-9).mean(axis=1))


def test_a_loss_given_in_place_of_a_signed_number_gets_a_warning_with_the_cure():
    with pytest.warns(UserWarning, match="column `es`.*minus"):
        assert np.isnan(v.fissler_ziegel_loss(RANDOM[0], -2.33, 2.67, 0.01)).all()
    for test in (v.kupiec, v.pinball_loss, v.traffic_light):
        with pytest.warns(UserWarning, match="value at risk.*minus"):
            test(RANDOM[0], 2.33, 0.01)
        with pytest.warns(UserWarning, match="its level is 0.01"):
            test(RANDOM[0], -2.33, 0.99)


def test_independence_is_the_g_test_of_the_table_of_transitions():
    hits = RANDOM[0] + np.roll(RANDOM[0], 1) < -2
    table = pd.crosstab(hits[:-1], hits[1:])
    expected = stats.chi2_contingency(table, correction=False, lambda_="log-likelihood")
    found = v.independence(-1.0 * hits, -0.5, 0.05)
    assert found.statistic == pytest.approx(expected.statistic)
    both = v.christoffersen(-1.0 * hits, -0.5, 0.05).statistic
    assert both == pytest.approx(found.statistic + v.kupiec(-1.0 * hits, -0.5, 0.05).statistic)


def test_the_dynamic_quantile_statistic_is_the_regressions_explained_sum_of_squares():
    quantile = -1.6 + 0.2 * RANDOM[1]
    hits = pd.Series(RANDOM[0] < quantile) - 0.05
    regressors = pd.concat([pd.Series(quantile), *(hits.shift(k) for k in range(1, 5))], axis=1)[4:]
    fitted = sm.OLS(hits[4:], sm.add_constant(regressors)).fit().fittedvalues
    statistic = (fitted**2).sum() / (0.05 * 0.95)
    assert v.dynamic_quantile(RANDOM[0], quantile, 0.05).statistic == pytest.approx(statistic)


def test_an_upper_level_mirrors_a_lower_one():
    for test in OF_QUANTILE:
        assert test(-RANDOM[0], 1.5, 0.95)[:2] == pytest.approx(test(RANDOM[0], -1.5, 0.05)[:2])
    pit = stats.norm.cdf(RANDOM[0])
    assert v.berkowitz_tail(1 - pit, 0.95)[:2] == pytest.approx(v.berkowitz_tail(pit, 0.05)[:2])


def test_acerbi_szekely_has_the_papers_five_percent_threshold():
    # Z2 = -0.70, for 250 days at 2.5%.
    outcomes = with_breaches(10, 250) * (1.7 * 6.25 * 2.338 / 20)
    found = v.acerbi_szekely(outcomes, -1.96, -2.338, 0.025)
    assert found.statistic == pytest.approx(-0.7)
    assert found.p_value == pytest.approx(0.05, abs=0.015)


def test_berkowitz_statistics_are_those_of_a_general_optimiser():
    z = 0.1 + 1.1 * RANDOM[0]
    fitted = sm.OLS(z[1:], sm.add_constant(z[:-1])).fit()
    assert v.berkowitz(stats.norm.cdf(z)).statistic == pytest.approx(2 * (fitted.llf - stats.norm.logpdf(z[1:]).sum()))
    edge = stats.norm.ppf(0.05)

    def loss(x):
        return -np.where(z < edge, stats.norm.logpdf(z, *x), stats.norm.logsf(edge, *x)).sum()

    best = optimize.minimize(loss, [0, 1], method="Nelder-Mead", options={"fatol": 1e-10, "xatol": 1e-8})
    assert v.berkowitz_tail(stats.norm.cdf(z), 0.05).statistic == pytest.approx(2 * (loss([0, 1]) - best.fun))


def test_diebold_mariano_uses_archs_long_run_variance():
    difference = 0.05 + RANDOM[0] + 0.5 * np.roll(RANDOM[0], 1)
    variance = Bartlett(difference, bandwidth=7).cov.long_run.item()
    expected = difference.mean() / np.sqrt(variance / (len(difference) - 1))
    assert v.diebold_mariano(difference + RANDOM[1], RANDOM[1], lags=7).statistic == pytest.approx(expected)


def test_the_confidence_set_has_archs_p_values():
    losses = pd.DataFrame(RANDOM.T + np.array([0, 0.03, 0.07, 0.2]), columns=list("abcd"))
    peer = MCS(losses, size=0.1, reps=4000, bootstrap="circular", seed=1)
    peer.compute()
    found = v.model_confidence_set(losses, replications=4000)
    assert found.included == sorted(peer.included)
    assert found.p_values == pytest.approx(peer.pvalues["Pvalue"].to_dict(), abs=0.03)


def test_models_with_the_same_losses_are_equal():
    assert v.diebold_mariano(RANDOM[0], RANDOM[0]).p_value == 1
    assert v.model_confidence_set({"a": RANDOM[0], "b": RANDOM[0], "c": RANDOM[0] + 1}).included == ["a", "b"]


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("size", [0, 1, 3, 30, 1000])
@pytest.mark.parametrize("outcome", [0.0, -2.0], ids=["no breach", "all breaches"])
def test_extreme_samples_give_a_number_or_too_few_to_tell(outcome, size, horizon):
    y, pit = np.full(size, outcome), np.full(size, 0.0 if outcome else 0.5)
    results = [test(y, -1, 0.05, horizon=horizon) for test in OF_QUANTILE] + [
        v.acerbi_szekely(y, -1, -1.5, 0.05, horizon=horizon),
        v.berkowitz(pit, horizon=horizon),
        v.berkowitz_tail(pit, 0.05, horizon=horizon),
        v.diebold_mariano(y, 1, horizon=horizon),
    ]
    for result in results:
        assert result == (None, None, "too few to tell") or (np.isfinite(result.statistic) and 0 <= result.p_value <= 1)
    if size < 3:
        assert {result.note for result in results} == {"too few to tell"} == {v.traffic_light(y, -1).zone}
    if size == 1000:
        assert results[0].p_value < 0.05


def test_a_normal_forecast_is_scored_exactly_from_two_quantiles():
    y, levels = np.array([-9.0, -1.0, 0.3, 2.0, 5.0]), [0.2, 0.9]
    z, quantiles = (y - 1) / 2, stats.norm.ppf(levels, 1, 2)
    closed_form = 2 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert v.crps(y, quantiles, levels) == pytest.approx(closed_form)
    assert v.pit(y, quantiles, levels) == pytest.approx(stats.norm.cdf(z))
    assert v.log_score(y, quantiles, levels) == pytest.approx(stats.norm.logpdf(y, 1, 2))


@pytest.mark.parametrize("y", [-30.0, -4.0, -0.7, 0.0, 2.5])
def test_the_wide_grid_describes_a_fat_tail(y):
    law = stats.t(5)
    quantiles = law.ppf(WIDE_GRID)
    exact = (
        integrate.quad(lambda x: law.cdf(x) ** 2, -np.inf, y)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, y, np.inf)[0]
    )
    assert v.crps([y], quantiles, WIDE_GRID)[0] == pytest.approx(exact, rel=0.01)
    assert v.pit([y], quantiles, WIDE_GRID)[0] == pytest.approx(law.cdf(y), abs=0.003)
    assert v.log_score([y], quantiles, WIDE_GRID)[0] == pytest.approx(law.logpdf(y), rel=0.1)
    assert moments(knots_at(np.array(WIDE_GRID)), quantiles) == pytest.approx((0, law.std()), abs=0.02)


def test_a_certain_forecast_has_the_absolute_error_as_its_crps():
    assert v.crps([3, 1, 0], [1, 1, 1], [0.1, 0.5, 0.9]) == pytest.approx([2, 0, 1])
    assert v.pit([3, 1, 0], [1, 1, 1], [0.1, 0.5, 0.9]).tolist() == [1, 0.5, 0]


def test_the_true_quantile_and_shortfall_have_the_lowest_losses():
    y = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    truth = (stats.norm.ppf(0.05), -stats.norm.pdf(stats.norm.ppf(0.05)) / 0.05)
    joint = optimize.minimize(lambda x: v.fissler_ziegel_loss(y, *x, 0.05).mean(), [-1, -3], method="Nelder-Mead")
    assert joint.x == pytest.approx(truth, abs=0.005)
    assert v.pinball_loss([-3, 1], -2, 0.05) == pytest.approx([0.95, 0.15])


@pytest.mark.parametrize("horizon", [1, 3])
def test_running_scores_are_those_of_the_whole_sample(horizon):
    y, quantiles, scores = RANDOM[0].copy(), np.tile([-1.2, 1.5], (1500, 1)), RunningScores((0.05, 0.95), horizon)
    y[7] = np.nan
    scores.resize(2)
    scored = Scored(np.arange(1500), y, np.zeros(1500), quantiles, quantiles - 1, RANDOM[1], RANDOM[2])
    for rows in (slice(700), slice(700, None)):
        scores.add(np.ones(1500, np.int64)[rows], np.ones(1500, bool)[rows], Scored(*(x[rows] for x in scored)))
    found = scores.summary(1)
    assert (found["outcomes"], found["mspe"]) == (1499, pytest.approx(np.nanmean(y**2)))
    assert found["levels"]["0.05"]["fz_loss"] == pytest.approx(np.nanmean(v.fissler_ziegel_loss(y, -1.2, -2.2, 0.05)))
    for level, quantile in ((0.05, -1.2), (0.95, 1.5)):
        assert (
            found["levels"][str(level)]["traffic_light"]
            == v.traffic_light(y, quantile, level, horizon=horizon)._asdict()
        )
    assert scores.summary(0)["levels"]["0.05"]["pinball_loss"] is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: v.kupiec([1, 2], [1, 2, 3], 0.01), "lengths should be equal"),
        (lambda: v.kupiec([1, 2], -1, 99), "0.01 for 99% VaR"),
        (lambda: v.kupiec([1, np.inf], -1, 0.01), "actual should be one series of finite"),
        (lambda: v.kupiec([1, 2], -1, 0.01, horizon=0), "horizon should be"),
        (lambda: v.kupiec(pd.Series([1, 2]), pd.Series([1, 2], [1, 2]), 0.01), "same index"),
        (lambda: v.acerbi_szekely([1, 2], 2.0, 2.5, 0.01), "minus the expected loss"),
        (lambda: v.berkowitz([0.5, 50]), "probabilities"),
        (lambda: v.crps([1], [2, 1], [0.1, 0.9]), "rise with their level"),
    ],
)
def test_a_wrong_call_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
