import json
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tailcast import validation
from tailcast.streamer.backtest import outcome_store, scorecard
from tests.harness.command import pipeline, write_config
from tests.harness.series import HEADER, price_lines, returns

RIGHT = ("--model", "garch", "--set", "errors=normal", "--set", "warmup=1")
RIGHT += ("--set", "parameters={mean=0, omega=1, alpha=0, gamma=0, beta=0}")


@pytest.fixture
def scored(tailcast):
    def run(values, *flags):
        pd.DataFrame(values).add_prefix("s").to_csv("in.csv", index=False)
        tailcast("backtest", "in.csv", "--out", "out", "--transform", "return", *flags)
        return json.loads(Path("out/scores.json").read_text(), parse_constant=pytest.fail)

    return run


def closed_rows(**wanted):
    rows = pd.read_csv("out/forecasts.csv", float_precision="round_trip").dropna(subset="actual")
    return rows[(rows[list(wanted)] == pd.Series(wanted)).all(axis=1)]


@pytest.mark.parametrize("horizon", [1, 3])
def test_scores_and_tests_are_the_librarys_on_the_written_forecasts(scored, horizon):
    summary = scored(returns(2000), "--model", "ewma", "--horizons", "1,3", "--start", "300", "--no-report")
    (entry,) = [entry for entry in summary["scores"] if entry["horizon"] == horizon]
    rows = closed_rows(horizon=horizon)
    y, q, es, law = rows["actual"], rows["q_0.05"], -rows["es_0.05"], stats.norm(0, rows["sd"])
    level, z = entry["levels"]["0.05"], y / rows["sd"]
    crps = rows["sd"] * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    assert [entry[k] for k in ("mspe", "log_score", "crps")] == pytest.approx(
        [(y**2).mean(), law.logpdf(y).mean(), crps.mean()]
    )
    assert level["fz_loss"] == pytest.approx(validation.fissler_ziegel_loss(y, q, es, 0.05).mean())
    assert level["traffic_light"] == validation.traffic_light(y, q, 0.05, horizon=horizon)._asdict()
    expected = {
        name: getattr(validation, name)(y, q, 0.05, horizon=horizon)
        for name in ("kupiec", "independence", "christoffersen", "dynamic_quantile")
    }
    expected["acerbi_szekely"] = validation.acerbi_szekely(y, q, es, 0.05, horizon=horizon)
    expected["berkowitz_tail"] = validation.berkowitz_tail(law.cdf(y), 0.05, horizon=horizon)
    expected["berkowitz"] = validation.berkowitz(law.cdf(y), horizon=horizon)
    found = level["tests"] | entry["tests"]
    assert {k: v["statistic"] for k, v in found.items()} == pytest.approx(
        {k: v.statistic for k, v in expected.items()}, rel=1e-5
    )


def test_models_are_compared_on_the_outcomes_that_all_forecast(scored):
    summary = scored(returns(900), "--model", "ewma", "--model", "historical", "--levels", "0.05", "--no-report")
    (found,) = [entry for entry in summary["comparisons"] if entry["score"] == "pinball_loss"]
    losses = {
        model: validation.pinball_loss(*closed_rows(model=model)[["actual", "q_0.05"]][-650:].to_numpy().T, 0.05)
        for model in ("ewma", "historical")
    }
    assert (found["outcomes"], found["first"], found["reference"]) == (650, "251", "ewma")
    assert found["models"]["ewma"]["mean"] == pytest.approx(losses["ewma"].mean())
    rival = found["models"]["historical"]
    assert rival["diebold_mariano"] == validation.diebold_mariano(losses["historical"], losses["ewma"])._asdict()
    assert rival["confidence_set"]["p_value"] == validation.model_confidence_set(losses).p_values["historical"]


def test_an_ensemble_alone_is_compared_with_its_members(scored):
    alone = scored(returns(600), "--model", "historical", "--no-report")["scores"][0]
    found = scored(returns(600), "--set", 'members=["ewma", "historical"]', "--no-report")["comparisons"][0]
    assert list(found["models"]) == ["ensemble", "ensemble/ewma", "ensemble/historical"]
    assert found["models"]["ensemble/historical"]["mean"] == pytest.approx(alone["levels"]["0.01"]["pinball_loss"])


@pytest.mark.parametrize(("length", "series"), [(250, 80), (1000, 50), (2500, 40)])
def test_the_whole_verdict_has_its_size_at_each_horizon_and_length(scored, length, series):
    values = np.random.default_rng(length).standard_normal((length, series))
    entries = scored(values, *RIGHT, "--horizons", "1,10", "--no-report")["scores"]
    most = stats.binom.ppf(0.99, series, 0.05)
    for horizon in (1, 10):
        verdicts = Counter(entry["verdict"] for entry in entries if entry["horizon"] == horizon)
        assert verdicts["passes with reservations"] <= most
        assert verdicts["understates risk"] + verdicts["overstates risk"] <= most


