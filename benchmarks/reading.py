"""Reading a clean file of a million rows, beside `pandas.read_csv` with dates parsed; and then ten times the rows."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd
from _timing import compare, row, seconds

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Observations, Records
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.sniffing import roles
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.transport.interfaces import BATCH_RECORDS

ROWS = 1_000_000


def frames(rows: int) -> dict[str, pd.DataFrame]:
    close = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 1e-4, rows)))
    minutes, days = pd.date_range("2000-01-01", periods=rows, freq="min"), pd.bdate_range("2000-01-01", periods=2000)
    symbols = [f"S{number}" for number in range(rows // len(days))]
    bars = {
        name: (close * share).round(4) for name, share in (("open", 1), ("high", 1.01), ("low", 0.99), ("close", 1))
    }
    return {
        "time and close": pd.DataFrame({"date": minutes, "close": close.round(4)}),
        "17 digits": pd.DataFrame({"date": minutes, "close": close}),
        "bars": pd.DataFrame({"date": minutes, **bars, "volume": np.arange(rows) % 9973}),
        "500 series": pd.DataFrame(
            {"date": days.repeat(len(symbols)), "symbol": symbols * len(days), "close": close.round(4)}
        ),
    }


def read(path: Path) -> Observations:
    """All that a backtest does before its first forecast, with no option given."""
    table = Table.read(path)
    when = roles.time_column(table, None)
    series = roles.series_column(table, None, when)
    columns = roles.value_columns(table, (), when, series).columns
    return table.observe(roles.file_fields(table, columns, None, series, "close"))[0].in_time_order()


def read_with_pandas(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, parse_dates=["date"])


def measure_messages(frame: pd.DataFrame) -> None:
    messages = frame.astype({"date": str}).to_json(orient="records", lines=True).encode().splitlines()
    batches = [messages[start : start + BATCH_RECORDS] for start in range(0, len(messages), BATCH_RECORDS)]
    fields = Fields(["close"], "date", "symbol", "")

    def ours() -> None:
        for batch in batches:
            assert not decode(Records({}, batch, range(len(batch))), JsonFormat(), fields)[1]

    def parse_alone() -> None:
        assert all(map(msgspec.json.decode, messages))

    compare(f"decoding {len(messages):,} messages", "msgspec's parsing alone", ours, parse_alone, 5, as_cost=True)


def first_read(path: Path, tiny: Path) -> float:
    """Seconds in a new process, as a command is. In an old one, only a small file finds its memory ready."""
    with ProcessPoolExecutor(1, get_context("spawn"), initializer=read, initargs=(tiny,)) as process:
        return process.submit(seconds, partial(read, path)).result()


def measure_growth(small: Path, large: Path) -> None:
    """The same rows ten times, each in years of its own. Four years on, the leap days recur."""
    header, _, body = small.read_bytes().partition(b"\n")
    with large.open("wb") as file:
        file.write(header + b"\n")
        for year in range(2000, 2040, 4):
            file.write(body.replace(b"2001-", b"%d-" % (year + 1)).replace(b"2000-", b"%d-" % year))
    assert len(read(large)) == 10 * ROWS
    ours, tiny = partial(read, large), small.with_name("tiny.csv")
    tiny.write_bytes(header + b"\n" + body[:100_000])
    ratios = sorted(first_read(large, tiny) / first_read(small, tiny) for _ in range(5))
    result = f"{ratios[2]:.1f} times as long ({ratios[0]:.1f} to {ratios[-1]:.1f})"
    row("reading ten million rows", "one million, each in a new process", result, "about 10")
    compare("reading ten million rows", "one million, again and again", ours, partial(read, small), as_cost=True)
    compare("reading ten million rows", "pandas.read_csv", ours, partial(read_with_pandas, large), as_cost=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "prices.csv")
        for label, frame in reversed(frames(ROWS).items()):
            frame.to_csv(path, index=False)
            found = read(path)
            assert np.array_equal(found.values[:, 0], frame["close"])
            assert np.array_equal(found.time, frame["date"].to_numpy("datetime64[us]").view(np.int64))
            sides = partial(read, path), partial(read_with_pandas, path)
            compare(f"reading a million rows, {label}", "pandas.read_csv", *sides, 9, aim="2 at most", as_cost=True)
        measure_growth(path, Path(folder, "more.csv"))
    measure_messages(frames(ROWS // 5)["500 series"])
