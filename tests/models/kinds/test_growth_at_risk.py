import json

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

from tailcast.models.bank import Batch
from tailcast.models.kinds import quantile_regression
from tailcast.models.kinds.skewed_sv.law import SvLaw, grid_likelihood, log_normal_cdf
from tailcast.models.kinds.skewed_sv.particles import particle_likelihood
from tailcast.models.kinds.skewed_sv.posterior import drive
from tailcast.models.numerics.compiled import kernel
from tailcast.models.numerics.draws import new_stream, normal
from tailcast.models.study import Sample
from tests.harness.banks import make_bank

TABLE_1 = {"location": [2.285, -0.686], "log_scale": [0.865, 0.242], "persistence": 0.108, "shape": [0.218, -0.29]}
TABLE_1 |= {"scale_variance": 0.092, "shape_variance": 0.02}
SYMMETRIC = {
    "location": [2.61, -1.04],
    "log_scale": [0.7, 0.23],
    "persistence": 0.19,
    "shape": [0, 0],
    "scale_variance": 0.16,
    "shape_variance": 0.0,
}
PAPER_PRIORS = {"location": [[2.69, 5], [-1, 0.5]], "log_scale": [[0, 5], [0, 5]], "shape": [[0, 0.5], [0, 0.5]]}


@pytest.fixture
def quarters(data):
    def read(name="us_gdp_nfci"):
        table = pd.read_csv(data(f"growth-at-risk/{name}.csv"), index_col=0, parse_dates=True)
        return table.set_axis(table.index.to_period("Q").astype(str))

    return read


@pytest.fixture
def expected(data):
    return json.loads(data("growth-at-risk/expected.json").read_text())


def posed(table, parameters):
    rows, law = np.asarray(table), SvLaw(*(float(parameters.get(name, 0)) for name in SvLaw._fields))
    slopes = np.array([parameters[name] for name in ("location", "log_scale", "shape")], float)
    return law, drive(rows[1:, 0].copy(), np.column_stack([np.ones(len(rows) - 1), rows[:-1, 1]]), slopes)


def forecasts(kind, options, table, **request):
    bank, rows = make_bank(kind, {"predictors": ["x"]} | options, **request), np.asarray(table)
    out = bank.advance(
        Batch(np.zeros(len(rows), np.int64), np.arange(len(rows)), rows[:, :1].copy(), rows[:, 1:].copy())
    )
    return out, dict(zip(bank.detail_names, out.details.T, strict=True))


def fit(kind, options, table, levels=(0.05,)):
    rows = np.asarray(table)
    sample = Sample(np.arange(len(rows)), rows[:, :1].copy(), rows[:, 1:].copy(), len(rows))
    return (
        make_bank(kind, {"predictors": list("xz"[: rows.shape[1] - 1])} | options, levels=levels)
        .study(sample)
        .estimates
    )


def simulate(size, p):
    generator = np.random.default_rng(0)
    x, h, rows = generator.standard_normal(size), p["log_scale"][0] / (1 - p["persistence"]), [(0.0, 0.0)]
    for now in x:
        before = [1, rows[-1][1]]
        h = np.dot(p["log_scale"], before) + p["persistence"] * h + generator.normal(0, p["scale_variance"] ** 0.5)
        shape = np.dot(p["shape"], before) + generator.normal(0, p["shape_variance"] ** 0.5)
        rows.append((stats.skewnorm.rvs(shape, np.dot(p["location"], before), np.exp(h), random_state=generator), now))
    return np.array(rows)


@kernel
def normals(count):
    stream = new_stream(1, 2)
    return np.array([normal(stream) for _ in range(count)])


def test_the_kernels_normal_draws_are_normal_far_into_the_tails():
    draws = normals(2_000_000)
    assert stats.kstest(draws, "norm").pvalue > 0.01
    assert (np.abs(draws) > 3.7).mean() == pytest.approx(2 * stats.norm.sf(3.7), rel=0.15)
    assert abs(np.corrcoef(draws[1:], draws[:-1])[0, 1]) < 0.003


@pytest.mark.parametrize("u", [3.0, -5.0, -10.0, -29.9, -30.1, -40.0, -100.0])
def test_the_log_normal_cdf(u):
    assert log_normal_cdf(u) == pytest.approx(special.log_ndtr(u), abs=1e-8)


