"""The demo's input: data from `arch` and `statsmodels`, with daily prices appended as if they were arriving."""

import csv
import gzip
import socket
import threading
from datetime import datetime
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path

from tailcast.state_store.durable import write_atomically
from tailcast.streamer.errors import UsageError

# Series, its data set in `arch.data`, and the column. The indices are Yahoo Finance's; oil is the EIA's, through FRED.
_SERIES = (("S&P 500", "sp500", "Adj Close"), ("NASDAQ", "nasdaq", "Adj Close"), ("WTI oil", "wti", "DCOILWTICO"))
_QUARTER_ENDS = ("03-31", "06-30", "09-30", "12-31")
_HEADER = "date,symbol,close\n"
_DAYS_AT_ONCE = 40
_PAUSE_SECONDS = 0.1
_CONFIG = """\
# Written by `tailcast demo`. `tailcast run` and `tailcast backtest` take it too.
state = "state"
http = "127.0.0.1:{port}"
snapshot_seconds = 5

[[pipeline]]
name = "markets"
input = {{ file = "prices.csv", time = "date", series = "symbol" }}
target = {{ field = "close", transform = "log-return" }}
levels = [0.01, 0.025, 0.05]
output = {{ file = "forecasts.jsonl" }}

[[pipeline.model]]
kind = "garch"

[[pipeline.model]]
kind = "ewma"

[[pipeline.model]]
kind = "historical"

[[pipeline.model]]
kind = "caviar"

[[pipeline.model]]
kind = "tv-quantile"

[[pipeline]]
name = "US core inflation"
input = {{ file = "cpi.csv", time = "date" }}
target = {{ field = "cpi", transform = "annualised-growth" }}
levels = [0.05, 0.5, 0.95]
horizons = [1, 12]
output = {{ file = "inflation.jsonl" }}

[[pipeline.model]]
kind = "local-level"
refit_every = 120

[[pipeline]]
name = "US GDP growth"
input = {{ file = "gdp.csv", time = "date" }}
target = {{ field = "gdp", transform = "annualised-growth" }}
levels = [0.05, 0.5, 0.95]
horizons = [1, 4]
output = {{ file = "growth.jsonl" }}

[[pipeline.side]]
file = "credit.csv"
fields = ["spread"]
aggregate = "mean"
window = "90d"

[[pipeline.model]]
kind = "skewed-sv"
predictors = ["spread"]
particles = 2000
refit_every = 40
"""


class Demo:
    def __init__(self, folder: Path) -> None:
        """Prepare the folder. What an earlier demo left there is taken up where it stopped."""
        self.config = folder / "tailcast.toml"
        self.prices = folder / "prices.csv"
        self.forecasts = folder / "forecasts.jsonl"
        self.outlooks = [folder / "inflation.jsonl", folder / "growth.jsonl"]
        self._rows, macro = _price_rows(), _macro_files()
        if not self.config.exists() or not self.config.read_bytes().startswith(_CONFIG.encode().partition(b"\n")[0]):
            if folder.is_file() or (folder.exists() and any(folder.iterdir())):
                raise UsageError(f"{folder} holds other files than the demo's; give it an empty folder with --dir")
            folder.mkdir(parents=True, exist_ok=True)
        self.config.write_text(_CONFIG.format(port=_free_port()), encoding="utf-8")
        for name, lines in macro.items():
            if not (folder / name).exists():
                write_atomically(folder / name, [line.encode() for line in lines])
        if not self.prices.exists():
            self.prices.write_text(_HEADER, encoding="utf-8", newline="")

    def feed(self, stop: threading.Event, pause: float = _PAUSE_SECONDS) -> None:
        """Append the prices that the file does not hold yet, a few weeks at a time."""
        days = ["".join(rows).encode() for _, rows in groupby(self._rows, key=lambda row: row[:10])]
        skip = self.prices.stat().st_size - len(_HEADER)
        for start in range(0, len(days), _DAYS_AT_ONCE):
            data = b"".join(days[start : start + _DAYS_AT_ONCE])
            if skip < len(data):
                with self.prices.open("ab") as file:
                    file.write(data[max(skip, 0) :])
                if stop.wait(pause):
                    return
            skip -= len(data)


def _price_rows() -> list[str]:
    rows = [
        f"{day},{name},{row[column].strip('.')}\n" for name, data_set, column in _SERIES for day, row in _read(data_set)
    ]
    return sorted(row for row in rows if row >= "1999")


def _macro_files() -> dict[str, list[str]]:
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


def _free_port() -> int:
    """8080, or 0 to let the system choose."""
    try:
        socket.create_server(("127.0.0.1", 8080)).close()
    except OSError:
        return 0
    return 8080
