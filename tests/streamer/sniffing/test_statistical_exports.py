"""Layouts of statistical offices and web services, and dates that cannot be read."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.harness.command import read_jsonl
from tests.harness.series import prices

DAYS = pd.bdate_range("2021-02-01", periods=60)
CLOSE = np.round(prices(60), 2)
FRAME = pd.DataFrame({"close": CLOSE, "volume": range(60)}, DAYS)
QUARTERS = [f"{2001 + i // 4}-Q{1 + i % 4}" for i in range(60)]


@pytest.fixture
def read(tailcast):
    def run(text, *flags, encoding="utf-8"):
        Path("in.txt").write_text(text, encoding=encoding)
        found = {}
        for line in tailcast("inspect", "in.txt", "--csv", *flags).out.splitlines()[1:]:
            name, time, value = line.rsplit(",", 2)
            found.setdefault(name, {})[time] = float(value)
        return found

    return run


def daily(values):
    return dict(zip(DAYS.strftime("%F"), map(float, values), strict=True))


@pytest.mark.parametrize(
    "spell",
    [
        lambda day: f"{day.day} {'กขค'[day.month - 2]}.ย. {day.year + 543}",
        lambda day: f"H{day.year - 1994}.{day.month}.{day.day}",
        lambda day: f"R{day.year - 2018}.{day.month:02}.{day.day:02}",
        lambda day: f"令和3年{day.month}月{day.day}日",
        lambda day: f"{day.year - 1911}/{day.month:02}/{day.day:02}",
        lambda day: f"{day:%d/%m/%Y}".translate(str.maketrans("0123456789", "٠١٢٣٤٥٦٧٨٩")),
        lambda day: f"{day.day} {('veljače', 'ožujka', 'travnja')[day.month - 2]}",
    ],
)
@pytest.mark.parametrize("line", ["{when},{close}", "x,{close},{when}"])
def test_dates_that_cannot_be_read_are_refused_and_never_ignored(tailcast, spell, line):
    rows = [line.format(when=spell(day), close=close) for day, close in zip(DAYS[::-1], CLOSE, strict=True)]
    Path("in.csv").write_text("\n".join([line.format(when="xyz", close="close"), *rows, ""]), encoding="utf-8")
    assert "is not a time" in tailcast("backtest", "in.csv", "--model", "ewma", "--out", "out", expect=2).err


def test_labels_that_are_no_dates_leave_the_rows_numbered(read):
    rows = "".join(f"trial {i},{close}\n" for i, close in enumerate(CLOSE))
    assert list(read("label,close\n" + rows)["close"].values()) == CLOSE.tolist()
    rows = "".join(f"lot {i}-{i % 7},{close}\n" for i, close in enumerate(CLOSE))
    assert list(read("label,close\n" + rows, "--time-format", "count")["close"].values()) == CLOSE.tolist()


def dimensions():
    rows = [
        f"Q,{unit},{unit.lower()} prices,{geo},{quarter},{scale * close},0,{'p' * (quarter > '2015')}\n"
        for unit, geo, scale in (("REAL", "XA", 1), ("REAL", "XB", 2), ("NOMINAL", "XA", 4), ("NOMINAL", "XB", 8))
        for quarter, close in zip(QUARTERS, CLOSE, strict=True)
    ]
    return "freq,unit,Unit of measure,geo,TIME,Value,UNIT_MULT,flag\n" + "".join(rows)


def test_several_columns_name_a_series(read):
    found = read(dimensions())
    assert list(found) == ["REAL:XA", "REAL:XB", "NOMINAL:XA", "NOMINAL:XB"]
    assert list(found["NOMINAL:XB"].values()) == (8 * CLOSE).tolist()
    assert read(dimensions(), "--series", "geo,unit")["XB:REAL"] == found["REAL:XB"]


@pytest.mark.parametrize("name", ["in.csv", "in.jsonl"])
def test_the_daemon_takes_a_series_of_several_columns_from_the_config_that_init_writes(tailcast, name):
    Path("in.csv").write_text(dimensions())
    pd.read_csv("in.csv").to_json("in.jsonl", orient="records", lines=True)
    config = tailcast("init", name).out + '[[pipeline.model]]\nkind = "ewma"\nwarmup = 20\n'
    Path("tailcast.toml").write_text(config)
    tailcast("run", "tailcast.toml", "--until-idle")
    names = {record["series"] for record in read_jsonl("in.forecasts.jsonl")}
    assert names == {"REAL:XA", "REAL:XB", "NOMINAL:XA", "NOMINAL:XB"}


@pytest.mark.parametrize("flag", [" p", " bep", " E", "(P)", " [r]", "*", "p"])
def test_a_flag_after_a_number_is_passed_over(read, flag):
    cells = [f"{close:.2f}{flag * (i > 20)}" for i, close in enumerate(CLOSE)]
    text = "date,close\n" + "".join(f"{day:%F},{cell}\n" for day, cell in zip(DAYS, cells, strict=True))
    assert read(text + "2021-06-01,: c\n") == {"close": daily(CLOSE)}


@pytest.mark.parametrize("unit", [" m", " bn", " k"])
def test_a_multiplier_is_not_taken_for_a_flag(read, unit):
    assert len(read(f"date,close\n2020-01-01,1.5\n2020-01-02,1.6{unit}\n2020-01-03,1.7\n")["close"]) == 2


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_json(date_format="iso"),
        FRAME.to_json(orient="index", date_format="iso"),
        FRAME.rename_axis("date").reset_index().to_json(date_format="iso"),
        FRAME["close"].to_json(orient="split", date_format="iso"),
        FRAME.set_axis(DAYS.as_unit("ms").asi8).to_json(),
        FRAME.set_axis(DAYS.as_unit("ms").asi8).to_json(orient="index"),
        json.dumps({"note": "x", "rates": daily(CLOSE)}),
        json.dumps({"s": "ok", "t": DAYS.as_unit("s").asi8.tolist()} | dict.fromkeys("ohlc", CLOSE.tolist())),
        json.dumps({"result": [{"time": list(daily(CLOSE)), "quote": [FRAME.to_dict("list")], "tags": list("abcde")}]}),
    ],
    ids=range(9),
)
def test_json_by_columns(read, text):
    assert list(read(text).values()) == [daily(CLOSE)]


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("gbk", "日期,名称,收盘价,开盘价", "某某股份"),
        ("cp932", "日付,銘柄,終値,始値", "日本"),
        ("cp949", "날짜,종목,종가,시가", "삼성"),
    ],
)
def test_a_code_page_of_two_bytes_a_letter(read, encoding, header, name):
    rows = "".join(f"{day:%F},{name},{close},1\n" for day, close in zip(DAYS, CLOSE, strict=True))
    assert read(f"{header}\n{rows}", encoding=encoding) == {header.split(",")[2]: daily(CLOSE)}


@pytest.mark.parametrize("factor", [0.98, 0.5, 10])
def test_the_adjusted_close_is_known_by_how_it_moves(read, factor):
    plain = np.round(CLOSE / np.repeat([factor, 1], 30), 2)
    for close, other in ((plain, CLOSE), (CLOSE, plain)):
        frame = pd.DataFrame({"close": close, "worth": 1e6 * CLOSE, "korjattu": other}, DAYS)
        assert list(read(frame.to_csv(index_label="date")).values()) == [daily(CLOSE)]


@pytest.mark.parametrize("form", ["{d.month}/1/{d.year}", "01/{d.month:02}/{d.year}"])
@pytest.mark.parametrize("step", ["MS", "QS"])
def test_the_first_of_each_month_is_not_some_days_of_each_january(read, form, step):
    months = pd.date_range("1985-01-01", periods=60, freq=step)
    rows = "".join(f"{form.format(d=month)},{close}\n" for month, close in zip(months, CLOSE, strict=True))
    assert list(read("when,close\n" + rows)["close"]) == list(months.strftime("%F"))


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y"])
def test_a_date_of_six_digits_beside_a_clock(read, form):
    rows = "".join(f"{day:{form}};000000;{close}\n" for day, close in zip(DAYS, CLOSE, strict=True))
    assert read("<DATE>;<TIME>;<CLOSE>\n" + rows) == {"<CLOSE>": daily(CLOSE)}


@pytest.mark.parametrize("pair", ["E,{}", "{},E"])
def test_each_period_heads_a_flag_and_a_value(read, pair):
    lines = ["Country," + "".join(f"{quarter},," for quarter in QUARTERS)]
    lines += [f"{name}," + "".join(f"{pair.format(k * close)}," for close in CLOSE) for k, name in ((1, "X"), (2, "Y"))]
    assert list(read("\n".join(lines))["Y"].values()) == (2 * CLOSE).tolist()
