"""The layouts of many vendors and programs, each filled with a known series."""

import json

import pandas as pd
import pytest

from tailcast.streamer.core.errors import UsageError
from tests.harness.exports import TIMES, bars, closes, layouts, points, survey, written

A, B = bars(TIMES["daily"]), bars(TIMES["daily"], seed=1)


def read(content, **options):
    found = survey(content, **options)
    assert found.rejections == []
    return {series.name: points(series) for series in found.series}


def paired(line):
    return "".join(line.format(d=a.d, a=a.c, b=b.c) + "\n" for a, b in zip(A, B, strict=True))


@pytest.mark.parametrize(("layout", "frequency"), [pytest.param(*case, id=name) for name, *case in layouts()])
def test_a_layout_gives_its_closes_and_nothing_else(layout, frequency):
    rows = bars(TIMES[frequency])
    assert list(read(written(layout, rows)).values()) == [closes(rows)]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("date,SPY,QQQ\n" + paired("{d:%F},{a},{b}"), ["SPY", "QQQ"]),
        ("date,DIA,TS\n" + paired("{d:%F},{a},{b}"), ["DIA", "TS"]),
        ("date,7203,0005\n" + paired("{d:%F},{a},{b}"), ["7203", "0005"]),
        ("Date,1M,10Y\n" + paired("{d:%F},{a},{b}"), ["1M", "10Y"]),
        (
            "Price,Close,Close,Open,Open\nTicker,SPY,QQQ,SPY,QQQ\nDate,,,,\n" + paired("{d:%F},{a},{b},1,2"),
            ["Close SPY", "Close QQQ"],
        ),
        (",SPY,,QQQ,\nDate,Open,Close,Open,Close\n" + paired("{d:%F},1,{a},2,{b}"), ["Close SPY", "Close QQQ"]),
        (
            "SPX Index,,,NDX Index,\nDate,PX_LAST,,Date,PX_LAST\n" + paired("{d:%F},{a},,{d:%F},{b}"),
            ["PX_LAST SPX Index", "PX_LAST NDX Index"],
        ),
        ("date,ticker,close\n" + paired("{d:%F},SPY,{a}\n{d:%F},QQQ,{b}"), ["SPY", "QQQ"]),
        ("ticker,date,close\n" + paired("SPY,{d:%F},{a}") + paired("NA,{d:%F},{b}"), ["SPY", "NA"]),
        ("date,Land,Wert\n" + paired("{d:%F},DE,{a}\n{d:%F},FR,{b}"), ["DE", "FR"]),
        ("date,tenor,rate\n" + paired("{d:%F},1M,{a}\n{d:%F},3M,{b}"), ["1M", "3M"]),
        ("PERMNO,date,PRC\n" + paired("10107,{d:%Y%m%d},{a}") + paired("14593,{d:%Y%m%d},{b}"), ["10107", "14593"]),
        ("SYMBOL,SERIES,DATE,CLOSE\n" + paired("ITC,EQ,{d:%F},{a}\nTCS,EQ,{d:%F},{b}"), ["ITC", "TCS"]),
        (paired("{d:%F},SPY,{a}\n{d:%F},QQQ,{b}"), ["SPY", "QQQ"]),
        (
            "".join(
                ",".join([name, *cells]) + "\n"
                for name, cells in [
                    ("Name", [f"{bar.d:%F}" for bar in A]),
                    ("SPY", [f"{bar.c}" for bar in A]),
                    ("QQQ", [f"{bar.c}" for bar in B]),
                ]
            ),
            ["SPY", "QQQ"],
        ),
    ],
    ids=lambda value: value.partition("\n")[0][:30] if isinstance(value, str) else "",
)
def test_wide_and_long_layouts_give_each_series(text, names):
    assert read(text) == dict(zip(names, [closes(A), closes(B)], strict=True))


@pytest.mark.parametrize(("name", "expected"), [("QQQ", [B]), ("close", [A, B]), ("Close SPY", [A])])
def test_under_two_header_rows_a_column_goes_by_either(name, expected):
    text = "Price,Open,Open,Close,Close\nTicker,SPY,QQQ,SPY,QQQ\nDate,,,,\n" + paired("{d:%F},1,2,{a},{b}")
    assert list(read(text, columns=[name]).values()) == list(map(closes, expected))


def test_each_series_takes_the_dates_on_its_own_left():
    later = bars(pd.bdate_range("2021-06-01", periods=40), seed=1)
    rows = "".join(f"{a.d:%F},{a.c},{b.d:%F},{b.c}\n" for a, b in zip(A, later, strict=True))
    assert read("Date,SPX,Date,NKY\n" + rows) == {"SPX": closes(A), "NKY": closes(later)}


def test_ticks_that_take_turns_are_told_apart_and_a_new_company_name_is_not():
    assert list(read("time,pair,price\n" + paired("{d:%F} 09:00,EUR,{a}\n{d:%F} 09:01,GBP,{b}"))) == ["EUR", "GBP"]
    renamed = written("date,name,price\n{d:%F},Old,{c}", A[:20]) + written("{d:%F},New,{c}", A[20:])
    assert read(renamed) == {"price": closes(A)}


