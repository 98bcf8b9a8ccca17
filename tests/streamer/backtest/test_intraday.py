import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tailcast.streamer.backtest.time_of_day import GAPS
from tests.harness.command import backtest_numbers, read_csv
from tests.harness.intraday import CLASSES, compare
from tests.harness.trades import NEW_YORK, TRADES_HEADER, as_lines, resampled, session_bars, trades

SLOW = ("--model", "ewma", "--set", "decay=0.995")


def scores(folder="out"):
    return json.loads(Path(folder, "scores.json").read_text())


def nights(entry):
    return next(period for period in entry["time_of_day"]["periods"] if period["period"] == GAPS)["levels"]


def test_the_verdict_sees_nights_that_the_average_hides(tailcast, browser):
    session_bars(150).to_csv("bars.csv", index=False)
    plain = tailcast("backtest", "bars.csv", *SLOW, "--out", "plain", "--no-report")
    (entry,) = scores("plain")["scores"]
    assert nights(entry)["0.01"]["breach_rate"] > 0.15
    assert (entry["verdict"], "--time-of-day" in plain.err) == ("understates risk", True)
    assert "overnight" in entry["reasons"][0]

    assert tailcast("backtest", "bars.csv", *SLOW, "--time-of-day", "--timezone", NEW_YORK, "--out", "out").err == ""
    (entry,) = scores()["scores"]
    assert nights(entry)["0.01"]["breach_rate"] < 0.03
    assert entry["verdict"].startswith("passes")

    page = browser(Path("out/report.html"))
    text = page.inner_text("body")
    assert "one bar of 5 minutes" in text
    assert "Breaches by time of day" in text
    assert "traffic light" not in text
    page.locator(".chart").nth(1).scroll_into_view_if_needed()
    labels = page.locator(".chart").nth(1).locator(".xtitle")
    assert labels.text_content() == f"{NEW_YORK} time, without shut hours"


def test_inspect_advises_bars_and_init_writes_them(tailcast):
    table = trades(3000, "A").assign(size=np.arange(3000) % 7 * 100 + 100)
    table.to_csv("trades.csv", index=False)
    assert "--bars 10s" in tailcast("inspect", "trades.csv").out
    assert "--bars" in tailcast("backtest", "trades.csv", "--out", "out", expect=2).err
    Path("tailcast.toml").write_text(tailcast("init", "trades.csv").out + '[[pipeline.model]]\nkind = "ewma"\n')
    tailcast("backtest", "tailcast.toml", "--out", "config", "--no-report")
    tailcast("backtest", "trades.csv", "--bars", "10s", "--model", "ewma", "--out", "out", "--no-report")
    assert backtest_numbers("out") == backtest_numbers("config")
    actual = [float(row["actual"]) for row in read_csv("out/forecasts.csv")[:-1]]
    np.testing.assert_allclose(actual, np.log(resampled(table, "10s")).diff()[-len(actual) :], atol=1e-12)


def test_times_without_a_zone_are_the_exchanges_own(tailcast):
    table = trades(2000)
    Path("utc.csv").write_text(TRADES_HEADER + "".join(as_lines(table)))
    table.assign(time=table["time"].dt.tz_convert(NEW_YORK).dt.tz_localize(None)).to_csv("local.csv", index=False)
    flags = ("--bars", "1min", "--calendar", "XNYS")
    Path("tailcast.toml").write_text(tailcast("init", "local.csv", *flags).out + '[[pipeline.model]]\nkind = "ewma"\n')
    tailcast("backtest", "tailcast.toml", "--out", "config", "--no-report")
    for name in ("utc", "local"):
        tailcast("backtest", f"{name}.csv", *flags, "--model", "ewma", "--out", name, "--no-report")
        assert backtest_numbers(name) == backtest_numbers("config") != []


def test_quotes_with_a_filter_and_volumes(tailcast):
    table = trades(2000, "A").drop(columns="symbol")
    quotes = pd.DataFrame({"time": table["time"], "Bid": table["price"] - 0.5, "Ask": table["price"] + 0.5})
    quotes.assign(BidVolume=np.arange(2000) % 9 + 1, venue=["N", "X"] * 1000).to_csv("quotes.csv", index=False)
    assert {line.split(",")[0] for line in tailcast("inspect", "quotes.csv", "--csv").out.split()[1:]} == {"Ask", "Bid"}
    flags = ("--bars", "1min", "--mid", "bid,ask", "--skip", "venue=X", "--model", "ewma")
    assert "1,000 filtered" in tailcast("backtest", "quotes.csv", *flags, "--out", "out", "--no-report").out
    actual = [float(row["actual"]) for row in read_csv("out/forecasts.csv")[:-1]]
    expected = np.log(resampled(table[::2].assign(symbol="A"), "1min")).diff()
    np.testing.assert_allclose(actual, expected[-len(actual) :], atol=1e-12)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--hours", "09:30-16:00"], "goes with --bars"),
        (["--bars", "five"], "--bars: give a length"),
        (["--bars", "1min", "--calendar", "NOPE"], "--calendar: unknown calendar"),
        (["--bars", "1min", "--mid", "price"], "two columns"),
        (["--bars", "1h"], "shorter bars"),
    ],
)
def test_a_wrong_flag_names_its_cure(tailcast, flags, said):
    Path("trades.csv").write_text(TRADES_HEADER + "".join(as_lines(trades(200))))
    assert said in tailcast("backtest", "trades.csv", *flags, "--model", "ewma", "--out", "out", expect=2).err


def test_the_profile_lowers_the_loss_on_real_equities(data):
    ratios, joint, nights = compare(data, CLASSES["equities"])
    assert (np.exp(np.log(ratios).mean(axis=0)) <= [0.72, 0.90]).all()
    assert (joint < 0).all()
    assert nights[0] <= 0.025
