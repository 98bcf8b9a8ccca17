"""Out-of-sample pinball loss on the real series, over that of `arch`'s GJR-t. Arguments pick entries by name."""

import sys
import time

import numpy as np
from _timing import row

import tailcast
from tests.harness.data import data_file
from tests.harness.peers import RETURNS, arch_quantiles, mean_pinball, real_returns

LEVELS = (0.01, 0.05)
FIRST_SCORED = 1000
ENTRIES = [
    ("ensemble", {}),
    ("garch", {}),
    ("garch", {"errors": "filtered"}),
    ("garch", {"errors": "normal"}),
    ("score-volatility", {}),
    ("ewma", {}),
    ("historical", {}),
    ("tv-quantile", {}),
    ("tv-quantile", {"symmetric": True}),
    ("tv-quantile", {"form": "ar1"}),
    ("tv-quantile", {"form": "spline"}),
    ("caviar", {}),
    ("caviar", {"form": "symmetric-absolute"}),
    ("caviar", {"form": "indirect-garch"}),
    ("caviar", {"form": "adaptive"}),
    ("caviar", {"form": "signal-extraction"}),
    ("caviar", {"form": "signal-extraction", "order": 2}),
    ("caviar", {"form": "quantile-autoregression"}),
]


def main(wanted: list[str]) -> None:
    series = [real_returns(data_file, name) for name in RETURNS]
    outcomes = [y[FIRST_SCORED:] for y in series]
    peer = [
        mean_pinball(a, arch_quantiles(y, LEVELS)[-len(a) :], LEVELS) for y, a in zip(series, outcomes, strict=True)
    ]
    actual, summary = np.concatenate(outcomes)[:, None], None
    print("| model | loss, 1% | loss, 5% | worst series | breaches, 1% | breaches, 5% | loss over ES, 5% | seconds |")
    for kind, options in ENTRIES:
        name = " ".join([kind, *(f"{key}={str(value).lower()}" for key, value in options.items())])
        if wanted and name not in wanted:
            continue
        start = time.perf_counter()
        frames = [tailcast.forecast(y, kind, levels=LEVELS, **options).loc[FIRST_SCORED - 1 :][:-1] for y in series]
        seconds = time.perf_counter() - start
        quantiles = [frame.filter(like="q_").to_numpy() for frame in frames]
        ratios = np.array([mean_pinball(a, q, LEVELS) for a, q in zip(outcomes, quantiles, strict=True)]) / peer
        pooled, breached = np.exp(np.log(ratios).mean(axis=0)), actual < np.concatenate(quantiles)
        shortfall = np.concatenate([frame["es_0.05"] for frame in frames])[breached[:, 1]]
        cells = [f"{ratio:.3f}" for ratio in (*pooled, ratios.max())] + [
            f"{rate:.2%}" for rate in breached.mean(axis=0)
        ]
        depth = -actual[breached[:, 1]].sum() / shortfall.sum()
        print(f"| `{name}` | {' | '.join(cells)} | {depth:.2f} | {seconds:.1f} |", flush=True)
        if kind == "ensemble":
            work, peer_name = "the ensemble's pinball loss on 9 real series, at 1% and 5%", "`arch`'s GJR-t"
            summary = (work, peer_name, f"{cells[0]} and {cells[1]} of its loss", "0.995")
    if summary:
        row(*summary)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except FileNotFoundError as error:
        print(f"league left out: {error}")