def test_a_row_for_each_year_is_unfolded_into_months():
    rows = bars(TIMES["monthly"])
    years = [f"{rows[i].d.year}," + ",".join(f"{bar.c}" for bar in rows[i : i + 12]) + ",1,2" for i in (0, 12, 24, 36)]
    header = "Series Id:,X\n\nYear,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,HALF1,HALF2\n"
    assert read(header + "\n".join(years)) == {"value": closes(rows)}


def test_years_along_the_header_are_the_times():
    text = '"Source","Indicators",\n\n"Country","Code","Indicator","2019","2020","2021","2022",\n'
    text += '"Aruba","ABW","GDP","1.5","","2.5","3",\n"Chad","TCD","GDP","4","5","6","7",\n'
    found = read(text)
    assert found["Aruba"] == [("2019-01-01", 1.5), ("2021-01-01", 2.5), ("2022-01-01", 3)]
    assert list(found) == ["Aruba", "Chad"]


@pytest.mark.parametrize(
    "document",
    [
        [{"date": f"{b.d:%F}", "close": b.c} for b in A],
        {"status": "OK", "results": [{"t": b.d.value // 10**6, "o": b.o, "h": b.h, "l": b.l, "c": b.c} for b in A]},
        {"Meta": {"2. Symbol": "X"}, "Daily": {f"{b.d:%F}": {"1. open": str(b.o), "4. close": str(b.c)} for b in A}},
        [[b.d.value // 10**6, str(b.o), str(b.h), str(b.l), str(b.c), "12.5"] for b in A],
        {"columns": ["open", "close"], "index": [b.d.value // 10**6 for b in A], "data": [[b.o, b.c] for b in A]},
    ],
    ids=["objects", "wrapped", "keyed by date", "arrays", "split"],
)
@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_document_gives_its_rows(document, indent):
    assert list(read(json.dumps(document, indent=indent), name="answer.json").values()) == [closes(A)]


@pytest.mark.parametrize(
    "below",
    [
        "\nDate,Dividend\n2021-01-15,0.77\n2021-02-15,0.78\n",
        "\nDividends\n2021-01-15,0.77\n2021-02-15,0.78\n",
        "\nAnnual: January-December\n,Close\n2020,1400.5\n2021,1500.5\n",
        "\nQQQ\n" + written("Date,Close\n{d:%F},{c}", B),
    ],
    ids=lambda text: text.split("\n")[1],
)
def test_a_second_table_is_left_out_and_named(below):
    found = survey(written("Date,Close\n{d:%F},{c}", A) + below)
    assert ([points(series) for series in found.series], found.rejections) == ([closes(A)], [])
    assert [(skipped.first, skipped.why) for skipped in found.table.content.skipped] == [(43, "another table")]


@pytest.mark.parametrize("between", ["Date,Close\n", "\nPage 2\nDate,Close\n", "\n\n", "\nnot,data\n", "\nPage 2\n"])
def test_a_table_goes_on_across_a_break(between):
    text = written("Date,Close\n{d:%F},{c}", A[:10]) + between + written("{d:%F},{c}", A[10:])
    assert [points(series) for series in survey(text).series] == [closes(A)]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("r\n1.5\n\n2.5\n", [("1", 1.5), ("2", 2.5)]),
        ('r\n1.5\n""\n2.5\n', [("1", 1.5), ("3", 2.5)]),
        ("r,\n1.5,\n2.5,\n", [("1", 1.5), ("2", 2.5)]),
        ("r\n(percent)\n1.5\n2.5\n", [("1", 1.5), ("2", 2.5)]),
        ("Returns\n\nr\n1,5\n2,5\n", [("1", 1.5), ("2", 2.5)]),
        ("r\n#DIV/0!\n1.5\n2.5\n", [("2", 1.5), ("3", 2.5)]),
        ("r\ninf\n1.5\n2.5\n", [("2", 1.5), ("3", 2.5)]),
    ],
)
def test_rows_without_times_are_numbered(text, values):
    assert {series.name: points(series) for series in survey(text).series} == {"r": values}


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("Date,Close\n{d:%F},{c:,.}", "a number with a comma in it needs quotes"),
        ("when,close\n{d:%F},{c:,}", "a number with a comma in it needs quotes"),
        ("Stamp,Close\n^day {d:%j of %Y},{c}", "is not a time"),
        ("Date,Close\n{d:%d} Foo {d:%Y},{c}", "is not a time"),
        ("Date,Close\n{d:%m/%d},{c}", "is not a time"),
        ("Time,Close\n{d:%F} 16:00 CST,{c}", "--timezone America/Chicago"),
    ],
)
def test_what_cannot_be_read_is_refused_rather_than_guessed(layout, message):
    with pytest.raises(UsageError, match=message):
        survey(written(layout, A))
