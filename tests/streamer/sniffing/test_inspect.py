import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.harness.exports import TIMES, bars, written
from tests.harness.series import days, prices, returns

PRICES = np.array(prices(300))


@pytest.fixture
def inspect(tailcast):
    def run(text, *flags):
        Path("in.csv").write_text(text, encoding="utf-8")
        return re.sub(" +", " ", tailcast("inspect", "in.csv", *flags).out)

    return run


def column(values):
    return "date,close\n" + "".join(f"{day},{value}\n" for day, value in zip(days(300), values, strict=True))


def test_it_shows_the_choice_the_span_the_gaps_and_each_skipped_line(inspect):
    rows = bars(TIMES["daily"])
    text = written("Prices\n\nDate;Close;Adj Close\n{d:%d/%m/%Y};{o:,};{c:,}\n\nSource: a bank", rows[:10] + rows[20:])
    shown = inspect(text.replace(f"{rows[2].c:,}", "oops").replace(f"{rows[3].c:,}", "n/a"))
    for part in (
        "in.csv: utf-8 text separated by semicolons; the header is on line 3; 30 rows.",
        "Date dates the time: day first, so 13/01/2021 is 2021-01-13",
        "Adj Close numbers the value: the adjusted close; decimal comma",
        "Adj Close 2021-01-04 2021-02-26 daily, on weekdays 28 1 1",
        "from 2021-01-15 to 2021-02-01, 17 days (lines 13 and 14)",
        "line 1: above the header\n line 6: Adj Close: 'oops' is not a number",
        "line 35: below the table",
    ):
        assert part in shown
    assert "Warnings" not in shown


@pytest.mark.parametrize(
    ("step", "frequency"),
    [
        ("D", "daily 30"),
        ("W", "weekly"),
        ("BME", "monthly"),
        ("QE", "quarterly"),
        ("YS", "annual"),
        ("5min", "every 5 minutes"),
    ],
)
def test_it_names_the_frequency_and_sees_no_gap_in_a_full_series(inspect, step, frequency):
    shown = inspect(written("date,close\n{d:%F %T},{c}", bars(pd.date_range("1990-01-01", periods=30, freq=step))))
    assert frequency in shown
    assert "Longest gaps" not in shown


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (returns(300), "looks like returns, not prices"),
        (1 + returns(300), "may be gross returns"),
        (PRICES - np.median(PRICES), "Use --transform difference"),
        (PRICES / np.repeat([1, 4], 150), "on 1990-05-31 (line 152), which looks like a 4-for-1 split"),
        (PRICES / np.repeat([1, 1.5], 150), "a 3-for-2 split"),
        (PRICES * np.repeat([1, 10], 150), "a 1-for-10 reverse split"),
        (PRICES * np.repeat([1, 100], 150), "a change of units, by 100"),
        (PRICES * np.repeat([1, 10, 1], [150, 1, 149]), "straight back"),
        (PRICES * np.repeat([1, -1, 1], [150, 1, 149]), "on line 152. Such a price is left out"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_values_that_are_not_plain_prices_get_one_warning(inspect, values, warning):
    (given,) = inspect(column(values)).partition("Warnings\n")[2].splitlines()
    assert warning in given
    assert "Warnings" not in inspect(column(values), "--transform", "none")


def test_monthly_returns_in_percent_are_not_taken_for_gross_returns(inspect):
    monthly = 400 * returns(300)
    assert "gross" not in inspect(column(monthly - np.median(monthly) + 1), "--transform", "return")


def test_a_crash_is_not_taken_for_a_split(inspect):
    turmoil = np.repeat([1, 0.95, 0.88, 0.587, 0.65, 0.6, 0.66], [150, 1, 1, 1, 1, 1, 145])
    assert "Warnings" not in inspect(column(PRICES * turmoil))
    assert "Warnings" not in inspect(column(PRICES * np.repeat([1, 0.78], 150)))


@pytest.mark.parametrize(
    "values",
    [
        100 * np.exp(np.cumsum(returns(300) * np.repeat([1, 2.5], 150))) * np.repeat([1, 0.5], 150),
        PRICES * np.repeat([1, 0.57], 150),
        np.round(PRICES / 100 + np.repeat([0.2, -0.4], 150), 2),
        np.repeat([2, 1.5, 1, 0.5, 0.25, 0.5], 50),
    ],
    ids=["a crash with aftershocks", "no round ratio", "a yield", "a policy rate"],
)
def test_a_real_fall_is_neither_called_a_split_nor_to_be_dropped(inspect, values):
    assert not re.search("split|max-step", inspect(column(values)))


def test_adjusted_prices_have_no_splits(inspect):
    shown = inspect(column(PRICES / np.repeat([1, 2], 150)).replace("close", "Adj Close"))
    assert "a jump far beyond" in shown and "split" not in shown


def test_a_minus_that_marks_a_midpoint_is_not_taken_for_returns(inspect):
    signed = PRICES * np.where(np.arange(300) % 9, 1, -1)
    frame = pd.DataFrame({"date": days(300), "PRC": signed, "RET": returns(300)})
    shown = inspect(frame.to_csv(index=False))
    assert "midpoint" in shown and "--column RET" in shown and "looks like returns" not in shown


def test_init_offers_a_max_step_that_keeps_the_real_moves_and_stops_a_bad_tick(tailcast):
    Path("in.csv").write_text(column(PRICES * np.repeat([1, 10, 1], [150, 1, 149])))
    offered = float(re.search(r"# target.max_step = (\S+)", tailcast("init", "in.csv").out)[1])
    assert np.abs(np.diff(np.log(PRICES))).max() < offered < np.log(2)


def test_a_backtest_warns_of_a_split_too(tailcast):
    Path("in.csv").write_text(column(PRICES / np.repeat([1, 2], 150)))
    assert "2-for-1 split" in tailcast("backtest", "in.csv", "--model", "ewma", "--out", "out", "--no-report").err


def test_the_csv_is_in_time_order_with_exact_values_and_names_that_stay_text(inspect):
    text = "date,symbol,close\n2020-01-02,=A,0.30000000000000004\n2020-01-01,B,2\n2020-01-01,=A,1\n2020-01-03,B,\n"
    rows = ["series,time,value", "B,2020-01-01,2.0", "'=A,2020-01-01,1.0", "'=A,2020-01-02,0.30000000000000004"]
    assert inspect(text, "--csv").splitlines() == rows


def test_a_name_cannot_drive_the_terminal(inspect):
    assert "\x1b" not in inspect(column(returns(300)).replace("close", "[red]\x1b[2J"))


def test_two_values_for_one_time_point_to_the_series_option(inspect):
    assert "lines 2 and 4. The first stands" in inspect("date,close\n2020-01-01,1\n2020-01-02,1\n2020-01-01,2\n")
