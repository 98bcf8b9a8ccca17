"""The example plug-in, installed from its own folder; and the checks that a plug-in's tests call."""

import os
import re
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tailcast.plugin import check_kind
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.daemon import COMMAND
from tests.harness.reference import ROOT
from tests.harness.series import HEADER, price_lines, prices

EXAMPLE = ROOT / "examples" / "plugin"
MODELS = """
[[pipeline.model]]
kind = "laplace"
decay = 0.9
[[pipeline.model]]
kind = "ensemble"
members = ["laplace", { kind = "ewma", warmup = 30 }]
"""


@pytest.mark.install
def test_a_plug_in_runs_everywhere_survives_a_restart_and_is_missed_by_name(tmp_path):
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path / "site", EXAMPLE]
    subprocess.run(install, check=True)

    def run(*command, site=tmp_path / "site", expect=0):
        environment = os.environ | {"PYTHONPATH": str(site)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == expect, done.stderr
        return done

    write_config(tmp_path, pipeline(models=MODELS))
    for days in (45, 60):
        (tmp_path / "prices.csv").write_text(HEADER + "".join(price_lines(60)[: 2 * days]))
        restarted = run(COMMAND, "run", "tailcast.toml", "--until-idle")
    assert '"start": 0,' not in restarted.stderr
    run(COMMAND, "backtest", "tailcast.toml", "--out", "results")
    assert "scale" in run(COMMAND, "fit", "tailcast.toml").stdout
    run(sys.executable, "-m", "pytest", "-c", os.devnull, "-p", "no:cacheprovider", EXAMPLE / "test_laplace.py")

    records = read_jsonl(tmp_path / "out.jsonl")
    assert record_numbers(records) == backtest_numbers(tmp_path / "results")
    assert set(records[-1]["details"]["weights"]["0.01"]) == {"laplace", "ewma"}
    scale = pd.Series(np.abs(np.diff(np.log(prices(60))))).ewm(alpha=0.1).mean()[29:]
    found = [record["var"]["0.01"] for record in records if (record["series"], record["model"]) == ("A", "laplace")]
    np.testing.assert_allclose(found, scale * np.log(50), rtol=1e-9)

    write_config(tmp_path, pipeline(models='[[pipeline.model]]\nkind = "ewma"'))
    refusal = run(COMMAND, "run", "tailcast.toml", "--until-idle", site=tmp_path / "nowhere", expect=2).stderr
    assert "'laplace', and no installed plug-in adds it" in refusal


@pytest.mark.parametrize(
    ("factor", "fault"),
    [
        (lambda bank, batch: 1 + np.abs(np.nan_to_num(batch.targets[-1:])).sum(), "later values"),
        (lambda bank, batch: 1 + len(batch.slot) % 2, "batched"),
        (lambda bank, batch: len(bank.state["scale"]), "another series"),
        (lambda bank, batch: vars(bank).setdefault("kept", 1.0 + batch.time[:1].sum()), "snapshot"),
        (lambda bank, batch: 1 + 0 * batch.targets[:, :, None], "finite after a gap"),
        (lambda bank, batch: -1, "cross"),
    ],
)
def test_the_shared_checks_name_each_fault(factor, fault, monkeypatch):
    monkeypatch.setattr("tailcast.plugin.kernel", lambda function: function)

    class Faulty(runpy.run_path(str(EXAMPLE / "tailcast_laplace.py"))["Laplace"]):
        def advance_rows(self, batch, seen, out):
            super().advance_rows(batch, seen, out)
            out.quantiles[:] *= factor(self, batch)

    with pytest.raises(AssertionError, match=fault):
        check_kind(Faulty)


def test_the_path_of_an_observation_names_each_file_once_and_all_exist():
    page = (ROOT / "docs" / "architecture.md").read_text()
    files = re.findall(r"`((?:streamer|models)/[\w/]+\.py)`", page)
    assert len(files) == len(set(files)) > 15
    assert [file for file in files if not (ROOT / "tailcast" / file).exists()] == []
