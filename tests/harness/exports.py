"""One known series, written in any layout, and read back through `inspect`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.times import format_briefly
from tailcast.streamer.sniffing.survey import Survey
from tailcast.streamer.sniffing.table import Table

TIMES = {
    "daily": pd.bdate_range("2021-01-04", periods=40),
    "intraday": pd.date_range("2021-03-12 09:00", periods=60, freq="h"),
    "monthly": pd.date_range("1998-01-01", periods=48, freq="MS"),
    "quarterly": pd.date_range("1995-01-01", periods=40, freq="QS"),
}


class Price(float):
    """`{price:.,}` groups thousands with its first mark and parts decimals with its last."""

    def __format__(self, marks):
        *group, decimal = marks or "."
        return f"{float(self):_.2f}".translate({ord("_"): "".join(group), ord("."): decimal})


class Bar(NamedTuple):
    d: pd.Timestamp
    o: Price
    h: Price
    l: Price  # noqa: E741
    c: Price
    v: int
    i: int


def bars(times, seed=0):
    random = np.random.default_rng(seed)
    close = 1500 * np.exp(np.cumsum(random.normal(0, 0.01, len(times))))
    opens = np.append(1500, close[:-1]) * random.normal(1, 0.001, len(times))
    prices = np.round([opens, np.maximum(opens, close) + 3, np.minimum(opens, close) - 3, close], 2).T.tolist()
    volumes = random.integers(10**5, 10**7, len(times)).tolist()
    return [Bar(d, *map(Price, p), v, i) for i, (d, p, v) in enumerate(zip(times, prices, volumes, strict=True))]


def layouts():
    for frequency in TIMES:
        text = Path(__file__).with_name("layouts").joinpath(f"{frequency}.txt").read_text(encoding="utf-8")
        for name, layout in re.findall(r"^@ (.*)\n((?:(?!@ ).*\n)*)", text, re.MULTILINE):
            yield f"{frequency}: {name}", layout.rstrip("\n"), frequency


def written(layout, rows):
    """The line of `layout` that has `{c` in it stands for every row; one that starts with `^`, newest first."""
    lines = []
    for line in layout.split("\n"):
        if "{c}" not in line and "{c:" not in line:
            lines.append(line)
            continue
        for bar in rows[::-1] if line.startswith("^") else rows:
            extra = {"s": int(bar.d.timestamp()), "q": bar.d.quarter, "x": (bar.d - pd.Timestamp("1899-12-30")).days}
            lines.append(line.removeprefix("^").format(**bar._asdict(), **extra))
    return "\n".join(lines) + "\n"


def survey(content, name="export.csv", columns=(), **options):
    reading = ReadOptions(from_flags=True, **options)
    table = Table.of(name, content if isinstance(content, bytes) else content.encode(), reading, columns)
    return Survey(table, columns, None, None)


def points(series):
    return list(zip(format_briefly(series.time), series.values.tolist(), strict=True))


def closes(rows):
    form = "%Y-%m-%d" if all(bar.d == bar.d.normalize() for bar in rows) else "%Y-%m-%dT%H:%M:%SZ"
    return [(bar.d.strftime(form), float(bar.c)) for bar in rows]
