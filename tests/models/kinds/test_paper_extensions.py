"""Longer horizons of `ssp-kf`, the estimated fractional order, and the fuller outputs of the state space kinds."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special, stats

import tailcast
from tailcast.models.numerics.long_memory import estimated_order
from tailcast.streamer.engine.features import DerivedFeature
from tailcast.streamer.engine.settings import Feature
from tests.harness.banks import cut, make_bank, make_batch, study


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def ar1(shocks, persistence):
    return signal.lfilter([1], [1, -persistence], shocks)


@pytest.mark.parametrize("transform", ["none", "return"])
def test_ssp_kf_four_steps_ahead_has_the_true_mean_and_spread(transform):
    x = ar1(noise(4000), 0.8)
    y = np.append(0, x[:-1]) + noise(4000, seed=1)
    given = {"data": pd.DataFrame({"x": x}), "predictors": ["x"], "transform": transform, "levels": [0.05]}
    found = tailcast.forecast(y, "ssp-kf", horizon=4, **given).loc[1000:].dropna()
    responses = 0.8 ** np.arange(4) if transform == "none" else np.cumsum(0.8 ** np.arange(4))
    sd = (responses[:3] @ responses[:3] + (1 if transform == "none" else 4)) ** 0.5
    assert np.polyfit(x[found.index], found["mean"], 1)[0] == pytest.approx(responses[3], rel=0.12)
    assert found["sd"].mean() == pytest.approx(sd, rel=0.06)
    assert (found["actual"] < found["q_0.05"]).mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("order", [0.0, 0.3, 0.7, 1.0])
def test_the_fractional_order_of_a_simulation_is_found(order):
    weights = special.binom(-order, np.arange(600)) * (-1.0) ** np.arange(600) if order < 1 else np.ones(600)
    found = [estimated_order(50 + np.convolve(noise(600, seed=seed), weights)[:600]) for seed in range(20)]
    assert np.mean(found) == pytest.approx(order, abs=0.04)


def test_an_estimated_order_uses_only_the_past():
    values, slot = ar1(noise(130), 0.9), np.zeros(130, np.int64)

    def derived(order):
        feature = DerivedFeature(Feature(field="x", transform="fractional-difference", order=order))
        feature.resize(1)
        return feature.derive(slot, np.arange(130), values)

    found = derived("estimated")
    assert np.isnan(found[:47]).all()
    np.testing.assert_array_equal(found[95:], derived(estimated_order(values[:96]))[95:])


SV = {
    "location": [0.0],
    "log_scale": [0.0],
    "shape": [-0.2],
    "persistence": 0.5,
    "scale_variance": 0.05,
    "shape_variance": 0.3,
}


def skewed_path(steps, memory, particles=1, seed=0):
    h, a = (
        ar1(mean + variance**0.5 * noise(particles, steps, seed=seed + k), b)
        for k, (mean, variance, b) in enumerate([(0, 0.05, 0.5), (-0.2, 0.3, memory)])
    )
    return np.exp(h) * stats.skewnorm.rvs(a, random_state=seed)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_filtered_states_and_the_likelihood_are_those_of_a_plain_particle_filter(memory):
    y, generator = skewed_path(80, memory)[0], np.random.default_rng(1)
    h, a = generator.normal(
        [[0], [-0.2 / (1 - memory)]], [[(0.05 / 0.75) ** 0.5], [(0.3 / (1 - memory**2)) ** 0.5]], (2, 40_000)
    )
    likelihood, bands = 0.0, []
    for value in y[1:]:
        h, a = generator.normal(0.5 * h, 0.05**0.5), generator.normal(memory * a - 0.2, 0.3**0.5)
        weights = 2 * stats.norm.pdf(value, 0, np.exp(h)) * special.ndtr(a * value / np.exp(h))
        likelihood += np.log(weights.mean())
        kept = generator.choice(len(h), len(h), p=weights / weights.sum())
        h, a = h[kept], a[kept]
        bands.append(np.quantile([np.exp(h), a], [0.05, 0.16, 0.5, 0.84, 0.95], axis=1).T.ravel())
    given = {
        "parameters": SV | ({"shape_persistence": memory} if memory else {}),
        "persistent_shape": bool(memory),
        "transform": "none",
    }
    fitted, live = tailcast.fit(y, "skewed-sv", **given), tailcast.forecast(y, "skewed-sv", details=True, **given)
    np.testing.assert_allclose(fitted.paths.filter(regex="^(scale|shape)_")[1:], bands, atol=0.15)
    assert np.abs(live.filter(like="filtered").to_numpy() - bands[38:]).mean() < 0.03
    assert -study("skewed-sv", {k: v for k, v in given.items() if k != "transform"}, y).estimates[
        0
    ].objective == pytest.approx(likelihood, abs=0.15)


def test_an_equation_has_only_its_own_predictors_and_the_posterior_is_plotted():
    x = pd.DataFrame(noise(200, 2), columns=["a", "b"])
    y = 2 * x["a"].shift().fillna(0) + np.exp(0.5 * x["b"].shift().fillna(0)) * noise(200, seed=3)
    options = {"predictors": ["a", "b"], "equations": {"location": ["a"], "log_scale": ["b"], "shape": []}}
    found = tailcast.fit(y, "skewed-sv", data=x, transform="none", draws=1500, particles=200, **options)
    slopes = [found.parameters[group][1:] for group in ("location", "log_scale", "shape")]
    np.testing.assert_allclose(slopes, [[2, 0], [0, 0.5], [0, 0]], rtol=0.25)
    sets = found.diagnostics["posterior"]["location.a"]
    assert sets["q_0.84"] - sets["q_0.16"] == pytest.approx(2 * sets["sd"], rel=0.15)
    assert sets["q_0.05"] < sets["q_0.16"] < sets["median"] < sets["q_0.84"] < sets["q_0.95"]
    assert "Posterior of location.a" in [chart.title for chart in found._fitted.study.charts]


def test_a_score_driven_fit_has_the_errors_of_least_squares_when_nothing_moves():
    still = dict.fromkeys(("gain_mean", "gain_lags", "gain_volatility"), 0.0)
    found = tailcast.fit(10 + 3 * ar1(noise(1000), 0.6), "tvp-ar", lags=1, transform="none", parameters=still)
    expected = {"mean": 3 / 0.4 / 1000**0.5, "partial_1": (0.64 / 1000) ** 0.5, "sd": 3 / 2000**0.5}
    assert {name: found.standard_errors[name] for name in expected} == pytest.approx(expected, rel=0.12)
    width = found.paths["partial_1_0.84"] - found.paths["partial_1_0.16"]
    assert width.iloc[-1] == pytest.approx(2 * found.standard_errors["partial_1"], rel=0.2)
    assert found.aic == pytest.approx(6 - 2 * found.log_likelihood)


def test_the_whole_law_of_motion_is_recovered():
    y, away = noise(3000), 0.0
    for t, z in enumerate(y.copy()):
        y[t], away = np.exp(away) * z, 0.85 * away + 0.15 * (z * z - 1) / 2
    still = {"gain_mean": 0.0, "gain_lags": 0.0, "memory_mean": 1.0, "memory_lags": 1.0}
    found = tailcast.fit(y, "tvp-ar", lags=1, transform="none", law_of_motion="whole", parameters=still).parameters
    assert [found["memory_volatility"], found["gain_volatility"]] == pytest.approx([0.85, 0.15], abs=0.05)


def test_a_tight_restriction_holds_the_moving_parameters_to_it():
    given = {"noise_sd": 1.0, "level_sd": 1.0, "gain": 0.2}
    restriction = {"weights": {"noise_sd": 1, "level_sd": -1}, "value": np.log(3), "sd": 0.001}
    y = noise(200).cumsum() + noise(200, seed=1)
    paths = tailcast.fit(y, "local-level", transform="none", parameters=given, restrictions=[restriction]).paths
    np.testing.assert_allclose((paths["noise_sd"] / paths["level_sd"])[60:], 3, rtol=1e-3)


def test_several_monthly_indicators_sharpen_the_nowcast():
    factor = ar1(noise(450), 0.7)
    table = pd.DataFrame({"a": factor + 2 * noise(450, seed=1), "b": -3 * factor + noise(450, seed=2)})
    whole = np.convolve(factor, [1, 2, 3, 2, 1])[:450] / 3 + 0.3 * noise(450, seed=3)
    table["gdp"] = np.where(np.arange(450) % 3 == 2, whole, np.nan)
    still = {"transform": "none", "parameters": {"gain_structure": 0.0, "gain_volatility": 0.0}}
    one, both = (tailcast.fit(table[names], "mixed-frequency", **still) for names in (["a", "gdp"], ["a", "b", "gdp"]))
    assert both.parameters["b_monthly_loading"] / both.parameters["loading"] == pytest.approx(-3, rel=0.1)
    errors = [np.std(fit.paths["nowcast"][1::3].to_numpy() - whole[2::3]) for fit in (one, both)]
    assert errors[1] < 0.6 * errors[0]


def test_correlated_disturbances_are_recovered():
    shock = noise(2500)
    factor = ar1(shock, 0.8)
    table = pd.DataFrame(
        {"a": factor + 0.6 * shock + 0.8 * noise(2500, seed=1)}
        | {n: factor + noise(2500, seed=k) for k, n in ((2, "b"), (3, "c"))}
    )
    found = tailcast.fit(
        table, "factor", transform="none", correlated=True, moving=["noise_sd"], parameters={"gain_noise_sd": 0.0}
    )
    assert [found.parameters[f"{name}_correlation"] for name in "abc"] == pytest.approx([0.6, 0, 0], abs=0.15)


def test_the_term_structure_is_the_models_own_forecast():
    bank = make_bank("present-value", {"warmup": 40, "parameters": {"return_persistence": 0.9}}, horizons=(1, 5))
    out = bank.advance(
        make_batch(bank, np.column_stack([0.02 + 0.05 * noise(60), 3 + ar1(0.1 * noise(60, seed=1), 0.9)]))
    )
    details = dict(zip(bank.detail_names, out.details[-1], strict=True))
    assert [details["expected_growth_by_year", years] for years in "15"] == pytest.approx(out.mean[-1, :2])
    long_run = details["parameters", "long_run_return"]
    assert details["expected_return_by_year", "10"] == pytest.approx(
        long_run + 0.9**9 * (details["expected_return",] - long_run)
    )


def test_the_latent_beta_is_forecast_at_every_horizon_and_its_fit_has_the_asked_bands():
    law = {"intercept": 0.2, "persistence": 0.8, "shock_variance": 0.01}
    bank, values = make_bank("realized-beta", {"parameters": law}, levels=(0.1,), horizons=(1, 6)), 1 + 0.3 * noise(80)
    details = dict(
        zip(bank.detail_names, bank.advance(cut(make_batch(bank, values), slice(None))).details[-1], strict=True)
    )
    mean = 1 + 0.8**6 * (details["filtered",] - 1)
    sd = (0.8**12 * details["filtered_sd",] ** 2 + 0.01 * (1 - 0.8**12) / 0.36) ** 0.5
    assert details["latent", "6", "quantiles", "0.1"] == pytest.approx(stats.norm.ppf(0.1, mean, sd))

    charts = {
        chart.title: chart for chart in study("realized-beta", {"draws": 400}, values, levels=(0.01, 0.99)).charts
    }
    bands = next(iter(charts.values())).lines
    assert list(bands) == ["beta_0.01", "beta_0.05", "beta", "beta_0.95", "beta_0.99"]
    assert (np.diff(list(bands.values()), axis=0) > 0).all()
    chains = np.array(list(charts["Draws of persistence"].lines.values()))
    centred = chains - chains.mean()
    first_lag = (centred[:, 1:] * centred[:, :-1]).sum() / (centred**2).sum()
    assert charts["Autocorrelation of the draws"].lines["persistence"][1] == pytest.approx(first_lag)
