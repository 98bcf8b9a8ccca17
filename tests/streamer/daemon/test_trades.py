"""Trades, marks and controls through the daemon, with files."""

import json
from pathlib import Path

import pandas as pd

from tests.harness.command import backtest_numbers, read_jsonl, record_numbers, write_config
from tests.harness.series import HEADER, price_lines
from tests.harness.site import HTTP, prepare, served
from tests.harness.trades import TRADES_HEADER, as_lines, trades, trades_pipeline

FILES = {"source": 'file = "trades.csv"', "sink": 'file = "out.jsonl"'}
LINES = as_lines(trades(600, seconds_apart=0.02))


def append(lines, name="trades.csv"):
    with Path(name).open("a") as file:
        file.writelines(lines)


def agrees_with_its_backtest(tailcast):
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    return record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("results")


def test_a_silence_publishes_the_last_bar_and_every_replay_repeats_that(tailcast, tmp_path):
    config = write_config(tmp_path, trades_pipeline(**FILES), top=HTTP)
    append([TRADES_HEADER, *LINES[:300]])
    last_bar = f"{pd.Timestamp(LINES[299].partition(',')[0]).ceil('s'):%Y-%m-%dT%H:%M:%SZ}"
    with served(config, 300) as api:
        api.wait_for(lambda: api.published()[-1]["as_of"] == last_bar, "the mark")
        append([LINES[299].rpartition(",")[0] + ",999\n", *LINES[300:]])
        api.wait_for_records(601)
        assert api.get("/api/status")["pipelines"][0]["observations"]["late"] >= 1
    assert not Path("out.rejected.jsonl").exists()
    assert agrees_with_its_backtest(tailcast)

    for snapshot in Path("state").rglob("*.snapshot"):
        snapshot.unlink()
    append(as_lines(trades(200, start="2024-03-04T14:31:00Z", seconds_apart=0.02)))
    tailcast("run", config, "--until-idle")
    assert agrees_with_its_backtest(tailcast)
    assert max(record["sd"] for record in read_jsonl("out.jsonl")) < 0.01

    Path("state/risk/0.marks").unlink()
    assert "marks are missing" in tailcast("backtest", config, "--out", "results", expect=1).err


def test_until_idle_leaves_a_bar_open_unless_the_market_shuts_there(tailcast, tmp_path):
    write_config(tmp_path, trades_pipeline(**FILES, bars='every = "1min", hours = "14:30-14:40", grace = "0.1s"'))
    lines = [line for line in as_lines(trades(300)) if line < "2024-03-04T14:39:50"]
    lines += [f"2024-03-04T14:39:59.9Z,{name},100\n" for name in "AB"]
    append([TRADES_HEADER, *lines[:100]])
    tailcast("run", "tailcast.toml", "--until-idle")
    append(lines[100:])
    tailcast("run", "tailcast.toml", "--until-idle")
    flags = ["--bars", "1min", "--hours", "14:30-14:40", "--model", "ewma", "--set", "warmup=2"]
    tailcast("backtest", "trades.csv", *flags, "--out", "plain", "--no-report")
    assert record_numbers(read_jsonl("out.jsonl")) == backtest_numbers("plain")
    assert read_jsonl("out.jsonl")[-1]["as_of"] == "2024-03-04T14:40:00Z"


def test_a_history_of_bars_and_a_model_that_is_added_later(tailcast, tmp_path):
    Path("history.csv").write_text(
        TRADES_HEADER + "".join(f"2024-03-04T14:{m}:00Z,A,10{m % 3}\n" for m in range(20, 31))
    )
    keys = FILES | {"bars": 'every = "1min"', "extra": 'history = "history.csv"\ntime_of_day = true'}
    lines = as_lines(trades(400))
    write_config(tmp_path, trades_pipeline(**keys))
    append([TRADES_HEADER, *lines[:200]])
    tailcast("run", "tailcast.toml", "--until-idle")
    assert (read_jsonl("out.jsonl")[0]["as_of"], read_jsonl("out.jsonl")[0]["step"]) == ("2024-03-04T14:31:00Z", 11)
    write_config(tmp_path, trades_pipeline(**keys) + '[[pipeline.model]]\nkind = "ewma"\nname = "twin"\nwarmup = 2\n')
    append(lines[200:])
    tailcast("run", "tailcast.toml", "--until-idle")
    *_, first, twin = read_jsonl("out.jsonl")
    assert twin == first | {"model": "twin"}


def test_send_adjusts_and_retires_in_a_followed_file(tailcast, tmp_path):
    lines = price_lines(60, "AB")
    config = prepare(tmp_path, lines[:80], extra='history = "history.csv"')
    Path("history.csv").write_text(HEADER + "".join(lines[:20]))
    with served(config, 80) as api:
        tailcast("send", "--adjust", "A=1/4", "--at", lines[80][:10], "--retire", "B", "--to", "prices.csv")
        date, _, close = lines[80].split(",")
        api.append([f"{date},A,{float(close) / 4}\n"])
        api.wait_for_records(83)
        assert [row["series"] for row in api.get("/api/series")["series"]] == ["A"]
        assert api.client.get("/api/history", params={"series": "B"}).status_code == 404
        api.wait_for(lambda: 'tailcast_series{pipeline="risk"} 1.0' in api.client.get("/metrics").text, "the census")
        assert 'series="B"' not in api.client.get("/metrics").text
        assert api.post({"symbol": "A", "date": lines[82][:10], "_adjust": 2}).status_code == 200
        api.wait_for_records(84)
    assert abs(read_jsonl("out.jsonl")[-1]["last"]["actual"]) < 0.1
    assert not Path("out.rejected.jsonl").exists()
    assert agrees_with_its_backtest(tailcast)
    tailcast("run", config, "--until-idle")  # The history does not bring it back.
    snapshots = json.loads(tailcast("state", "state", "--json").out)
    assert max(snapshots, key=lambda snapshot: snapshot["offset"])["series"] == 1
