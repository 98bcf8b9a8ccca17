"""The further forms of `tv-quantile` and `caviar`."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import tailcast
from tailcast.models.kinds.tv_quantile.spline import fit_spline

GENERATOR = np.random.default_rng(0)
NOISE = GENERATOR.normal(size=3000)


def check_loss(errors, level):
    return np.maximum(level * errors, (level - 1) * errors)


def last(values, horizon, **options):
    given = {"levels": [0.25], "transform": "none", "horizon": horizon, "details": True, "warmup": 100}
    return tailcast.forecast(values, "tv-quantile", **given, **options).iloc[-1]


def test_a_level_is_extended_by_its_own_model():
    values = 0.1 * np.arange(200) + NOISE[:200]
    assert last(values, 7, q=0.1)["q_0.25"] == last(values, 1, q=0.1)["q_0.25"]

    one, seven = (last(values, h, form="ar1", q=0.1, persistence=0.9) for h in (1, 7))
    mean = one["details.parameters.0.25.mean"]
    assert seven["q_0.25"] == pytest.approx(mean + 0.9**6 * (one["q_0.25"] - mean))
    assert seven["es_0.25"] + seven["q_0.25"] == pytest.approx(one["es_0.25"] + one["q_0.25"])

    end, slope = fit_spline(values, 0.25, 1e-5, False)[-1]
    assert last(values, 7, form="spline", q=1e-5)["q_0.25"] == pytest.approx(end + 7 * slope)
    assert slope == pytest.approx(0.1, abs=0.03)


def test_the_trend_with_two_variances_is_the_optimum_of_its_dual():
    y, level, q, slope_q = NOISE[:30].cumsum() + NOISE[30:60], 0.3, 0.2, 0.01
    path, slopes = fit_spline(y, level, q, False, slope_q).T
    shocks = np.diff(path) - slopes[:-1], np.diff(slopes)
    cost = check_loss(y - path, level).sum() + shocks[0] @ shocks[0] / (2 * q) + shocks[1] @ shocks[1] / (2 * slope_q)
    # Second differences of the path are an MA(1). Their multipliers, differenced twice, lie in [level - 1, level].
    twice, once = np.diff(np.eye(30), 2, axis=0), np.diff(np.eye(29), axis=0)
    covariance = q * once @ once.T + slope_q * np.eye(28)
    within = optimize.LinearConstraint(twice.T, level - 1, level)
    dual = optimize.minimize(
        lambda u: u @ covariance @ u / 2 - u @ twice @ y, np.zeros(28), constraints=within, tol=1e-12
    )
    assert cost == pytest.approx(-dual.fun, abs=1e-5)
    assert last(np.tile(y, 4), 1, form="trend", q=q, slope_q=slope_q)["q_0.25"] == pytest.approx(
        fit_spline(np.tile(y, 4), 0.25, q, False, slope_q)[-1].sum()
    )


def test_the_estimated_mean_of_an_ar1_satisfies_equation_11():
    values = np.sin(np.arange(400) / 30) + NOISE[:400]
    found = tailcast.fit(values, "tv-quantile", levels=[0.1], form="ar1", mean="estimated", q=0.05, persistence=0.9)
    path = found.paths["q_0.1"].to_numpy()
    expected = (0.1 * (path[0] + path[-1]) + 0.01 * path[1:-1].sum()) / (398 * 0.01 + 0.2)
    assert found.parameters[0.1]["mean"] == pytest.approx(expected, abs=1e-7)
    assert (values < path - 1e-7).sum() <= 40 <= (values < path + 1e-7).sum()


def test_a_kernel_quantile_minimises_its_weighted_loss():
    values = np.sin(np.arange(300) / 15) * 3 + NOISE[:300]
    path = tailcast.fit(values, "tv-quantile", levels=[0.25], form="kernel", bandwidth=17).paths["q_0.25"]
    for t, found in ((0, path[0]), (150, path[150]), (299, last(values, 1, form="kernel", bandwidth=17)["q_0.25"])):
        weights = (1 - ((np.arange(300) - t) / 17) ** 2).clip(0)
        assert found == values[(check_loss(values - values[:, None], 0.25) @ weights).argmin()]
    chosen = [
        tailcast.fit(y, "tv-quantile", levels=[0.4], form="kernel").parameters[0.4]["bandwidth"]
        for y in (values, NOISE[:300])
    ]
    assert chosen[0] < 20 < chosen[1]


def test_one_sided_tail_ratios_tell_the_tails_apart():
    levels, shape = [0.05, 0.25, 0.5, 0.75, 0.95], stats.gamma(3)
    values = shape.ppf(stats.norm.cdf(NOISE))
    found = tailcast.forecast(values, "tv-quantile", levels=levels, transform="none", details=True, q=1e-9).iloc[-1]
    q = shape.ppf(levels) - shape.median()
    assert [found["details.lower_tail_ratio"], found["details.upper_tail_ratio"]] == pytest.approx(
        [q[0] / q[1], q[4] / q[3]], 0.1
    )


def test_caviar_with_more_lags_and_a_predictor_recovers_a_simulation():
    x, scale, y = np.random.default_rng(1).exponential(size=3000), np.ones(3000), NOISE.copy()
    for t in range(2, 3000):
        scale[t] = 0.05 + 0.5 * scale[t - 1] + 0.05 * abs(y[t - 1]) + 0.3 * abs(y[t - 2]) + 0.3 * x[t - 1]
        y[t] = scale[t] * NOISE[t]
    given = {
        "levels": [0.1],
        "form": "symmetric-absolute",
        "data": pd.DataFrame({"x": x}),
        "predictors": ["x"],
        "lags": 2,
    }
    found, z = tailcast.fit(y, "caviar", **given), stats.norm.ppf(0.1)
    true = {"intercept": 0.05 * z, "persistence": 0.5, "size": 0.05 * z, "size_2": 0.3 * z, "slope_x": 0.3 * z}
    assert found.parameters[0.1] == pytest.approx(true, abs=0.12)
    losses = [
        check_loss(y - fit.paths["q_0.1"], 0.1).sum()
        for fit in (tailcast.fit(y, "caviar", quantile_lags=2, **given), found)
    ]
    assert losses[0] <= losses[1] + 1e-3 <= check_loss(y - z * scale, 0.1).sum()
    fixed = tailcast.forecast(y, "caviar", parameters=true, **given)
    np.testing.assert_allclose(fixed["q_0.1"][:-1], z * scale[250:])
