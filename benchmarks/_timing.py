"""Paired timings: the two sides take turns, so a machine whose speed drifts treats both alike."""

import json
import os
import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

# The benchmarks use the tests' seeded data and peers.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

ROWS = "TAILCAST_BENCH_ROWS"
"""The variable that names the file in which `_table.py` gathers rows."""


def row(work: str, peer: str, result: str, aim: str = "") -> None:
    """A row of the table that `make bench` ends with."""
    print(f"{work}{f', against {peer}' if peer else ''}: {result}{f'; the aim is {aim}' if aim else ''}", flush=True)
    if path := os.environ.get(ROWS):
        with Path(path).open("a") as file:
            print(json.dumps([work, peer, result, aim]), file=file)


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(
    work: str,
    against: str,
    ours: Callable[[], object],
    peer: Callable[[], object],
    pairs: int = 3,
    scale: float = 1,
    aim: str = "",
    as_cost: bool = False,
) -> None:
    """How many times longer the peer takes, or with `as_cost` we do. `ours` does `scale` times the work."""
    ours()  # Compiles kernels, or loads them.
    timings = [(seconds(ours), seconds(peer)) for _ in range(pairs)]
    ratios = [(scale * theirs / mine) ** (-1 if as_cost else 1) for mine, theirs in timings]
    middle, least, most = (f"{r:,.{int(r < 100)}f}" for r in (statistics.median(ratios), min(ratios), max(ratios)))
    row(work, against, f"{middle} times as {'long' if as_cost else 'fast'} ({least} to {most})", aim)
    mine, theirs = (statistics.median(side) for side in zip(*timings, strict=True))
    print(f"  tailcast {mine:.3g} s, the peer {theirs:.3g} s", flush=True)
