"""`_adjust`, `_retire`, and a mistyped day among intraday bars."""

import numpy as np
import pandas as pd
import pytest

from tailcast.streamer.core.times import END_OF_INPUT
from tests.harness.engines import engine
from tests.harness.series import days, prices
from tests.harness.trades import as_messages, feed, records, session_bars, trades

DAYS = days(30)
ROWS = [{"time": day, "symbol": name, "close": p} for day, p in zip(DAYS, prices(30), strict=True) for name in "AB"]


def split(rows, since, field="close"):
    return [row | {field: row[field] / 4} if row["symbol"] == "A" and row["time"] >= since else row for row in rows]


def forecasts(messages, **keys):
    running = engine(**keys)
    result = feed(running, messages)
    assert result.rejections == []
    return records(running, result, running.mark(END_OF_INPUT))


@pytest.mark.parametrize("place", [2, 20], ids=["announced early", "just in time"])
def test_an_adjusted_split_gives_the_forecasts_of_no_split(place):
    rows = split(ROWS, DAYS[10])
    rows[place:place] = [{"_adjust": 0.25, "symbol": "A", "time": DAYS[10]}] * 2  # Sent twice, it counts once.
    assert forecasts(rows) == forecasts(ROWS)


def test_the_factor_may_come_with_the_first_new_price():
    rows = split(ROWS, DAYS[10])
    rows[20] = rows[20] | {"_adjust": 0.25}
    assert forecasts(rows) == forecasts(ROWS)


def test_a_split_in_the_middle_of_a_bar():
    plain = [row | {"close": row["price"]} for row in as_messages(trades(400))]
    rows = split(plain, since := "2024-03-04T14:40:30.000000Z")
    rows.insert(50, {"_adjust": 0.25, "series": "A", "date": since})
    assert forecasts(rows, bars={"every": "1min"}) == forecasts(plain, bars={"every": "1min"})


@pytest.mark.parametrize(
    ("control", "cause", "said"),
    [
        ({"_adjust": 0.25, "symbol": "A", "time": DAYS[3]}, "late", "--restate"),
        ({"_adjust": 0.25, "symbol": "Z", "time": DAYS[-1]}, "bad-series", "check its name"),
        ({"_adjust": -1, "symbol": "A", "time": DAYS[-1]}, "bad-value", "positive factor"),
        ({"_adjust": "a quarter", "symbol": "A", "time": DAYS[-1]}, "bad-value", "positive factor"),
        ({"_adjust": 0.25, "symbol": "A"}, "bad-time", "time"),
        ({"_retire": True, "symbol": "Z"}, "bad-series", "no such series"),
        ({"_retire": "soon", "symbol": "A"}, "bad-value", "true"),
    ],
)
def test_a_control_that_cannot_be_applied_is_a_dead_letter_and_changes_nothing(control, cause, said):
    running = engine()
    result = feed(running, [*ROWS[:40], control, *ROWS[40:]])
    assert [(found.record, found.cause) for found in result.rejections] == [(40, cause)]
    assert said in result.rejections[0].reason
    assert (records(running, result), running.names) == (forecasts(ROWS), ["A", "B"])


def test_a_retired_series_leaves_the_snapshot_and_may_start_again():
    running, restored = engine(max_series=2), engine(max_series=2)
    feed(running, [*ROWS[:20], {"_retire": True, "symbol": "A"}, {"_retire": True, "symbol": "A"}])
    restored.restore(running.snapshot())
    assert (running.series_count, restored.names, restored.unknown(["A", "C"])) == (1, ["B"], ["C"])
    expected = [record for record in forecasts(ROWS) if record["series"] == "B" and record["as_of"] >= DAYS[10]]
    expected += forecasts([row for row in ROWS[20:] if row["symbol"] == "A"])
    for own in (running, restored):
        assert sorted(records(own, feed(own, ROWS[20:])), key=lambda record: record["series"] == "A") == expected


@pytest.mark.parametrize("days_late", [1, 10])
def test_a_mistyped_day_costs_intraday_bars_one_dead_letter(days_late):
    table = session_bars(6).assign(symbol="A").rename(columns={"price": "close"})
    table.loc[100, "time"] += pd.Timedelta(days=days_late)
    result = feed(engine(), as_messages(table))
    assert [(found.record, found.cause) for found in result.rejections] == [(100, "gap")]


def test_a_currency_may_shut_for_exactly_a_weekend():
    times = pd.date_range("2024-01-01 22:15", periods=1500, freq="15min", tz="UTC")
    is_open = (times - pd.Timedelta("22h1min")).day_of_week.isin([6, 0, 1, 2, 3])
    table = pd.DataFrame({"time": times[is_open], "symbol": "A", "close": np.linspace(1, 2, is_open.sum())})
    assert feed(engine(), as_messages(table)).rejections == []
