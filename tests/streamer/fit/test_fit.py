import json
from pathlib import Path

import numpy as np
import pytest
from arch import arch_model

from tests.harness.brute_force import solve
from tests.harness.command import pipeline, read_csv, write_config
from tests.harness.series import HEADER, price_lines, returns

VALUES = 100 * returns(600)


@pytest.fixture
def fit(tailcast):
    def run(*flags, values=VALUES, expect=0):
        Path("in.csv").write_text("r\n" + "\n".join(map(repr, values.tolist())))
        outcome = tailcast("fit", "in.csv", "--transform", "return", "--json", *flags, expect=expect)
        return outcome.err if expect else json.loads(outcome.out)

    return run


def test_garch_has_the_likelihood_of_arch_up_to_the_end(fit):
    (entry,) = fit("--model", "garch", "--end", "500")
    peer = arch_model(VALUES[:500], o=1, dist="t").fit(disp="off")
    assert (entry["series"], entry["model"], entry["level"], entry["observations"]) == ("r", "garch", None, 500)
    assert entry["objective"] == pytest.approx(-peer.loglikelihood, abs=1e-3)
    assert entry["parameters"]["beta"] == pytest.approx(peer.params["beta[1]"], abs=2e-3)


def test_paths_are_the_smoothed_quantiles_and_the_objective_is_their_check_loss(fit):
    flags = ("--model", "tv-quantile", "--set", "q=0.01", "--levels", "0.05,0.95", "--end", "501", "--out", "out")
    low, high = fit(*flags)
    rows, (expected, _) = read_csv("out/paths.csv"), solve(VALUES[:501], 0.05, 0.01)
    assert list(rows[0]) == ["series", "model", "time", "actual", "q_0.05", "q_0.95", "dispersion_0.05"]
    np.testing.assert_allclose([float(row["q_0.05"]) for row in rows], expected, atol=1e-5)
    error = VALUES[:501] - expected
    assert low["objective"] == pytest.approx((error * (0.05 - (error < 0))).sum(), rel=1e-6)
    assert (low["level"], high["level"], low["diagnostics"]["post_sample"]["outcomes"]) == (0.05, 0.95, 99)
    assert json.loads(Path("out/fit.json").read_text()) == [low, high]


def test_the_chosen_q_is_the_lowest_point_of_the_curve(fit):
    (entry,) = fit("--model", "tv-quantile", "--levels", "0.1")
    assert (
        entry["parameters"]["q"] == min(entry["diagnostics"]["cross_validation"], key=lambda point: point["loss"])["q"]
    )


@pytest.mark.parametrize(
    ("values", "flags", "message"),
    [
        (np.full(50, 2.0), ["--model", "caviar"], "constant at 2"),
        (VALUES, ["--end", "5"], "needs 10 or more"),
        (VALUES, ["--end", "2020-01-01"], "same form"),
        (VALUES, ["--levels", "0,0.5"], "strictly between 0 and 1"),
        (VALUES, ["--levels", "1"], "strictly between 0 and 1"),
    ],
)
def test_what_cannot_be_fitted_says_why(fit, values, flags, message):
    assert message in fit(*flags, values=values, expect=2)


def test_a_configs_history_is_part_of_the_sample(tailcast):
    lines = price_lines(200)
    Path("history.csv").write_text(HEADER + "".join(lines[:300]))
    Path("prices.csv").write_text(HEADER + "".join(lines[200:]))
    found = json.loads(tailcast("fit", write_config(".", pipeline(extra='history = "history.csv"')), "--json").out)
    assert [(e["series"], e["model"], e["observations"]) for e in found] == [
        (s, m, 199) for s in "AB" for m in ("garch", "ewma")
    ]


def test_the_page_draws_offline_and_shows_names_as_text(tailcast, browser):
    name = "</script><img src=x onerror=alert(1)>"
    Path("in.csv").write_text(HEADER + "".join(price_lines(200, [name])))
    tailcast("fit", "in.csv", "--model", "tv-quantile", "--levels", "0.05,0.95", "--out", "out")
    page = browser(Path("out/fit.html"))
    assert page.locator("h2").inner_text().startswith(name)
    assert page.locator("img").count() == 0
    for chart in page.locator(".chart").all():
        chart.scroll_into_view_if_needed()
        chart.locator(".scatterlayer .trace").first.wait_for(state="attached")
    assert page.locator("h3").all_inner_texts() == [
        "Smoothed quantiles",
        "Dispersion",
        "Cross-validation loss, over its lowest",
    ]


def test_a_moving_parameter_is_shown_at_its_start_and_its_latest(tailcast):
    values = np.random.default_rng(0).standard_normal(400) * np.repeat([1, 8], 200)
    Path("in.csv").write_text("y\n" + "".join(f"{value}\n" for value in values))
    flags = ("fit", "in.csv", "--model", "tvp-ar", "--transform", "none")
    (entry,) = json.loads(tailcast(*flags, "--json").out)
    assert entry["parameters"]["sd"] < 3 and 5 < entry["latest"]["sd"] < 12
    lines = [line.split() for line in tailcast(*flags).out.splitlines()]
    assert ["moving", "parameter", "start", "robust", "s.e.", "latest"] in lines
    assert [line[-1] for line in lines if line[:1] == ["sd"]] == [f"{entry['latest']['sd']:.4g}"]
