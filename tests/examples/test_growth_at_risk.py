import runpy
import shutil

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
