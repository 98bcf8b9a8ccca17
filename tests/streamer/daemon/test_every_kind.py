from pathlib import Path

import pytest

from tailcast.models.registry import KINDS
from tests.harness.command import backtest_numbers, read_jsonl, record_numbers
from tests.harness.kinds import kind_config, kind_input


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS])
def test_the_daemon_restarted_and_restated_equals_the_backtest(tailcast, kind):
    Path("tailcast.toml").write_text(kind_config(kind))
    for lines in (60, 200, 280):
        Path("prices.csv").write_text(kind_input(lines))
        tailcast("run", "tailcast.toml", "--until-idle")
    before = read_jsonl("out.jsonl")
    # Restating a series with the history that it had gives its latest forecasts again.
    Path("again.csv").write_text(
        "".join(line for line in kind_input(280).splitlines(keepends=True) if ",A," not in line)
    )
    tailcast("send", "again.csv", "--restate", "--to", "prices.csv")
    tailcast("run", "tailcast.toml", "--until-idle")
    restated = read_jsonl("out.jsonl")[len(before) :]
    assert restated == [record | {"last": None, "restated": True} for record in before[-len(restated) :]] != []

    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("results")
    assert kind in tailcast("state", "state").out
    assert kind in tailcast("fit", "tailcast.toml").out
