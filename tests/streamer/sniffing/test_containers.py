"""Workbooks, Parquet, packed files and standard input, and the limits on each."""

import bz2
import gzip
import io
import lzma
import sys
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from tailcast.streamer.core.errors import UsageError
from tests.harness.exports import TIMES, bars, closes, points, survey, written

ROWS = bars(TIMES["daily"])
CSV = written("date,close\n{d:%F},{c}", ROWS).encode()
FRAME = pd.DataFrame({"date": TIMES["daily"], "close": [float(bar.c) for bar in ROWS]})


def zipped(*members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number}.csv", member)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for place, row in enumerate(rows, 1):
            for column, value in row.items() if isinstance(row, dict) else enumerate(row, 1):
                sheet.cell(*(column if isinstance(column, tuple) else (place, column)), value)
    book.save(file)
    return file.getvalue()


SHEET = [["Prices"], [], [None, "Date", "Close"], *([None, bar.d, float(bar.c)] for bar in ROWS), [None, "Mean", 1500]]


@pytest.mark.parametrize(
    "pack",
    [
        lambda: gzip.compress(CSV),
        lambda: gzip.compress(CSV[:100]) + gzip.compress(CSV[100:]),
        lambda: bz2.compress(CSV, 1),
        lambda: lzma.compress(CSV),
        lambda: zipped(CSV),
        lambda: CSV.decode().encode("utf-16-le"),
        lambda: CSV.decode().encode("utf-32"),
        lambda: workbook(Cover=[["Made on", 2021]], Data=SHEET),
        lambda: gzip.compress(workbook(Data=SHEET)),
        FRAME.to_parquet,
        FRAME.set_index("date").rename_axis(None).to_parquet,
        FRAME.assign(date=FRAME["date"].dt.date, tags=[["a"]] * 40).to_parquet,
        FRAME.assign(date=FRAME["date"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")).to_parquet,
    ],
)
def test_the_format_goes_by_the_content_and_not_the_name(pack):
    assert [points(series) for series in survey(pack(), "download").series] == [closes(ROWS)]


@pytest.mark.parametrize(
    "pack", [lambda rows: workbook(Data=rows), lambda r: pd.DataFrame(r[1:], columns=r[0]).to_parquet()]
)
def test_typed_numbers_are_exact_whatever_the_text_beside_them(pack):
    values = [1.234, 0.1 + 0.25, 1e-7, 123456.789]
    rows = [["date", "close", "change"], *([f"2020-01-0{day}", value, "0,5%"] for day, value in enumerate(values, 1))]
    assert survey(pack(rows)).series[0].values.tolist() == values


def test_a_sheet_is_chosen_by_name_and_the_others_are_mentioned(tailcast):
    Path("book.xlsx").write_bytes(workbook(SPY=SHEET, QQQ=SHEET[:23]))
    assert "For another ('QQQ'), use --sheet NAME" in tailcast("inspect", "book.xlsx").out
    assert tailcast("inspect", "book.xlsx", "--sheet", "qqq", "--csv").out.count("\n") == 1 + 20
    assert "did you mean 'QQQ'" in tailcast("inspect", "book.xlsx", "--sheet", "QQ", expect=2).err


@pytest.mark.parametrize("command", [["inspect", "--csv"], ["fit", "--model", "ewma", "--json"]])
def test_standard_input_gives_what_the_file_does(tailcast, monkeypatch, command):
    Path("prices.csv").write_bytes(CSV)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV))))
    assert tailcast(*command, "-").out == tailcast(*command, "prices.csv").out


def test_parquet_without_its_extra_says_what_to_install(monkeypatch):
    content = FRAME.to_parquet()
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match=r"pip install 'tailcast\[parquet\]'"):
        survey(content)


def test_a_code_page_is_guessed_from_known_words_and_can_be_named():
    text = written("Data;Spółka;Zamknięcie\n{d:%F};Łódź;{c:,}", ROWS).encode("cp1250")
    assert survey(text).table.columns == ["Data", "Spółka", "Zamknięcie"]
    for page in ("cp1252", "cp1251", "mac-roman"):
        assert points(survey(written("date;close\n{d:%F};{c:\xa0,} €", ROWS).encode(page)).series[0]) == closes(ROWS)
    assert survey(CSV.replace(b"close", "Łódź".encode("cp852")), encoding="cp852").series[0].name == "Łódź"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: b"", "it is empty"),
        (lambda: b"<!DOCTYPE html><html>Too many requests</html>", "a web page"),
        (lambda: b"%PDF-1.7\n", "export it as CSV"),
        (lambda: gzip.compress(CSV)[:-20], "damaged, cut short"),
        (lambda: workbook(Data=SHEET)[:-50], "damaged, cut short"),
        (lambda: FRAME.to_parquet()[:-9], "not a Parquet file that can be read"),
        (lambda: zipped(CSV, CSV), "holds 2 files"),
        (lambda: gzip.compress(bytes(2**22)) * 1000, "200 times its size"),
        (lambda: zipped(b"\n" * 2**24), "200 times its size"),
        (lambda: workbook(Data=[*SHEET, {(1_000_000, 16_000): 1}]), "50,000,000 cells"),
        (lambda: b"2020-01-01" + b",1" * 17_000, "16,384 columns"),
        (lambda: b"1" * 2**21, "over the limit of 1 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_or_is_past_a_limit_is_refused_in_little_memory(make, message):
    content = make()
    survey(CSV)  # Loads the kernels.
    tracemalloc.start()
    try:
        with pytest.raises(UsageError, match=message):
            survey(content)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_file_past_the_limit_is_refused_unread(tailcast):
    with Path("huge.csv").open("wb") as file:
        file.truncate(2**31 + 1)
    assert "over the limit of 2 GiB" in tailcast("inspect", "huge.csv", expect=2).err
