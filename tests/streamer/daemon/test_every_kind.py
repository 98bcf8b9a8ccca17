import json
from pathlib import Path

import pytest

from tailcast.models.registry import KINDS, bank_class
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.series import price_lines, prices

SEVERAL_STEPS = {"local-level", "tvp-ar", "tvp-var", "present-value", "mixed-frequency", "factor", "realized-beta"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_daemon_restarted_equals_the_backtest(tailcast, kind):
    options, extra = bank_class(kind).check_options[0] | {"kind": kind}, "horizons = [1, 3]" * (kind in SEVERAL_STEPS)
    if bank_class(kind).has_own_steps:
        options |= {"period": "week", "warmup": 10, "market": "other"}
    config = pipeline(
        extra=extra, models="[[pipeline.model]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in options.items())
    )
    if bank_class(kind).joint:
        config = config.replace('{ field = "close" }', '[{ field = "close" }, { field = "other", transform = "none" }]')
    write_config(".", config)
    lines = [f"{line.rstrip()},{other / 30}\n" for line, other in zip(price_lines(140), prices(280, 9), strict=True)]
    for size in (60, 200, 280):
        Path("prices.csv").write_text("date,symbol,close,other\n" + "".join(lines[:size]))
        tailcast("run", "tailcast.toml", "--until-idle")
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("results") != []
    assert kind in tailcast("state", "state").out
    assert kind in tailcast("fit", "tailcast.toml").out
