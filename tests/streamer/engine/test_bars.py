import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailcast.streamer.core.times import END_OF_INPUT, format_times
from tailcast.streamer.engine.bars.sessions import Sessions
from tailcast.streamer.engine.bars.settings import BarSettings
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings
from tests.harness.engines import EWMA
from tests.harness.trades import NEW_YORK, as_messages, feed, records, resampled, trades

HOURS = {"timezone": NEW_YORK, "hours": "09:30-16:00"}


def engine(transform="none", target=None, keys=None, **bars):
    target = {"field": "price", "transform": transform} | (target or {})
    given = {"name": "p", "target": target, "model": [EWMA], "bars": {"every": "1min"} | bars} | (keys or {})
    return Engine(EngineSettings.model_validate(given))


def at(clock, price, symbol="A", day="2024-03-04", **others):
    return {"time": f"{day}T{clock}Z", "symbol": symbol, "price": price, **others}


def closes(running, *results):
    return [
        (running.names[slot], time, value)
        for result in results
        for steps in result.events
        for slot, time, value in zip(steps.slot, format_times(steps.time), steps.targets[:, 0], strict=True)
    ]


def all_closes(running, messages):
    result = feed(running, messages)
    assert result.rejections == []
    return closes(running, result, running.mark(END_OF_INPUT))


def as_closes(by_pandas):
    return sorted((name, f"{time:%Y-%m-%dT%H:%M:%SZ}", price) for (name, time), price in by_pandas.items())


def shuffled(table, milliseconds):
    delay = pd.to_timedelta(np.random.default_rng(1).uniform(0, milliseconds, len(table)), "ms")
    return table.iloc[np.argsort((table["time"] + delay).to_numpy(), kind="stable")]


@pytest.mark.parametrize("name", ["ibm_trades", "xrpeth_trades"])
@pytest.mark.parametrize("milliseconds", [0, 20])
def test_bars_of_real_trades_are_those_of_pandas(data, name, milliseconds):
    table = shuffled(pd.read_csv(data(f"intraday/{name}.csv.gz"), parse_dates=["time"]), milliseconds)
    table = table[["time", "symbol", "price"]]
    assert sorted(all_closes(engine(), as_messages(table))) == as_closes(resampled(table, "1min"))


def test_disorder_within_the_grace_period_changes_nothing():
    table = shuffled(trades(3000, "ABC", seconds_apart=0.5), 1900)
    assert sorted(all_closes(engine(), as_messages(table))) == as_closes(resampled(table, "1min"))


@settings(max_examples=15)
@given(st.lists(st.integers(0, 400), max_size=6), st.integers(0, 5))
def test_no_cut_or_snapshot_changes_a_forecast(cuts, seed):
    messages = as_messages(shuffled(trades(400, "ABC", seed=seed), 9000))
    messages[100] = messages[100] | {"time": "2024-03-05T09:00:00Z"}
    messages[200:200] = [
        {"_adjust": 0.5, "symbol": "A", "time": "2024-03-04T14:50:00Z"},
        {"_retire": True, "symbol": "B"},
    ]
    whole, running, found = engine("log-return"), engine("log-return"), []
    expected = records(whole, feed(whole, messages), whole.mark(END_OF_INPUT))
    for start, end in zip([0, *sorted(cuts)], [*sorted(cuts), None], strict=True):
        found += records(running, feed(running, messages[start:end]))
        arrays, running = running.snapshot(), engine("log-return")
        running.restore(arrays)
    assert len(expected) > 50
    assert found + records(running, running.mark(END_OF_INPUT)) == expected


def test_a_bar_is_published_once_event_time_has_passed_its_grace_and_a_later_trade_is_only_counted():
    running = engine()
    assert closes(running, feed(running, [at("10:00:30", 1.0), at("10:01:01.9", 5.0, "B"), at("10:00:59", 2.0)])) == []
    assert closes(running, feed(running, [at("10:01:02", 6.0, "B")])) == [("A", "2024-03-04T10:01:00Z", 2.0)]
    late = feed(running, [at("10:00:59.5", 3.0)] * 1000)
    assert (late.counts, late.rejections, len(late.notices)) == ({"late": 1000}, [], 1)


def test_a_symbol_that_is_backfilled_after_another_is_not_late():
    table = trades(2000)
    by_symbol = table.sort_values("symbol", kind="stable")
    assert sorted(all_closes(engine(), as_messages(by_symbol))) == as_closes(resampled(table, "1min"))


@pytest.mark.parametrize("mistyped", ["2024-03-04T21:00:00Z", "2024-03-14T14:50:00Z", "2042-03-04T14:50:00Z"])
def test_one_mistyped_time_closes_nothing(mistyped):
    table = trades(600)
    messages, running = as_messages(table), engine()
    result = feed(running, [*messages[:300], {"time": mistyped, "symbol": "A", "price": 7.0}, *messages[300:]])
    assert sorted(closes(running, result, running.mark(END_OF_INPUT))) == as_closes(resampled(table, "1min"))
    assert len(result.rejections) + len(result.notices) >= 1


