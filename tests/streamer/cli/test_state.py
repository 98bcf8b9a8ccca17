import json
from pathlib import Path

import numpy as np
import pytest

from tests.harness.command import read_jsonl, write_config
from tests.harness.series import HEADER, price_lines
from tests.harness.unbroken import files_in, snapshots

LINES = price_lines(100)


@pytest.fixture(autouse=True)
def two_snapshots(tailcast):
    write_config(".")
    for end in (100, 200):
        Path("prices.csv").write_text(HEADER + "".join(LINES[:end]))
        tailcast("run", "tailcast.toml", "--until-idle")


def test_lists_the_snapshots_and_each_series_latest_forecast(tailcast):
    before = files_in("state")
    shown = tailcast("state", "state").out
    assert f"{read_jsonl('out.jsonl')[-1]['var']['0.01']:#.4g}" in shown
    listed = json.loads(tailcast("state", "tailcast.toml", "--json").out)
    assert [(entry["offset"], entry["series"], entry["models"], entry["bytes"]) for entry in listed] == [
        (len(HEADER + "".join(LINES[:end])), 2, ["garch", "ewma"], path.stat().st_size)
        for end, path in zip((100, 200), snapshots(), strict=True)
    ]
    assert files_in("state") == before


def test_verify_names_the_damaged_one(tailcast):
    assert tailcast("state", "state", "--verify").out.count("ok") == 2
    snapshots()[0].write_bytes(snapshots()[0].read_bytes()[:-1])
    outcome = tailcast("state", "state", "--verify", expect=1)
    assert [line.split()[0] for line in outcome.out.splitlines()] == ["FAILED", "ok"]
    assert f"{snapshots()[0]} cannot be used: its checksum" in outcome.err


def test_an_export_opens_with_numpy_alone(tailcast):
    tailcast("state", "state", "--export", "out")
    assert json.loads(Path("out/risk-0.json").read_text())["series"] == ["A", "B"]
    with np.load("out/risk-0.npz", allow_pickle=False) as arrays:
        assert np.sqrt(arrays["model:ewma/variance"][1]) == read_jsonl("out.jsonl")[-1]["sd"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "is not a folder"),
        (["state", "--json", "--verify"], "only one of"),
        (["state", "--rebuild"], "give the config"),
        (["tailcast.toml", "--model", "garch"], "go with --rebuild or --reset"),
        (["tailcast.toml", "--reset", "--model", "grach"], "did you mean 'garch'"),
        (["tailcast.toml", "--reset", "--pipeline", "rsk"], "did you mean 'risk'"),
    ],
)
def test_a_wrong_call_changes_nothing(tailcast, arguments, message):
    before = files_in("state")
    assert message in tailcast("state", *arguments, expect=2).err
    assert files_in("state") == before
