"""Real exports, against answers that were worked out apart from this reader."""

import csv
import io
import json
import math

import pandas as pd
import pytest

FILES = [
    "binance_klines_btcusdt_5m.csv",
    "bundesbank_eurusd.csv",
    "ecb_eurofxref_hist.csv",
    "fred_new_nasdaqcom.csv",
    "fred_old_nasdaqcom.csv",
    "french_factors_daily.csv",
    "french_factors_monthly.csv",
    "investing_br_ibovespa.csv",
    "investing_us_gold.csv",
    "metatrader_eurusd_d1.csv",
    "nasdaq_com_aapl.csv",
    "stooq_pl_wig20.csv",
    "yahoo_null_n225.csv",
    "yfinance_three_row_header_spy.csv",
    "yfinance_tz_offsets_ewg.csv",
]


@pytest.fixture
def answers(data):
    found = json.loads(data("vendor-files/EXPECTED.json").read_text(encoding="utf-8"))
    assert sorted(found) == FILES
    return found


@pytest.mark.parametrize("name", FILES)
def test_an_export_gives_its_known_values(tailcast, data, answers, name):
    expected = answers[name]
    several = ["--column", expected["price_column"]] if name.startswith(("ecb", "french")) else []
    shown = tailcast("inspect", data(f"vendor-files/{name}"), "--csv", *several)
    rows = list(csv.DictReader(io.StringIO(shown.out)))
    assert {row["series"] for row in rows} == {
        expected["price_column"] or f"column {expected['price_column_index'] + 1}"
    }
    assert len(rows) == expected["valid_rows"]
    times = pd.to_datetime([row["time"] for row in rows], utc=True)
    assert times.is_monotonic_increasing and times.is_unique
    for end, place in (("first", 0), ("last", -1)):
        assert times[place] == pd.to_datetime(expected[end]["time"], utc=True)
        assert float(rows[place]["value"]) == expected[end]["value"]
    assert round(math.fsum(float(row["value"]) for row in rows), 6) == expected["sum_of_values"]
    assert "row left out" not in shown.err