@pytest.mark.parametrize(("parameters", "exact", "tolerance"), [(TABLE_1, -414.8466, 0.3), (SYMMETRIC, -415.8796, 0.4)])
def test_the_grid_and_both_filters_give_the_reference_likelihood(quarters, parameters, exact, tolerance):
    problem = posed(quarters(), parameters)
    assert grid_likelihood(*problem) == pytest.approx(exact, abs=0.001)
    for tempered in (False, True):
        assert particle_likelihood(*problem, np.empty(10_000), tempered, 0, 1) == pytest.approx(exact, abs=tolerance)


def test_through_2020_the_tempered_filter_beats_the_bootstrap_at_equal_cost(quarters):
    table = quarters("us_gdp_nfci_recent")
    problem = posed(table, TABLE_1)
    assert grid_likelihood(*problem) == pytest.approx(-547.4307, abs=0.002)
    # Five times the particles is more than the tempered filter's extra cost.
    tempered, bootstrap = (
        np.array([particle_likelihood(*problem, np.empty(size), size == 1000, seed, 1) for seed in range(12)])
        + 547.4307
        for size in (1000, 5000)
    )
    assert np.sqrt(np.mean(tempered**2)) < 0.35 < np.sqrt(np.mean(bootstrap**2)) / 3
    _, details = forecasts("skewed-sv", {"parameters": TABLE_1}, table)
    assert details["log_likelihood",][-1] == pytest.approx(-547.4307, abs=0.4)
    assert details["tempering_stages",][table.index.get_loc("2020Q2")] > 10
    assert np.nanmin(details["effective_sample_size",]) > 8000


def test_the_reference_forecasts(quarters, expected):
    table, options = quarters(), {"parameters": TABLE_1, "warmup": 1, "reference": {"mean": 2.69, "sd": 3.2}}
    levels = (0.05, 0.25, 0.5, 0.75, 0.95)
    out, details = forecasts("skewed-sv", options, table, levels=levels, horizons=(1, 2, 4))
    for quarter, figures in expected["one_step_forecasts"]["by_quarter"].items():
        t = table.index.get_loc(quarter) - 1
        found = dict(zip(("q05", "q50", "q95"), out.quantiles[t, 0, ::2], strict=True))
        found |= {
            "mean": out.mean[t, 0],
            "shortfall05": out.shortfall[t, 0, 0],
            "longrise05": details["outlook", "1", "longrise", "0.05"][t],
        }
        found |= {name: details["outlook", "1", name][t] for name in ("downside_entropy", "upside_entropy")}
        found |= {"pit": out.pit[t + 1, 0], "log_density": out.log_score[t + 1, 0]}
        assert found == pytest.approx({name: figures[name] for name in found}, abs=0.02)
    t, ahead = table.index.get_loc("2008Q4"), expected["multi_step_forecasts"]["by_horizon"]
    np.testing.assert_allclose(out.quantiles[t, :, 0], [ahead[h]["q05"] for h in "124"], atol=0.02)
    errors = table["gdp_growth"].to_numpy()[1:, None] - out.quantiles[:-1, 0]
    losses = [expected["in_sample_pinball"]["ssv"][str(level)]["pinball"] for level in levels]
    np.testing.assert_allclose((errors * (levels - (errors < 0) * 1.0)).mean(axis=0), losses, atol=0.005)


def test_a_scenario_moves_the_forecast_as_the_conditions_would_and_leaves_the_filter_alone():
    table, options = simulate(30, TABLE_1), {"parameters": TABLE_1, "warmup": 1, "particles": 500}
    tightened = table + np.outer(np.arange(31) == 30, [0, 1])
    expected, _ = forecasts("skewed-sv", options, tightened, horizons=(1, 3))
    for scenario in ({"shift": {"x": 1}}, {"path": {"x": [tightened[-1, 1]]}}):
        out, _ = forecasts("skewed-sv", options | scenario, table, horizons=(1, 3))
        np.testing.assert_allclose(out.quantiles[-1], expected.quantiles[-1])
    later, base = (
        forecasts("skewed-sv", options | given, table, horizons=(1, 3))[0] for given in ({"shift": {"x": [0, 1]}}, {})
    )
    assert later.quantiles[-1, 0, 0] == base.quantiles[-1, 0, 0]
    assert later.quantiles[-1, 1, 0] < base.quantiles[-1, 1, 0] - 1


