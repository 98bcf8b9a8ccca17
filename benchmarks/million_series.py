"""One daemon with a million `pooled-volatility` series: its memory, its snapshot and its recovery."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from _timing import row

from tests.harness.command import pipeline, write_config
from tests.harness.daemon import COMMAND

SERIES = 1_000_000
MODEL = '[[pipeline.model]]\nkind = "pooled-volatility"\nwarmup = 2'


def append_day(path: Path, day: int) -> None:
    prices = 100 * np.exp(0.01 * np.random.default_rng(day).normal(size=SERIES))
    with path.open("a") as file:
        file.writelines(f"2024-01-{day:02},S{k},{price:.2f}\n" for k, price in enumerate(prices.tolist()))


def run(config: Path) -> tuple[float, float]:
    """Its seconds, and its peak in gigabytes."""
    start = time.perf_counter()
    process = subprocess.Popen([COMMAND, "run", config, "--until-idle"], stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        prices, config = Path(name, "prices.csv"), write_config(name, pipeline(models=MODEL))
        prices.write_text("date,symbol,close\n")
        for day in (1, 2, 3):
            append_day(prices, day)
        _, first_peak = run(config)
        Path(name, "out.jsonl").unlink()
        append_day(prices, 4)
        taken, second_peak = run(config)
        with Path(name, "out.jsonl").open() as output:
            assert sum('"step":3,' in line for line in output) > 0.99 * SERIES
        size = max(path.stat().st_size for path in Path(name).rglob("*.snapshot")) / 1e9
        result = f"{first_peak:.2f} GB, and {second_peak:.2f} GB after a restart"
        row("a daemon's peak memory with a million `pooled-volatility` series", "", result, "under 2 GB")
        print(f"  the snapshot has {size:.2f} GB; a restart, a step of each and a snapshot take {taken:.0f} s")
