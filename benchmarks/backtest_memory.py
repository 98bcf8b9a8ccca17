"""The peak memory of `tailcast backtest CONFIG`, report included, as the history grows tenfold."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _timing import row

from tests.harness.command import pipeline, write_config
from tests.harness.series import HEADER, prices

SERIES = 4


def peak_megabytes(folder: str, steps: int) -> float:
    cycle = prices(5000)
    cycle += cycle[::-1]
    with Path(folder, "prices.csv").open("w") as file:
        file.write(HEADER)
        file.writelines(
            f"{t + 1},s{k},{cycle[(t + 999 * k) % len(cycle)]}\n" for t in range(steps) for k in range(SERIES)
        )
    config = write_config(folder, pipeline(models='model = [{kind = "ewma"}]'))
    command = [Path(sys.executable).with_name("tailcast"), "backtest", config, "--out", Path(folder, "out")]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit("the backtest failed")
    return usage.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        _, short, long = (peak_megabytes(folder, steps) for steps in (1000, 50_000, 500_000))  # The first compiles.
    row(
        "peak memory of a backtest of 2,000,000 rows",
        "200,000 rows",
        f"{long / short:.2f} times ({long:.0f} MB)",
        "flat",
    )
