import runpy
import shutil
from pathlib import Path

import pytest

from tests.harness.command import read_jsonl
from tests.harness.reference import ROOT

EXAMPLE = ROOT / "examples" / "score-driven"


@pytest.mark.parametrize(
    ("config", "file", "detail", "low", "high"),
    [
        ("inflation", "macro/us_cpi_quarterly.csv", "level", 1, 5),
        ("nowcast", "macro/us_gdp_ip_mixed.csv", "nowcast", -1, 2),
        ("expected-returns", "macro/shiller_annual.csv", "expected_return", -0.05, 0.15),
        ("betas", "beta/french_daily_returns.csv", "filtered", 0, 2),
    ],
)
def test_an_example_runs_to_a_plausible_answer(tailcast, data, config, file, detail, low, high):
    shutil.copy(data(file), ".")
    shutil.copy(EXAMPLE / f"{config}.toml", ".")
    tailcast("run", f"{config}.toml", "--until-idle")
    records = [record for path in Path().glob("*.jsonl") for record in read_jsonl(path) if detail in record["details"]]
    assert low < records[-1]["details"][detail] < high


@pytest.mark.parametrize(
    ("design", "shape", "rmse", "correlation"),
    [("DGP1", "step", 0.47, 0.89), ("DGP1", "sine", 0.62, 0.84), ("DGP2", "step", 0.27, 0.72)],
)
def test_the_monte_carlo_table(design, shape, rmse, correlation):
    found = runpy.run_path(str(EXAMPLE / "monte_carlo.py"))["experiment"](design, shape, 30)
    assert found[0] < rmse and found[1] > correlation, found
