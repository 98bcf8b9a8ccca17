"""A GJR-t backtest with refits, beside `arch` on the same work: window 2,500, a refit every 250 days."""

import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from _timing import compare
from arch.utility.exceptions import StartingValueWarning

import tailcast
from tests.harness.data import data_file
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns
from tests.harness.series import days, returns

LEVELS = (0.01, 0.025, 0.05)


def measure(label: str, series: list[np.ndarray], warm: bool = False, aim: str = "") -> None:
    found: dict[str, list[np.ndarray]] = {}

    def ours() -> None:
        frames = [tailcast.forecast(y, "garch", window=2500, refit_every=250, levels=LEVELS) for y in series]
        found["ours"] = [frame.filter(like="q_").to_numpy()[:-1] for frame in frames]

    def peer() -> None:
        found["arch"] = [arch_quantiles(y, LEVELS, warm=warm) for y in series]

    compare(f"GJR-t backtest of {label}, without files", "`arch`" + " from its last fit" * warm, ours, peer, aim=aim)
    losses = {
        side: [mean_pinball(y[250:], q, LEVELS) for y, q in zip(series, found[side], strict=True)] for side in found
    }
    ratios = np.divide(losses["ours"], losses["arch"])
    print(f"  pinball loss over arch's, each series and level: {ratios.min():.4f} to {ratios.max():.4f}")


def whole_command(series: list[np.ndarray]) -> None:
    """From a CSV file to forecasts on disk, start-up included. Only tailcast writes tests and a report."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        pd.DataFrame(np.transpose(series), days(8000)).add_prefix("s").to_csv(
            Path(folder, "in.csv"), index_label="date"
        )
        ours = [Path(sys.executable).with_name("tailcast"), "backtest", "in.csv", "--out", "out"]
        ours += ["--transform", "return", "--model", "garch"]
        peer = [sys.executable, Path(__file__).resolve().with_name("_arch_peer.py"), "in.csv", "out.csv"]
        work = "the same as a whole command, with tests and the report"
        compare(work, "an `arch` script", partial(run, ours), partial(run, peer), aim="12 times")


if __name__ == "__main__":
    warnings.simplefilter("ignore", StartingValueWarning)
    simulated = [100 * returns(8000, seed) for seed in range(20)]
    measure("20 series of 8,000 days", simulated, aim="10 times")
    whole_command(simulated)
    measure("20 series of 8,000 days", simulated, warm=True)
    try:
        real = [real_returns(data_file, name) for name in RETURNS]
    except FileNotFoundError as error:
        print(f"real series left out: {error}")
    else:
        measure("9 real series", real)