def test_hours_follow_the_clocks_and_other_trades_are_counted():
    running = engine(every="1d", **HOURS)
    friday = [
        at(clock, price, day="2024-03-08") for clock, price in (("14:29:59", 1), ("20:59:59", 2), ("21:00:00", 3))
    ]
    monday = [
        at(clock, price, day="2024-03-11") for clock, price in (("13:30:00", 4), ("19:59:59", 5), ("20:20:00", 6))
    ]
    result = feed(running, friday + monday)
    assert result.counts == {"accepted": 3, "outside-hours": 3}
    assert closes(running, result) == [("A", "2024-03-08T21:00:00Z", 2), ("A", "2024-03-11T20:00:00Z", 5)]


def test_a_calendar_knows_half_days_and_holidays():
    days = {"2023-11-22": "20:59:00", "2023-11-23": "16:00:00", "2023-11-24": "17:59:00"}
    messages = [at(clock, k + 1.0, day=day) for k, (day, clock) in enumerate(days.items())]
    found = all_closes(engine(every="1d", calendar="XNYS"), [*messages, at("18:30:00", 9.0, day="2023-11-24")])
    assert found == [("A", "2023-11-22T21:00:00Z", 1), ("A", "2023-11-24T18:00:00Z", 3)]


def test_a_mid_price_and_a_filter():
    quotes = [
        {"bid": 10, "ask": 12, "venue": "N"},
        {"bid": 20, "ask": 22, "venue": "X"},
        {"bid": 0, "ask": 32, "venue": "N"},
    ]
    messages = [at(f"10:00:0{k}", None) | quote for k, quote in enumerate(quotes)]
    for rule in ({"only": {"venue": "N"}}, {"skip": {"venue": ["X", "Y"]}}):
        assert all_closes(engine(mid=["bid", "ask"], **rule), messages) == [("A", "2024-03-04T10:01:00Z", 11)]


def test_finer_bars_make_the_same_bars_as_their_trades():
    table = trades(3000)
    finer = resampled(table, "1min").reset_index().sort_values("time", kind="stable")
    found = all_closes(engine(every="5min", stamped="end"), as_messages(finer))
    assert sorted(found) == as_closes(resampled(table, "5min"))


def test_daily_bars_keep_their_range():
    table = trades(3000, "A", seconds_apart=120)
    running = engine("log-return", every="1d")
    results = feed(running, as_messages(table)), running.mark(END_OF_INPUT)
    ranges = [np.concatenate([s.inputs[key] for r in results for s in r.events]) for key in results[0].events[0].inputs]
    bars = table.set_index("time")["price"].resample("1D").ohlc()
    np.testing.assert_allclose(ranges[0], np.log(bars["high"] / bars["low"])[1:])
    np.testing.assert_allclose(ranges[1], np.log(bars["open"] / bars["close"].shift()).abs()[1:], atol=1e-15)


def test_a_bad_trade_is_a_dead_letter_and_leaves_its_bar_alone():
    running = engine("log-return", {"max_step": 0.2})
    prices = (100.0, 101.0, -1.0, 10100.0)
    result = feed(running, [at("09:59:00", 100.0), *(at(f"10:00:0{k}", price) for k, price in enumerate(prices))])
    assert [rejection.cause for rejection in result.rejections] == ["not-positive", "jump"]
    assert closes(running, running.mark(END_OF_INPUT))[0][2] == pytest.approx(np.log(1.01))


def test_a_silence_must_last_as_long_as_the_bar_had_left_and_its_grace():
    running = engine(every="5min", **HOURS)
    feed(running, [at("20:59:10", 1.0), at("20:59:40", 2.0)])
    pending = running.pending_mark()
    assert (pending.seconds, pending.ends_trading) == (22, True)
    assert closes(running, running.mark(pending.through)) == [("A", "2024-03-04T21:00:00Z", 2.0)]
    assert running.pending_mark() is None


@pytest.mark.parametrize(
    ("bars", "said"),
    [
        ({"every": "5"}, "with its unit"),
        ({"every": "2d"}, "horizons"),
        ({"hours": "9-16"}, "09:30-16:00"),
        ({"calendar": "XNYSS"}, "mean .XNYS."),
        ({"timezone": "New York"}, "America/New_York"),
        ({"calendar": "XNYS", "hours": "09:30-16:00"}, "not both"),
        ({"only": {"price": 1}}, "twice"),
    ],
)
def test_a_wrong_setting_names_its_cure(bars, said):
    with pytest.raises(ValueError, match=said):
        engine(**bars)


@pytest.mark.parametrize(
    ("bar_end", "hours"), [("2024-03-05T20:55Z", 0), ("2024-03-05T21:00Z", 17.5), ("2024-03-01T21:00Z", 65.5)]
)
@pytest.mark.parametrize("keys", [HOURS, {"calendar": "XNYS"}])
def test_no_bar_is_due_while_the_market_is_shut(keys, bar_end, hours):
    sessions = Sessions(BarSettings.model_validate({"every": "5min"} | keys), NEW_YORK)
    assert sessions.closure_after(pd.Timestamp(bar_end).value // 1000) == (hours and (hours * 60 + 5) * 60e6)
