import runpy
import shutil
from pathlib import Path

import pandas as pd

from tests.harness.reference import ROOT

EXAMPLE = ROOT / "examples" / "growth-at-risk"


def test_conditions_improve_on_a_constant_quantile_and_tightening_raises_the_risk(tailcast, data):
    for path in (
        data("growth-at-risk/us_gdp_nfci_recent.csv"),
        data("growth-at-risk/nfci_weekly.csv"),
        EXAMPLE / "tailcast.toml",
    ):
        shutil.copy(path, ".")
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    study, forecasts = runpy.run_path(str(EXAMPLE / "study.py")), pd.read_csv("results/forecasts.csv")
    losses = study["comparison"](forecasts)["to 2019", 1]
    assert max(losses["skewed-sv"], losses["symmetric"], losses["quantile-regression"]) < losses["constant"]
    ahead = forecasts.query("horizon == 1").set_index(["model", "as_of"])[["mean", "sd", "var_0.05"]]
    change = ahead.loc["tighter"] - ahead.loc["skewed-sv"]
    assert len(change) == 217 - 39
    assert (change["mean"] < 0).all()
    # The earliest fits have the scale fall as conditions tighten, which can outweigh the lower mean.
    widened = change[change["sd"] >= 0]
    assert len(widened) > len(change) / 2
    assert (widened["var_0.05"] > 0).all()
    assert len(study["fan_chart"](forecasts).data) == 5


def test_in_real_time_each_release_is_scored_and_later_ones_change_nothing(tailcast, data):
    shutil.copy(data("growth-at-risk/nfci_weekly.csv"), ".")
    config = (EXAMPLE / "real-time.toml").read_text()
    Path("real-time.toml").write_text(
        config.replace('kind = "ensemble"\npredictors = ["nfci"]\n\n[[pipeline.model]]\n', "")
    )
    vintages, found = pd.read_csv(data("macro-panel/us_gdp_vintages.csv")), []
    for last in ("2100", "1990"):
        vintages[vintages["vintage"] < last].to_csv("us_gdp_vintages.csv", index=False)
        tailcast("backtest", "real-time.toml", "--out", last, "--no-report")
        found.append(pd.read_csv(f"{last}/forecasts.csv", dtype={"update": str}))
    releases = found[0].query("update != 'true' and model == 'robust-growth' and horizon == 1")
    assert (len(releases), releases["actual"].count()) == (237, 236)
    whole, cut = (
        rows[rows["vintage"] < "1990"].set_index(["model", "vintage", "horizon"])["q_0.05"].sort_index()
        for rows in found
    )
    assert whole.equals(cut)
    losses = runpy.run_path(str(EXAMPLE / "real_time.py"))["losses"](found[0])["to 2019", 1]
    assert losses["robust-growth"] < 0.7 * losses["historical"]
