"""Paired timings: the two sides take turns, so a machine whose speed drifts treats both alike."""

import statistics
import sys
import time
from collections.abc import Callable
from pathlib import Path

# The benchmarks use the tests' seeded data and peers.
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def compare(
    label: str,
    ours: Callable[[], object],
    peer: Callable[[], object],
    pairs: int = 3,
    scale: float = 1,
    sides: tuple[str, str] = ("tailcast", "peer"),
) -> None:
    """Print how many times longer the peer takes. `scale` is how many times more work `ours` does."""
    ours()  # Compiles kernels, or loads them.
    timings = [(seconds(ours), seconds(peer)) for _ in range(pairs)]
    ratios = [scale * theirs / mine for mine, theirs in timings]
    mine, theirs = (statistics.median(side) for side in zip(*timings, strict=True))
    print(
        f"{label}: {statistics.median(ratios):,.1f} times ({min(ratios):,.1f} to {max(ratios):,.1f}); "
        f"{sides[0]} {mine:.3g} s, {sides[1]} {theirs:.3g} s",
        flush=True,
    )
