"""A known series in a random combination of the forms that files take."""

import gzip
import io
import json
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
from hypothesis import strategies as st

NAMES = [
    ("date", "close"),
    ("Date", "Adj Close"),
    ("Datum", "Schlusskurs"),
    ("Date", "Clôture"),
    ("Fecha", "Último"),
    ("Data", "Chiusura"),
    ("Data", "Zamknięcie"),
    ("Datum", "Slotkoers"),
    ("Дата", "Закрытие"),
]
MONTHS = [
    "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
    "January February March April May June July August September October November December",
    "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.",
    "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "ene feb mar abr may jun jul ago sep oct nov dic",
    "gen feb mar apr mag giu lug ago set ott nov dic",
]
# Each spelling of a time, and the `time_format` that settles it.
DAYS = {
    "{t:%Y-%m-%d}": None,
    "{t:%Y/%m/%d}": None,
    "{t:%Y.%m.%d}": None,
    "{t:%Y%m%d}": "year-first",
    "{t:%d/%m/%Y}": "day-first",
    "{t:%d-%m-%Y}": "day-first",
    "{t:%d.%m.%Y}": "day-first",
    "{t:%d.%m.%y}": "day-first",
    "{t:%d/%m/%y}": "day-first",
    "{t.day}/{t.month}/{t.year}": "day-first",
    "{t:%m/%d/%Y}": "month-first",
    "{t:%m-%d-%Y}": "month-first",
    "{t.month}/{t.day}/{t:%y}": "month-first",
    "{t.day} {month} {t.year}": None,
    "{t:%d}-{month}-{t:%y}": "day-first",
    "{month} {t.day}, {t.year}": None,
    "{seconds}": "epoch-s",
    "{seconds}000": "epoch-ms",
    "{t:%Y-%m-%d}T00:00:00Z": None,
}
CLOCKS = {
    "{t:%Y-%m-%d %H:%M:%S}": None,
    "{t:%d/%m/%Y %H:%M}": "day-first",
    "{t:%m/%d/%Y %I:%M %p}": "month-first",
    "{new_york}": None,
    "{seconds}": "epoch-s",
    "{seconds}000": "epoch-ms",
}
QUARTERS = dict.fromkeys(["{t.year}Q{t.quarter}", "{t.year}-Q{t.quarter}", "Q{t.quarter} {t.year}", "{t:%Y-%m}"])
SPELLINGS = {"B": DAYS, "D": DAYS, "W-FRI": DAYS, "MS": DAYS, "ME": DAYS, "97min": CLOCKS, "QS": QUARTERS}
ABOVE = [
    [["Historical prices"]],
    [["Prices from 2020-01-01 to 2021-12-31, in EUR"], []],
    [["Provided as is; no warranty, express or implied."], ["Copyright 2021"], []],
    [["Symbol", "ABC"], ["Currency", "EUR"], ["Exported", "2021-12-31"], []],
    [["Period", "High", "Low"], ["1 year", "120", "80"], ["5 years", "150", "60"], []],
]
BELOW = [
    [[], ["Source: an exchange, 2021"]],
    [["End of report"]],
    [["Average", "12"]],
    [[], ["Dividends"], ["Date", "Amount", "Kind"], ["2020-03-13", "1", "cash"]],
]


@dataclass
class Written:
    content: bytes
    name: str
    expected: list[list[tuple[int, float]]]  # each series' microseconds and values
    options: dict[str, str]  # all that could be needed to settle it

    def __repr__(self):
        return f"{self.name}: {self.content[:1500]!r}"


def sometimes(strategy, otherwise=None):
    return st.just(otherwise) | strategy


@st.composite
def written_series(draw):
    frequency = draw(st.sampled_from(list(SPELLINGS)))
    start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=draw(st.integers(0, 16_000)))
    times = pd.date_range(start, periods=draw(st.integers(8, 60)), freq=frequency)
    spelling = draw(st.sampled_from(list(SPELLINGS[frequency])))
    months = draw(st.sampled_from(MONTHS)).split()
    stamps = [
        spelling.format(
            t=t,
            month=months[t.month - 1],
            seconds=t.value // 10**9,
            new_york=t.tz_localize("UTC").tz_convert("America/New_York").isoformat(),
        )
        for t in times
    ]
    layout = draw(st.sampled_from(["one", "one", "bars", "wide", "long"]))
    decimal, cells, expected = draw(_values(times, 2 if layout in ("wide", "long") else 1))
    header, rows = _arranged(layout, draw(st.sampled_from(NAMES)), stamps, cells)
    if draw(st.booleans()):
        rows.reverse()
    header = [draw(st.sampled_from([str, str.upper, str.lower, " {} ".format]))(name) for name in header]
    name, content = draw(_packed(header, rows, may_lack_header=layout in ("one", "wide")))
    options = {"decimal": decimal, "time_format": SPELLINGS[frequency][spelling]}
    return Written(content, name, expected, options)


