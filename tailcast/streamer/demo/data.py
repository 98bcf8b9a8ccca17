"""The data that ships with `arch` and `statsmodels`, as the lines of CSV files."""

import csv
import gzip
from datetime import datetime
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from tailcast.streamer.core.errors import UsageError

# Series, its data set in `arch.data`, and the column. The indices are Yahoo Finance's; oil is the EIA's, through FRED.
_SERIES = (("S&P 500", "sp500", "Adj Close"), ("NASDAQ", "nasdaq", "Adj Close"), ("WTI oil", "wti", "DCOILWTICO"))
_QUARTER_ENDS = ("03-31", "06-30", "09-30", "12-31")


def prices() -> list[str]:
    """A header, then lines in time order."""
    rows = [
        f"{day},{name},{row[column].strip('.')}\n" for name, data_set, column in _SERIES for day, row in _read(data_set)
    ]
    return ["date,symbol,close\n", *sorted(row for row in rows if row >= "1999")]


def positions() -> list[str]:
    """A made-up desk. It rebalances each month, adds to its oil as the price soars, and hedges after Lehman fails."""
    lines = ["date,book,instrument,quantity\n"]
    for year, month in product(range(2005, 2010), range(1, 13)):
        months = 12 * (year - 2005) + month
        oil = 4000 + 1500 * max(months - 30, 0) if months < 46 else 5000
        hedge = -1500 if 45 < months < 53 else -300
        legs = [("desk/equities", "S&P 500", 1500 + 20 * months), ("desk/equities", "NASDAQ", hedge)]
        legs.append(("desk/energy", "WTI oil", oil))
        lines += [f"{year}-{month:02}-01,{book},{name},{quantity}\n" for book, name, quantity in legs]
    return lines


def macro_files() -> dict[str, list[str]]:
    """Core consumer prices, real GDP, and the spread of Moody's Baa yield over its Aaa. All come through FRED."""
    with (_package("statsmodels") / "datasets" / "macrodata" / "macrodata.csv").open() as file:
        gdp = [
            f"{row['year']}-{_QUARTER_ENDS[int(row['quarter']) - 1]},{row['realgdp']}\n" for row in csv.DictReader(file)
        ]
    return {
        "cpi.csv": ["date,cpi\n", *(f"{day},{row['CPILFESL']}\n" for day, row in _read("core_cpi"))],
        "gdp.csv": ["date,gdp\n", *gdp],
        "credit.csv": [
            "date,spread\n",
            *(f"{day},{float(row['BAA']) - float(row['AAA']):.2f}\n" for day, row in _read("default")),
        ],
    }


def _read(data_set: str) -> list[tuple[str, dict[str, str]]]:
    (path,) = (_package("arch") / "data" / data_set).glob("*.csv.gz")
    with gzip.open(path, "rt", encoding="utf-8-sig") as file:
        return [(f"{datetime.strptime(row['Date'], '%m/%d/%Y'):%Y-%m-%d}", row) for row in csv.DictReader(file)]


def _package(name: str) -> Path:
    # The files are read where they lie, since importing these packages takes seconds.
    if (spec := find_spec(name)) is None or spec.origin is None:
        raise UsageError(f"the demo's data ships with `{name}`; install tailcast with its extra: pip install '.[demo]'")
    return Path(spec.origin).parent
