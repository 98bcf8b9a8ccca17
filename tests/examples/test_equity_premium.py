import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tailcast.models.kinds.ssp_kf import bank as ssp_kf
from tests.harness.command import backtest_numbers, read_csv, read_jsonl, record_numbers
from tests.harness.reference import ROOT

EXAMPLE = ROOT / "examples" / "equity-premium"
# MSPE ratio, log score, certainty-equivalent return and Sharpe ratio, from an independent implementation.
CAUSAL = {
    "average": (1.048, 1.735, 3.89, 0.173),
    "select": (1.148, 1.725, 3.30, 0.156),
    "average-rv": (1.031, 1.720, 3.61, 0.164),
    "select-rv": (1.111, 1.727, 3.41, 0.157),
    "intercept-only": (1.095, 1.739, 2.79, 0.141),
    "all-in": (1.072, 1.735, 4.28, 0.180),
    "recursive mean": (1, 1.711, 1.67, 0.109),
}


@pytest.fixture
def example(tailcast, data):
    for path in (*EXAMPLE.glob("*.py"), EXAMPLE / "tailcast.toml"):
        shutil.copy(path, ".")
    subprocess.run([sys.executable, "prepare.py", data("equity-premium/goyal_welch_monthly.csv")], check=True)
    head, *models = Path("tailcast.toml").read_text().split("[[pipeline.model]]")
    Path("one.toml").write_text(head + "[[pipeline.model]]" + models[0])


def test_the_reference_forecasts_are_met_through_the_command_line(tailcast, data):
    expected = json.loads(data("equity-premium/expected.json").read_text())
    header, *lines = data("equity-premium/goyal_welch_monthly.csv").read_text().splitlines(keepends=True)
    Path("in.csv").write_text(header + "".join(line for line in lines if "1937-04" < line < "2014"))
    options = ['predictors=["dy","tbl","ltr"]', "kappa=[0.96,0.99]", "perturbation=[1e-5,0.0043]", "standardise=false"]
    config = '[[pipeline]]\nname="p"\ninput={file="in.csv"}\ntarget={field="premium",transform="return"}\n'
    config += 'output={file="o"}\n'
    models = [
        f'[[pipeline.model]]\nkind="ssp-kf"\nname="{name}"\ncombine="{name}"\n' + "\n".join(options)
        for name in ("average", "select")
    ]
    Path("c.toml").write_text(config + "\n".join(models))
    tailcast("run", "c.toml", "--until-idle")
    average, select = read_jsonl("o")[::2], read_jsonl("o")[1::2]
    flags = [word for option in options for word in ("--set", option)]
    tailcast(
        "backtest",
        "in.csv",
        "--out",
        "out",
        "--column",
        "premium",
        "--transform",
        "return",
        "--model",
        "ssp-kf",
        *flags,
    )
    rows = {row["time"][:10]: row for row in read_csv("out/forecasts.csv")}

    for case in expected["forecasts"]:
        t, row = [record["as_of"][:10] for record in average].index(case["date"]), rows[case["date"]]
        found = [
            float(row["mean"]),
            float(row["sd"]) ** 2,
            average[t]["last"]["log_score"],
            select[t - 1]["mean"],
            select[t - 1]["sd"] ** 2,
        ]
        keys = ("dma_mean", "dma_variance", "dma_log_density", "dms_mean", "dms_variance")
        np.testing.assert_allclose(found, [case[key] for key in keys], rtol=1e-7)
        chosen = select[t - 1]["details"]["selected"]
        chosen["predictors"] = [name for name, held in chosen["predictors"].items() if held]
        assert {key: chosen[key] for key in case["dms_model"]} == case["dms_model"]
    assert average[-1]["details"]["inclusion"] == pytest.approx(expected["final_inclusion_probability"], rel=1e-7)


def test_the_study_gives_the_causal_figures_and_the_full_bank_resumes_bit_for_bit(tailcast, example):
    whole = Path("monthly.csv").read_text().splitlines(keepends=True)
    for size in (400, len(whole)):
        Path("monthly.csv").write_text("".join(whole[:size]))
        tailcast("run", "tailcast.toml", "--until-idle")
    study = runpy.run_path("study.py")
    data, models = study["load"](Path())
    table = study["scores"](data, models)
    for name, figures in CAUSAL.items():
        assert (np.abs(table.loc[name].to_numpy() - figures) <= (0.005, 0.003, 0.1, 0.005)).all(), table.loc[name]
    assert table.loc["rolling-ols", "MSPE ratio"] == pytest.approx(1.198, abs=0.005)
    variance = models["average"].filter(like="details.variance.")["1946-12":"2013-12"]
    np.testing.assert_allclose(variance.sum() / variance.sum().sum(), (0.61, 0.35, 0.04), atol=0.01)
    study["write_plots"](models["average"], Path("study.html"))
    assert "Inclusion probabilities" in Path("study.html").read_text()

    tailcast("backtest", "one.toml", "--out", "out", "--no-report")
    assert backtest_numbers("out") == record_numbers(
        r for r in read_jsonl("forecasts.jsonl") if r["model"] == "average"
    )


def test_the_full_banks_compressed_mixture_is_within_a_thousandth_of_a_standard_deviation(
    tailcast, example, monkeypatch
):
    Path("monthly.csv").write_text("".join(Path("monthly.csv").read_text().splitlines(keepends=True)[:210]))
    tailcast("backtest", "one.toml", "--out", "compressed", "--no-report")
    monkeypatch.setattr(ssp_kf, "MIXTURE_ROOM", 2**17)
    tailcast("backtest", "one.toml", "--out", "exact", "--no-report")
    compressed, exact = (pd.read_csv(f"{name}/forecasts.csv") for name in ("compressed", "exact"))
    errors = (compressed.filter(regex="^(q|es)_") - exact.filter(regex="^(q|es)_")).abs().div(exact["sd"], axis=0)
    assert 0 < errors.max(axis=None) < 0.001


def test_prepare_derives_the_variables_from_the_workbooks_columns():
    columns = {
        "yyyymm": [193701, 193702],
        "Index": [10, 20],
        "D12": 1,
        "E12": 2,
        "CRSP_SPvw": 0.1,
        "Rfree": 0.0,
        "b/m": 0.5,
    }
    columns |= dict.fromkeys(("svar", "ntis", "lty", "ltr", "tbl", "AAA", "infl"), 0.01) | {"corpr": 0.03, "BAA": 0.05}
    row = runpy.run_path(str(EXAMPLE / "prepare.py"))["derive"](pd.DataFrame(columns)).iloc[1]
    assert row["date"] == "1937-02-28"
    assert row[["premium", "dy", "ep", "dpayr", "dfr", "dfy"]].tolist() == pytest.approx(
        [*np.log([1.1, 0.1, 0.1, 0.5]), 0.02, 0.04]
    )


def test_the_monte_carlo_error_with_one_break():
    mean_error = runpy.run_path(str(EXAMPLE / "monte_carlo.py"))["mean_error"]
    assert mean_error("self-perturbed", "one break", 1, 150) == pytest.approx(0.099, abs=0.005)
