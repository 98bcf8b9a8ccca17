import gzip
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from tests.harness.command import backtest_numbers, read_jsonl, record_numbers
from tests.harness.exports import bars, written
from tests.harness.series import returns

ROWS = bars(pd.bdate_range("2021-01-04", periods=90))


@pytest.mark.parametrize(
    ("name", "content", "whole"),
    [
        ("a.csv", written("date,close\n{d:%F},{c}", ROWS).encode(), False),
        ("a.csv", written("date,close\n{d:%F},{c}", ROWS).encode().rstrip(), True),
        ("a.csv", written('Kurse\nDatum;"Schluss ""A""\\"\n^{d:%d/%m/%Y};{c:.,}', ROWS).encode("utf-16"), True),
        ("a.csv", written("date,close\n{d:%F},{c}\n\nSource: a bank", ROWS).encode(), True),
        ("a.csv", written("{d:%Y.%m.%d},16:00,{o},{h},{l},{c}", ROWS).encode(), False),
        ("a.csv", written("date,A/B,a b\n{d:%F},{o},{c}", ROWS).encode(), False),
        ("a.csv", written("date,symbol,close\n{d:%F},A,{c}\n{d:%F},B,{c}", ROWS).encode(), False),
        ("é \"'.jsonl", written('{{"bar": {{"ts": {s}, "close": "{c}"}}}}', ROWS).encode(), False),
        ("a.csv.gz", gzip.compress(written("close\n{c}", ROWS).encode()), True),
    ],
    ids=["plain", "unended", "German", "footer", "no header", "wide", "long", "nested", "packed"],
)
def test_the_daemon_on_the_printed_config_equals_the_files_backtest(tailcast, monkeypatch, name, content, whole):
    monkeypatch.setattr("tailcast.streamer.transport.files.replacement._SETTLING_SECONDS", 0)
    Path(name).write_bytes(content)
    config = tailcast("init", name).out
    assert tomllib.loads(config)["pipeline"][0]["input"].get("whole", False) == whole
    Path("elsewhere").mkdir()
    quick = config.replace("\nlevels =", '\nmodel = [{ kind = "ewma" }]\nlevels =')
    Path("elsewhere/tailcast.toml").write_text(quick, encoding="utf-8")
    tailcast("run", "elsewhere/tailcast.toml", "--until-idle")
    tailcast("backtest", name, "--model", "ewma", "--out", "out", "--no-report")
    live = record_numbers([record for path in Path("elsewhere").glob("*.jsonl") for record in read_jsonl(path)])
    assert len(live) >= 15
    assert sorted(row[1:] for row in live) == sorted(row[1:] for row in backtest_numbers("out"))


def test_returns_get_their_transform_and_given_options_are_kept(tailcast):
    Path("a.csv").write_text("date,r\n" + "".join(f"01/02/{2000 + i},{r}\n" for i, r in enumerate(returns(30))))
    (pipeline,) = tomllib.loads(tailcast("init", "a.csv", "--time-format", "day-first").out)["pipeline"]
    assert (pipeline["target"], pipeline["input"]["time_format"]) == (
        {"field": "r", "transform": "return"},
        "day-first",
    )
