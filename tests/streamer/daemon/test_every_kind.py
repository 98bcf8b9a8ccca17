import json
from pathlib import Path

import pytest

from tailcast.models.registry import KINDS, bank_class
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.series import HEADER, price_lines


@pytest.mark.parametrize("kind", KINDS)
def test_the_daemon_restarted_equals_the_backtest(tailcast, kind):
    options = bank_class(kind).check_options[0] | {"kind": kind}
    write_config(
        ".", pipeline(models="[[pipeline.model]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in options.items()))
    )
    for size in (30, 130, 200):
        Path("prices.csv").write_text(HEADER + "".join(price_lines(size)))
        tailcast("run", "tailcast.toml", "--until-idle")
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("results") != []
    assert kind in tailcast("state", "state").out
    assert kind in tailcast("fit", "tailcast.toml").out
