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
    risk = forecasts.query("horizon == 1").pivot_table("var_0.05", "as_of", "model")
    assert len(risk) == 217 - 39
    assert (risk["tighter"] > risk["skewed-sv"]).all()
    assert len(study["fan_chart"](forecasts).data) == 5
