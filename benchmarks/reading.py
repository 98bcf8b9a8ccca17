"""Reading a clean file of a million rows, beside `pandas.read_csv` with dates parsed; and then ten times the rows."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from tailcast.streamer.inputs import roles
from tailcast.streamer.inputs.decoder import decode
from tailcast.streamer.inputs.fields import Fields
from tailcast.streamer.inputs.formats import JsonFormat
from tailcast.streamer.inputs.observations import Observations, Records
from tailcast.streamer.inputs.table import Table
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


def report(label: str, work: Callable[[], object], other: Callable[[], object], pairs: int = 5) -> None:
    """In processor time, with the two sides taking turns."""

    def seconds(task: Callable[[], object]) -> float:
        start = time.process_time()
        task()
        return time.process_time() - start

    timings = [(seconds(work), seconds(other)) for _ in range(pairs)]
    ratios = [first / second for first, second in timings]
    first, second = (statistics.median(side) for side in zip(*timings, strict=True))
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    print(f"{label}: {statistics.median(ratios):.2f} times ({spread}); {first:.3g} s and {second:.3g} s", flush=True)


def measure_messages(frame: pd.DataFrame) -> None:
    messages = frame.astype({"date": str}).to_json(orient="records", lines=True).encode().splitlines()
    batches = [messages[start : start + BATCH_RECORDS] for start in range(0, len(messages), BATCH_RECORDS)]
    fields = Fields(["close"], "date", "symbol", "")

    def ours() -> None:
        for batch in batches:
            assert not decode(Records({}, batch, range(len(batch))), JsonFormat(), fields)[1]

    report(
        f"{len(messages):,} messages over msgspec's parsing alone",
        ours,
        lambda: all(map(msgspec.json.decode, messages)),
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for label, frame in reversed(frames(ROWS).items()):
            frame.to_csv(small, index=False)
            found = read(small)
            assert np.array_equal(found.values[:, 0], frame["close"])
            assert np.array_equal(found.time, frame["date"].to_numpy("datetime64[us]").view(np.int64))
            report(f"{label}, over pandas", partial(read, small), partial(pd.read_csv, small, parse_dates=["date"]))
        # The same rows ten times, each in years of its own. Four years on, the calendar repeats.
        header, _, body = small.read_bytes().partition(b"\n")
        later = (
            body.replace(b"2001-", b"%d-" % (year + 1)).replace(b"2000-", b"%d-" % year)
            for year in range(2000, 2040, 4)
        )
        large.write_bytes(header + b"\n" + b"".join(later))
        assert len(read(large)) == 10 * ROWS
        report("ten million rows over one million", partial(read, large), partial(read, small), pairs=3)
    measure_messages(frames(ROWS // 5)["500 series"])
