"""An optimum need not be unique, so a point is checked by its cost: forcing the path through it costs nothing."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcast.models.kinds.tv_quantile.options import TvQuantileOptions
from tailcast.models.kinds.tv_quantile.polyline import QuantileLaw, new_curve, one_step_forecasts
from tailcast.models.kinds.tv_quantile.smoother import smooth
from tailcast.models.kinds.tv_quantile.spline import fit_spline, held_out_path
from tailcast.models.kinds.tv_quantile.tuning import cross_validation_loss
from tailcast.models.registry import parse_options
from tests.harness.banks import run, study
from tests.harness.brute_force import cost, solve
from tests.harness.series import returns


@st.composite
def samples(draw):
    generator, size = np.random.default_rng(draw(st.integers(0, 10_000))), draw(st.integers(6, 40))
    values = generator.standard_t(4, size)
    values[draw(st.integers(0, size)) :] += draw(st.sampled_from([0, -15, 10]))
    values = values.round(draw(st.sampled_from([0, 1, 12])))
    values[draw(st.lists(st.integers(0, size - 1), max_size=6))] = 0.0
    values[draw(st.lists(st.integers(1, size - 1), max_size=2))] = np.nan
    return values


PROBLEMS = st.fixed_dictionaries(
    {
        "level": st.sampled_from([0.01, 0.1, 0.25, 0.5, 0.9]),
        "q": st.sampled_from([1e-3, 0.05, 1.0, 20.0]),
        "persistence": st.sampled_from([1.0, 1.0, 0.98, 0.3]),
        "mean": st.sampled_from([0.0, -1.5]),
        "expectile": st.booleans(),
    }
)


def assert_optimal_at(t, value, values, **problem):
    assert solve(values, pinned=(t, value), **problem)[1] == pytest.approx(
        solve(values, **problem)[1], abs=2e-8, rel=1e-9
    )


def without(values, t):
    return np.where(np.arange(len(values)) == t, np.nan, values)


@given(samples(), PROBLEMS, st.data())
def test_the_filter_gives_the_optimums_next_point(values, problem, data):
    t = data.draw(st.integers(0, len(values) - 1))
    forecast = one_step_forecasts(values, QuantileLaw(**problem), new_curve(512, QuantileLaw(**problem)))[t]
    assert_optimal_at(t + 1, forecast, np.append(values[: t + 1], np.nan), **problem)


@given(samples(), PROBLEMS)
def test_the_smoother_gives_the_optimum(values, problem):
    path = smooth(values, QuantileLaw(**problem), 512, False)
    assert cost(path, values, **problem) == pytest.approx(solve(values, **problem)[1], abs=2e-8, rel=1e-9)


@given(samples(), PROBLEMS, st.data())
def test_leave_one_out_gives_the_optimum_without_that_value(values, problem, data):
    path = smooth(values, QuantileLaw(**problem), 512, True)
    for t in (0, len(values) - 1, data.draw(st.integers(0, len(values) - 1))):
        assert_optimal_at(t, path[t], without(values, t), **problem)


@settings(max_examples=40)
@given(samples(), PROBLEMS)
def test_the_spline_and_its_leave_one_out_give_the_optimum(values, problem):
    level, q, expectile = problem["level"], problem["q"], problem["expectile"]
    problem = {"level": level, "q": q, "expectile": expectile, "form": "spline"}
    fitted = fit_spline(values, level, q, expectile)
    assert cost(fitted[:, 0], values, **problem) == pytest.approx(solve(values, **problem)[1], abs=1e-7, rel=1e-8)
    assert_optimal_at(len(values), fitted[-1].sum(), np.append(values, np.nan), **problem)
    assert_optimal_at(3, held_out_path(values, level, q, expectile, len(values))[3], without(values, 3), **problem)


@pytest.mark.parametrize("level", [0.01, 0.05, 0.5, 0.95])
@pytest.mark.parametrize("persistence", [1.0, 0.97])
def test_the_bounded_filter_stays_exact_over_a_long_sample_with_level_shifts(level, persistence):
    values = np.random.default_rng(3).standard_normal(4797)
    values[1500:] += 12
    values[2800:] -= 15
    problem = {"level": level, "q": 0.01, "persistence": persistence, "mean": 0.0, "expectile": False}
    law = QuantileLaw(**problem)
    bounded, unbounded = (one_step_forecasts(values, law, new_curve(knots, law)) for knots in (512, 2 * len(values)))
    np.testing.assert_allclose(bounded, unbounded, atol=1e-9)
    assert cost(smooth(values, law, 512, False), values, **problem) == pytest.approx(
        solve(values, **problem)[1], rel=1e-9
    )


@pytest.mark.parametrize(
    ("options", "start"), [({}, 0), ({"form": "spline", "window": 50}, -50), ({"expectiles": True}, 0)]
)
def test_the_bank_publishes_the_optimums_next_point(options, start):
    values = 100 * returns(301)
    out = run("tv-quantile", {"q": 0.02, "warmup": 20} | options, values, levels=(0.05,))
    problem = {"form": options.get("form", "random-walk"), "expectile": "expectiles" in options}
    expected, _ = solve(np.append(values[start:], np.nan), 0.05, 0.02, **problem)
    assert out.quantiles[-1, 0, 0] == pytest.approx(expected[-1], abs=1e-5)


def test_the_symmetric_form_mirrors_a_quantile_of_the_absolute_values():
    values, fixed = 100 * returns(300), {"q": 0.02, "warmup": 20}
    folded = run("tv-quantile", fixed, np.abs(values), levels=(0.5,)).quantiles[-1, 0, 0]
    out = run("tv-quantile", fixed | {"symmetric": True}, values, levels=(0.25, 0.5, 0.75))
    assert out.quantiles[-1, 0].tolist() == [-folded, 0, folded]


@pytest.mark.parametrize("form", ["random-walk", "ar1", "spline"])
def test_a_constant_series_is_its_own_quantile_and_shortfall(form):
    out = run("tv-quantile", {"form": form, "warmup": 20}, np.full(40, 2.5))
    np.testing.assert_allclose([out.quantiles[19:], out.shortfall[19:]], 2.5, rtol=1e-12)


@pytest.mark.parametrize(("root", "quartiles"), [(0.14, (0.11, 0.19)), (0.71, (0.50, 0.75)), (1.41, (1.00, 1.40))])
def test_the_median_cross_validated_q_lies_within_the_quartiles_of_the_papers_table_2(root, quartiles):
    generator = np.random.default_rng(0)
    draws = np.cumsum(generator.normal(0, root * 0.5**0.5, (40, 500)), axis=1) + generator.laplace(0, 1, (40, 500))
    found = [study("tv-quantile", {}, values, (0.5,)).estimates[0].parameters["q"] ** 0.5 for values in draws]
    assert quartiles[0] < np.median(found) < quartiles[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 0}, "q: should be greater"),
        ({"persistence": 0.9}, "goes with"),
        ({"symmetric": True, "expectiles": True}, "is for"),
    ],
)
def test_wrong_options_name_their_cause(options, message):
    with pytest.raises(ValueError, match=message):
        parse_options("tv-quantile", options)


@pytest.fixture
def gm(data):
    return pd.read_csv(data("returns/caviar_returns.csv"))["GM"].to_numpy(copy=True)


@pytest.mark.parametrize(("level", "root"), [(0.05, 0.09), (0.25, 0.06), (0.75, 0.06), (0.95, 0.08)])
def test_cross_validation_on_the_papers_grid_gives_its_q(gm, level, root):
    def loss(root):
        return cross_validation_loss(gm[:2000], QuantileLaw(level, root**2, 1.0, 0.0, False), TvQuantileOptions(), 512)

    assert min(np.arange(1, 21) / 100, key=loss) == root
    (chosen,) = study("tv-quantile", {}, gm[:2000], (level,)).estimates
    assert loss(chosen.parameters["q"] ** 0.5) <= 1.0005 * loss(root)


def test_the_iq_and_post_sample_statistics_of_general_motors(gm):
    levels = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
    found = {
        e.level: e.diagnostics for e in study("tv-quantile", {"q": 0.06**2}, gm[:2500], levels, end=2000).estimates
    }

    def statistics(test, *at):
        return [round(found[level]["invariance"][test]["statistic"], 3) for level in at]

    assert statistics("level", *levels) == [0.289, 1.823, 1.026, 0.209, 1.544, 1.350, 0.354]
    assert statistics("dispersion", 0.25, 0.05) == [3.589, 3.302]
    assert statistics("asymmetry", 0.25, 0.05) == [0.133, 0.042]
    post = found[0.25]["post_sample"]
    assert (post["outcomes"], post["share_below"], round(post["statistic"], 2)) == (500, 0.264, -0.72)
