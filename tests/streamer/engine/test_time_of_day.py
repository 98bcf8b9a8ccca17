import numpy as np
import pandas as pd
import pytest

from tests.harness.engines import engine
from tests.harness.series import days, prices
from tests.harness.trades import NEW_YORK, as_messages, feed, records, session_bars

SLOW = {"kind": "ewma", "decay": 0.995, "warmup": 100}
BARS = session_bars(70).assign(symbol="A").rename(columns={"price": "close"})


def deviations(horizon, **keys):
    """The forecast standard deviation over the last 20 days, after the clocks have changed, by local time."""
    running = engine(model=[SLOW], horizons=[horizon], **keys)
    table = pd.DataFrame(records(running, feed(running, as_messages(BARS))))[-20 * 78 :]
    return 1e3 * table.groupby(pd.to_datetime(table["as_of"]).dt.tz_convert(NEW_YORK).dt.strftime("%H:%M"))["sd"].mean()


@pytest.mark.parametrize("timezone", [NEW_YORK, None])
def test_it_finds_the_true_scale_of_the_night_the_opening_and_noon(timezone):
    found = deviations(1, time_of_day=True, timezone=timezone)
    np.testing.assert_allclose(found[["16:00", "09:40", "12:30"]], [6, 1.91, 1], rtol=0.15)


def test_a_horizon_holds_the_night_only_if_it_reaches_it():
    found = deviations(6, time_of_day=True, timezone=NEW_YORK)
    np.testing.assert_allclose(found[["15:30", "15:35"]], [np.sqrt(6), np.sqrt(5 + 36)], rtol=0.15)


def test_it_is_causal_and_no_cut_or_snapshot_changes_it():
    keys = {"model": [SLOW], "horizons": [1, 3], "time_of_day": True}
    messages = as_messages(pd.concat([BARS[:400], BARS[:400:2].assign(symbol="B")]).sort_values("time", kind="stable"))
    whole, running, found = engine(**keys), engine(**keys), []
    expected = records(whole, feed(whole, messages))
    for start in range(0, len(messages), 37):
        found += records(running, feed(running, messages[start : start + 37]))
        arrays, running = running.snapshot(), engine(**keys)
        running.restore(arrays)
    assert found == expected


def test_an_outlier_and_a_flat_price_leave_it_finite():
    table = BARS[:600].copy()
    table.loc[200, "close"] *= 1e6
    table.loc[300:450, "close"] = 100.0
    running = engine(model=[SLOW], time_of_day=True)
    found = records(running, feed(running, as_messages(table)))
    assert len(found) == 500
    assert all(np.isfinite(record["var"]["0.01"]) for record in found)


def test_a_kind_without_it_draws_a_warning_and_daily_returns_are_left_alone():
    assert "--time-of-day" in feed(engine(), as_messages(BARS[:10])).notices[0].text
    rows = [{"time": day, "symbol": "A", "close": price} for day, price in zip(days(30), prices(30), strict=True)]
    plain, profiled = engine(), engine(time_of_day=True)
    result = feed(plain, rows)
    assert (records(profiled, feed(profiled, rows)), result.notices) == (records(plain, result), [])


def test_the_default_has_it_unless_its_state_is_older():
    uses = [
        engine(model=[{"kind": "ensemble"}], **keys).settings for keys in ({}, {"edition": 1}, {"time_of_day": False})
    ]
    assert [settings.uses_time_of_day(settings.model[0]) for settings in uses] == [True, False, False]