@pytest.mark.parametrize("shift", [0.3, -0.3])
def test_a_miss_at_the_median_is_bias_and_says_nothing_of_risk(scored, shift):
    z = stats.norm.ppf(np.random.default_rng(2).permutation(np.arange(1, 2000)) / 2000)
    values = z + shift * np.maximum(1 - np.abs(z) / 1.5, 0)
    (entry,) = scored(values, *RIGHT, "--levels", "0.05,0.5,0.95", "--no-report")["scores"]
    assert entry["verdict"] == "passes with reservations"
    assert f"biased {'downwards' if shift > 0 else 'upwards'}" in " ".join(entry["reasons"])


def test_a_sound_median_does_not_pass_tails_that_cannot_be_tested(scored):
    values = stats.norm.ppf(np.random.default_rng(2).permutation(np.arange(1, 25)) / 25)
    (entry,) = scored(values, *RIGHT, "--levels", "0.05,0.5,0.95", "--no-report")["scores"]
    assert entry["levels"]["0.5"]["tests"]["kupiec"]["p_value"] > 0.05
    assert entry["verdict"] == "too few to tell"


def test_new_extremes_do_not_ruin_the_log_score_of_historical_simulation(scored):
    values = np.random.default_rng(1).standard_normal(1500) * np.repeat([1, 2] * 3, 250)
    values[700:710] -= 3
    (entry,) = scored(values, "--model", "historical", "--horizons", "10", "--no-report")["scores"]
    one_normal = stats.norm(scale=np.sqrt(10 * values.var()))
    assert entry["log_score"] == pytest.approx(-one_normal.entropy(), abs=0.5)


def test_each_fault_gets_its_verdict_and_none_a_nan(scored):
    z = np.random.default_rng(1).standard_normal(3000)
    cases = [
        (1.3 * z, "understates risk", "too many"),
        (0.7 * z, "overstates risk", "too few for"),
        (np.repeat(z[:1500], 2), "passes with reservations", "come in runs"),
        (np.where(z < -2.33, 3 * z, z), "passes with reservations", "deeper than the expected shortfall"),
        (np.zeros(3000), "overstates risk", "0.00% at the 1%"),
        (np.full(3000, -9.0), "understates risk", "100.00% at the 1%"),
        (np.where(np.arange(3000) < 12, z, np.nan), "too few to tell", "11 outcomes"),
        (np.where(np.arange(3000) < 1, z, np.nan), "too few to tell", "0 outcomes"),
    ]
    entries = scored(np.column_stack([values for values, *_ in cases]), *RIGHT)["scores"]
    for entry, (_, verdict, reason) in zip(entries, cases, strict=True):
        assert entry["verdict"] == verdict
        assert reason in " ".join(entry["reasons"])
    page = Path("out/report.html").read_text().partition("<body>")[2]
    assert ">nan" not in page.lower() and "None" not in page


def test_neither_threads_nor_spilling_change_a_byte(scored, monkeypatch):
    values, results = np.column_stack([returns(400, seed) for seed in range(7)]), []
    for threads, buffer in ((1, 2**30), (3, 0)):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        monkeypatch.setattr(outcome_store, "_BUFFER_BYTES", buffer)
        scored(values, "--model", "ewma", "--model", "historical")
        results.append({path.name: path.read_bytes() for path in Path("out").iterdir()})
    assert results[0] == results[1]


def test_a_long_history_is_scored_whole_and_tested_on_its_end(tailcast, monkeypatch):
    monkeypatch.setattr(scorecard, "MOST_TESTED", 1500)
    monkeypatch.setattr(outcome_store, "_BUFFER_BYTES", 0)
    Path("prices.csv").write_text(HEADER + "".join(price_lines(5000)))
    tailcast("backtest", write_config(".", pipeline(models='model = [{kind = "ewma"}]')), "--out", "out", "--no-report")
    entry, rows = json.loads(Path("out/scores.json").read_text())["scores"][1], closed_rows(series="B")
    assert (entry["outcomes"], entry["tested"]) == (len(rows), 1500)
    assert entry["levels"]["0.05"]["breaches"] == (rows["actual"] < rows["q_0.05"]).sum()
    test = validation.dynamic_quantile(rows["actual"][-1500:], rows["q_0.05"][-1500:], 0.05)
    assert entry["levels"]["0.05"]["tests"]["dynamic_quantile"] == pytest.approx(test._asdict())
