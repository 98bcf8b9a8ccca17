"""Open, high and low: found without options, adjusted as the close is, and never at the cost of a row."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.harness.command import backtest_numbers, read_csv
from tests.harness.series import daily_bars

BARS = daily_bars(400)
NAMED = {name: name for name in ("open", "high", "low")}
POOLED = ("--model", "pooled-volatility", "--no-report")


def found(tailcast, table, *flags):
    """By target's field."""
    table.to_csv("in.csv", index=False)
    targets = [pipeline["target"] for pipeline in tomllib.loads(tailcast("init", "in.csv", *flags).out)["pipeline"]]
    return {t["field"]: {key: t[key] for key in ("open", "high", "low", "close") if key in t} for t in targets}


def quantiles(tailcast, table, *flags):
    table.to_csv("in.csv", index=False)
    tailcast("backtest", "in.csv", *POOLED, "--out", "out", *flags)
    return np.array([float(row["q_0.01"]) for row in read_csv("out/forecasts.csv")])


def test_names_in_any_language_and_order(tailcast):
    table = BARS.rename(columns={"open": "Apertura", "high": "Massimo", "low": "Minimo", "close": "Chiusura"})
    table = table.iloc[:, [0, 4, 3, 1, 2]].assign(Media=BARS[["high", "low", "close"]].mean(axis=1))
    assert found(tailcast, table) == {"Chiusura": {"open": "Apertura", "high": "Massimo", "low": "Minimo"}}


def test_other_prices_are_not_mistaken_for_them(tailcast):
    close = BARS["close"]
    others = {"bid": close * 0.9999, "ask": close * 1.0001, "prev close": close.shift()}
    others |= {"52 week high": BARS["high"].cummax(), "52 week low": BARS["low"].cummin()}
    assert found(tailcast, BARS.assign(**others)) == {"close": NAMED}
    assert found(tailcast, BARS[["date", "close"]].assign(**others)) == {"close": {}}


def test_a_yield_curve_has_no_bars(tailcast):
    noise = np.random.default_rng(0).normal(0, 0.1, (len(BARS), 4))
    curve = pd.DataFrame(BARS[["close"]].to_numpy() + noise + [-1, 0, 0, 1], columns=["1y", "price", "3y", "9y"])
    assert found(tailcast, curve.assign(date=BARS["date"])) == {"price": {}}


def test_an_open_is_given_no_range_since_that_comes_after_it(tailcast):
    assert found(tailcast, BARS, "--column", "open") == {"open": {}}


def test_the_open_may_be_absent_and_the_file_short(tailcast):
    assert found(tailcast, BARS.drop(columns="open")) == {"close": {"high": "high", "low": "low"}}
    assert found(tailcast, BARS[:5]) == {"close": NAMED}


def test_each_ticker_of_a_wide_file_has_its_own(tailcast):
    table = BARS[["date"]]
    for seed, ticker in enumerate("AB"):
        bars = daily_bars(400, seed).drop(columns="date")
        table = table.join(bars.assign(Adjusted=bars["close"] * 0.8).add_prefix(f"{ticker}."))
    expected = {f"{t}.Adjusted": {key: f"{t}.{key}" for key in (*NAMED, "close")} for t in "AB"}
    assert found(tailcast, table) == expected


def test_raw_highs_are_adjusted_as_the_close_is(tailcast):
    raw = BARS.assign(**{"adj close": BARS["close"]})
    raw.loc[:200, ["open", "high", "low", "close"]] *= 4
    assert found(tailcast, raw) == {"adj close": NAMED | {"close": "close"}}
    np.testing.assert_allclose(quantiles(tailcast, raw), quantiles(tailcast, BARS), rtol=1e-9)


def test_no_range_gives_the_forecasts_of_the_closes_alone(tailcast):
    closes = quantiles(tailcast, BARS[["date", "close"]])
    np.testing.assert_array_equal(quantiles(tailcast, BARS, "--no-range"), closes)
    assert (quantiles(tailcast, BARS) != closes).all()
    assert found(tailcast, BARS, "--no-range") == {"close": {}}
    assert "bars.range = false" in tailcast("init", "in.csv", "--bars", "1d", "--no-range").out


def test_a_high_that_cannot_be_read_costs_only_its_bar(tailcast):
    spoilt, missing = BARS.astype({"high": object}), BARS.copy()
    spoilt.loc[100, "high"], missing.loc[100, "high"] = "1O1.5x", np.nan
    np.testing.assert_array_equal(quantiles(tailcast, spoilt), quantiles(tailcast, missing))


def test_the_config_of_init_repeats_the_backtest(tailcast):
    quantiles(tailcast, BARS.assign(symbol="A"), "--series", "symbol")
    config = tailcast("init", "in.csv", "--series", "symbol").out
    Path("tailcast.toml").write_text(config + '[[pipeline.model]]\nkind = "pooled-volatility"\n')
    tailcast("backtest", "tailcast.toml", "--out", "config", "--no-report")
    assert backtest_numbers("config") == backtest_numbers("out")


@pytest.mark.parametrize("leaks", [False, True])
def test_bars_that_span_the_next_move_draw_one_warning(tailcast, leaks):
    table = BARS.copy()
    if leaks:
        table["close"] = table["open"]  # As Yahoo's currency bars have it.
    table.to_csv("in.csv", index=False)
    assert tailcast("backtest", "in.csv", *POOLED, "--out", "out").err.count("--no-range") == leaks
