"""A GJR-t backtest with refits, beside `arch` on the same work: window 2,500, a refit every 250 days."""

import warnings

import numpy as np
from _timing import compare
from arch.utility.exceptions import StartingValueWarning

import tailcast
from tests.harness.data import data_file
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns
from tests.harness.series import returns

LEVELS = (0.01, 0.025, 0.05)


def measure(label: str, series: list[np.ndarray], warm: bool = False) -> None:
    found: dict[str, list[np.ndarray]] = {}

    def ours() -> None:
        frames = [tailcast.forecast(y, "garch", window=2500, refit_every=250, levels=LEVELS) for y in series]
        found["ours"] = [frame.filter(like="q_").to_numpy()[:-1] for frame in frames]

    def peer() -> None:
        found["arch"] = [arch_quantiles(y, LEVELS, warm=warm) for y in series]

    compare(f"garch backtest against arch, {label}", ours, peer)
    losses = {
        side: [mean_pinball(y[250:], q, LEVELS) for y, q in zip(series, found[side], strict=True)] for side in found
    }
    ratios = np.divide(losses["ours"], losses["arch"])
    print(f"  pinball loss over arch's, each series and level: {ratios.min():.4f} to {ratios.max():.4f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", StartingValueWarning)
    simulated = [100 * returns(8000, seed) for seed in range(20)]
    measure("20 simulated series of 8,000 days", simulated)
    measure("the same, with arch starting each fit from its last", simulated, warm=True)
    try:
        real = [real_returns(data_file, name) for name in RETURNS]
    except FileNotFoundError as error:
        print(f"real series left out: {error}")
    else:
        measure("9 real series", real)