@st.composite
def _values(draw, times, count):
    random = np.random.default_rng(draw(st.integers(0, 2**16)))
    returns, places = draw(st.booleans()), draw(st.integers(0, 5))
    group, mark = draw(st.sampled_from([("", "."), (",", "."), ("'", "."), ("", ","), (".", ","), ("\xa0", ",")]))
    around = draw(st.sampled_from(["{}", "{}%", "{} %"] if returns else ["{}", "{}", "${}", "{} €", "EUR {}", "£{}"]))
    missing = draw(sometimes(st.sampled_from(["", ".", "NA", "N/A", "#N/A", "null", "NaN", "-", "n.a."])))
    trimmed, level = draw(st.booleans()), draw(st.sampled_from([1.2, 45, 990, 25_000, 3e6]))
    cells, expected = [], []
    for _ in range(count):
        moves = random.normal(0, 1, len(times))
        numbers = [Decimal(f"{x:.{places}f}") for x in (moves if returns else level * np.exp(np.cumsum(moves) / 100))]
        texts = [f"{n.normalize() if trimmed else n:,f}".translate({44: group, 46: mark}) for n in numbers]
        absent = (random.random(len(times)) < 0.1) & (missing is not None)
        absent[3:6] = False
        cells.append([missing if gone else around.format(text) for text, gone in zip(texts, absent, strict=True)])
        expected.append(
            [(t.value // 1000, float(n)) for t, n, gone in zip(times, numbers, absent, strict=True) if not gone]
        )
    # A lone dot is a decimal point, so a file whose dots group thousands must be given as such.
    shown = group != "." or any("," in text or text.count(".") > 1 for text in cells[0] if text != missing)
    if not shown:
        cells = [[text if text == missing else text.replace(".", "") for text in column] for column in cells]
    return "point" if mark == "." else "comma", cells, expected


def _arranged(layout, names, stamps, cells):
    time, price = names
    if layout == "long":
        rows = [
            [t, symbol, column[i]] for i, t in enumerate(stamps) for symbol, column in zip("XY", cells, strict=True)
        ]
        return [time, "Symbol", price], rows
    if layout == "bars":
        return [time, "Open", price, "Volume"], [[t, "7", c, "1200"] for t, c in zip(stamps, cells[0], strict=True)]
    return [time, *([price] if layout == "one" else ["X", "Y"])], [
        list(row) for row in zip(stamps, *cells, strict=True)
    ]


@st.composite
def _packed(draw, header, rows, may_lack_header):
    kind = draw(st.sampled_from(["csv", "csv", "csv", "csv", "gz", "xlsx", "jsonl", "parquet"]))
    if kind == "jsonl":
        return "prices.jsonl", "".join(json.dumps(dict(zip(header, row, strict=True))) + "\n" for row in rows).encode()
    if kind == "parquet":
        return "prices.parquet", pd.DataFrame(rows, columns=header).to_parquet()
    if gap := draw(sometimes(st.integers(1, len(rows) - 1))):
        rows.insert(gap, [])
    if not (may_lack_header and draw(st.integers(0, 5)) == 0):
        units = draw(sometimes(st.just([["Unit", *["points"] * (len(header) - 1)]]), []))
        rows = [*draw(sometimes(st.sampled_from(ABOVE), [])), header, *units, *rows]
        rows += draw(sometimes(st.sampled_from(BELOW), []))
    if draw(st.booleans()):  # As a spreadsheet saves it, perhaps with empty columns.
        margin, width = draw(st.integers(0, 1)), max(map(len, rows)) + draw(st.integers(0, 2))
        rows = [[""] * margin + row + [""] * (width - len(row)) for row in rows]
    if kind == "xlsx":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
            for cell in book.active[book.active.max_row]:
                cell.data_type = "s"
        book.save(file)
        return "prices.xlsx", file.getvalue()
    content = draw(_delimited(rows))
    return ("prices.csv.gz", gzip.compress(content, mtime=0)) if kind == "gz" else ("prices.csv", content)


@st.composite
def _delimited(draw, rows):
    separator, newline = draw(st.sampled_from([",", ";", "\t", "|", ", "])), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    always = draw(st.booleans())
    lines = [separator.join(f'"{c}"' if always or separator[0] in c else c for c in row) for row in rows]
    text = newline.join(lines) + draw(st.sampled_from([newline, "", 3 * newline]))
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp1250", "cp1251"]
    fitting = [name for name in encodings if text.encode(name, "replace").decode(name) == text]
    return text.encode(draw(st.sampled_from(fitting)))