@pytest.mark.parametrize("model", ["ssv", "sv"])
def test_the_posterior_and_marginal_density_under_the_papers_priors(quarters, expected, model):
    priors = PAPER_PRIORS | ({"location": [[2.69, 5], [0, 5]]} if model == "sv" else {})
    (found,) = fit(
        "skewed-sv", {"priors": priors, "symmetric": model == "sv", "draws": 8000, "particles": 200}, quarters()
    )
    p, reference = found.parameters, expected["posterior"][model]
    values = (*p["location"], *p["log_scale"], p["persistence"], p["scale_variance"], *p["shape"])
    for name, value in zip(("g0", "g1", "d10", "d11", "b", "q1", "d20", "d21"), values, strict=True):
        assert value == pytest.approx(reference["mean"].get(name, 0), abs=reference["sd"].get(name, 0) / 2), name
    assert found.diagnostics["log_marginal_density"] == pytest.approx(reference["log_marginal_density"], abs=0.3)
    assert 0.15 < found.diagnostics["acceptance"] < 0.35


def test_the_particle_and_grid_samplers_agree_and_recover_the_truth():
    truth = TABLE_1 | {"shape": [0, 0], "shape_variance": 0.0, "persistence": 0.4, "scale_variance": 0.1}
    options = {"symmetric": True, "draws": 3000, "particles": 100, "filter": "bootstrap"}
    grid, particle = (
        fit("skewed-sv", options | {"likelihood": name}, simulate(120, truth))[0].diagnostics
        for name in ("grid", "particles")
    )
    for name, true in zip(grid["posterior"], (*truth["location"], *truth["log_scale"], 0.4, 0.1), strict=True):
        one, other = grid["posterior"][name], particle["posterior"][name]
        assert abs(one["mean"] - other["mean"]) < 0.4 * one["sd"], name
        assert abs(one["mean"] - true) < 2.6 * one["sd"], name
    assert particle["log_marginal_density"] == pytest.approx(grid["log_marginal_density"], abs=0.3)


def test_the_daemons_fit_recovers_a_skewed_model():
    truth = TABLE_1 | {"shape": [1.5, -1.5], "shape_variance": 0.1}
    _, details = forecasts("skewed-sv", {"warmup": 2000, "window": 2000, "particles": 100}, simulate(1999, truth))
    for group, tolerance in (("location", 0.25), ("shape", 0.35)):
        assert [details["parameters", group, name][-1] for name in ("intercept", "x")] == pytest.approx(
            truth[group], abs=tolerance
        )


@pytest.mark.parametrize("predictors", ["nfci", "nfci_and_growth"])
def test_the_reference_quantile_regressions(quarters, expected, predictors):
    table, reference = quarters(), expected["quantile_regression"][predictors]
    table = table if predictors == "nfci" else table.assign(again=table["gdp_growth"])
    for found, figures in zip(
        fit("quantile-regression", {}, table, tuple(map(float, reference))), reference.values(), strict=True
    ):
        assert [found.parameters["intercept"], *found.parameters["slopes"].values()] == pytest.approx(
            figures["coefficients"], abs=0.01
        )
        assert found.objective / 174 == pytest.approx(figures["pinball"], abs=0.0005)


def test_the_skew_t_passes_near_the_regressions_and_its_outputs_are_its_own():
    table, levels = simulate(200, TABLE_1), quantile_regression._ANCHORS
    out, details = forecasts("quantile-regression", {"warmup": 201}, table, levels=levels)
    regressions = [
        e.parameters["intercept"] + e.parameters["slopes"]["x"] * table[-1, 1]
        for e in fit("quantile-regression", {}, table, levels)
    ]
    np.testing.assert_allclose(out.quantiles[-1, 0], regressions, atol=0.15)
    location, scale, shape, dof = (details["skew_t", name][-1] for name in ("location", "scale", "shape", "dof"))

    def integral(upper, power=0):
        def density(y):
            z = (y - location) / scale
            return (
                y**power
                * 2
                / scale
                * stats.t.pdf(z, dof)
                * stats.t.cdf(shape * z * np.sqrt((dof + 1) / (dof + z * z)), dof + 1)
            )

        return integrate.quad(density, -np.inf, upper)[0]

    assert integral(out.quantiles[-1, 0, 0]) == pytest.approx(0.05, abs=1e-4)
    assert integral(out.quantiles[-1, 0, 0], 1) / 0.05 == pytest.approx(out.shortfall[-1, 0, 0], abs=0.01)
    assert integral(0) == pytest.approx(details["outlook", "1", "probability_negative"][-1], abs=1e-4)
