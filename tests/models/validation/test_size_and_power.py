"""Each test rejects a right forecast about as often as it says, and a wrong one nearly always."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from tailcast import validation as v

RUNS, LEVEL = 300, 0.05
Z, DEPTH = stats.norm.ppf(LEVEL), -stats.norm.pdf(stats.norm.ppf(LEVEL)) / LEVEL
# With 300 runs, a true size of 5% falls in this range 99.9% of the time.
NOMINAL = (0.01, 0.095)


def of_quantile(test):
    return lambda y, sd, h: test(y, Z * sd, LEVEL, horizon=h)


TESTS = {
    "kupiec": of_quantile(v.kupiec),
    "independence": of_quantile(v.independence),
    "christoffersen": of_quantile(v.christoffersen),
    "dynamic_quantile": of_quantile(v.dynamic_quantile),
    "acerbi_szekely": lambda y, sd, h: v.acerbi_szekely(y, Z * sd, DEPTH * sd, LEVEL, horizon=h),
    "berkowitz": lambda y, sd, h: v.berkowitz(stats.norm._cdf(y / sd), horizon=h),
    "berkowitz_tail": lambda y, sd, h: v.berkowitz_tail(stats.norm._cdf(y / sd), LEVEL, horizon=h),
}


@cache
def shocks(steps):
    return np.random.default_rng(steps).normal(size=(RUNS, steps))


def cycle(steps, size):
    return np.exp(size * np.sin(np.arange(steps) / 25))


def rejected(results):
    return np.mean([result.p_value is not None and result.p_value < 0.05 for result in results])


def overlapping(steps, horizon):
    return np.lib.stride_tricks.sliding_window_view(shocks(steps + horizon - 1), horizon, axis=1).sum(axis=2)


@pytest.mark.parametrize("name", TESTS)
def test_a_right_forecast_is_rejected_one_time_in_twenty(name):
    sd = cycle(2500, 0.5)
    assert NOMINAL[0] < rejected(TESTS[name](sd * z, sd, 1) for z in shocks(2500)) < NOMINAL[1]


@pytest.mark.parametrize("name", [name for name in TESTS if name != "independence"])
def test_a_scale_that_is_a_fifth_too_small_is_found(name):
    assert rejected(TESTS[name](z, np.full(1000, 0.8), 1) for z in shocks(1000)[:60]) > 0.9


@pytest.mark.parametrize("name", ["independence", "christoffersen", "dynamic_quantile"])
def test_a_forecast_that_ignores_volatility_is_found_though_its_breach_rate_is_right(name):
    outcomes = shocks(4000)[:60] * cycle(4000, 1.0)
    flat = np.full(4000, np.quantile(outcomes, LEVEL) / Z)
    assert rejected(TESTS[name](y, flat, 1) for y in outcomes) > 0.9
    assert rejected(TESTS["kupiec"](y, flat, 1) for y in outcomes) < NOMINAL[1]


@pytest.mark.parametrize("name", ["acerbi_szekely", "berkowitz_tail"])
def test_losses_beyond_a_right_quantile_that_are_too_deep_are_found(name):
    outcomes = np.where(shocks(2500) < Z, Z + 3 * (shocks(2500) - Z), shocks(2500))[:60]
    assert rejected(TESTS[name](y, np.ones(2500), 1) for y in outcomes) > 0.9


@pytest.mark.parametrize("name", TESTS)
def test_overlapping_outcomes_are_not_taken_for_a_fault(name):
    outcomes, sd = overlapping(4000, 5)[:120], np.full(4000, 5**0.5)
    assert rejected(TESTS[name](y, sd, 5) for y in outcomes) < 0.12  # the range of NOMINAL, for 120 runs
    assert rejected(TESTS[name](y, sd, 1) for y in outcomes) > 0.12
    if name != "independence":
        assert rejected(TESTS[name](y, 0.75 * sd, 5) for y in outcomes[:30]) > 0.9


@pytest.mark.parametrize("horizon", [1, 10])
def test_diebold_mariano_has_its_size_and_its_power(horizon):
    losses = overlapping(1000, horizon)
    assert NOMINAL[0] < rejected(v.diebold_mariano(x, 0, horizon=horizon) for x in losses) < NOMINAL[1]
    assert rejected(v.diebold_mariano(x + 0.12 * horizon, 0, horizon=horizon) for x in losses) > 0.9


def test_the_confidence_set_keeps_equal_models_and_drops_a_worse_one():
    sets = [
        v.model_confidence_set({"a": a, "b": b, "worse": c + 1.5}, horizon=5, replications=300).included
        for a, b, c in overlapping(1000, 5).reshape(-1, 3, 1000)
    ]
    assert np.mean([found == ["a", "b"] for found in sets]) > 0.8
    assert not any("worse" in found for found in sets)
