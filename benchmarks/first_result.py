"""What a new user waits for, and what the default costs, beside the release that `_peers` names.

Each first run has an empty kernel cache of its own, so it compiles all that it needs.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np
from _peers import RELEASE, release
from _timing import row, seconds

from tests.harness.series import HEADER, price_lines, write_sp500

SERIES, DAYS = 40, 6000
PAIRS = 3
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def first_backtest(command: Path, folder: Path) -> float:
    write_sp500(folder / "prices.csv")
    return seconds(lambda: _run(command, folder, "backtest", "prices.csv", "--out", "out"))


def default_rate(command: Path, folder: Path) -> float:
    """Observations per CPU-second of the whole daemon, refits included, once its kernels are compiled."""
    pipeline = (
        'name = "p"\ninput = { file = "many.csv", time = "date", series = "symbol" }\ntarget = { field = "close" }'
    )
    for series, days in ((2, 600), (SERIES, DAYS)):
        (folder / "many.csv").write_text(HEADER + "".join(price_lines(days, [f"S{k}" for k in range(series)])))
        config = f'state = "state{series}"\n[[pipeline]]\n{pipeline}\noutput = {{ file = "out{series}.jsonl" }}\n'
        (folder / "many.toml").write_text(config)
        before = sum(os.times()[2:4])
        _run(command, folder, "run", "many.toml", "--until-idle")
    return SERIES * DAYS / (sum(os.times()[2:4]) - before)


def moving_demo(command: Path, folder: Path) -> float:
    """Seconds until the page's forecasts have been of two different days of the replay."""
    start, days = time.perf_counter(), set()
    arguments = [command, "demo", "--port", "0"]
    with subprocess.Popen(
        arguments, cwd=folder, env=_cold(folder), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as demo:
        try:
            url = next(found[0] for line in demo.stdout if (found := re.search(r"http://[\d.:]+", line)))
            while len(days) < 2:
                time.sleep(0.2)
                for pipeline in json.load(_DIRECT.open(f"{url}/api/status"))["pipelines"][:1]:
                    table = json.load(_DIRECT.open(f"{url}/api/series?pipeline={pipeline['name']}"))["series"]
                    days |= {own["as_of"] for own in table[:1] if own["var"] and own["as_of"] > "2007-06-28"}
            return time.perf_counter() - start
        finally:
            demo.kill()


def measure(command: Path) -> tuple[float, float, float]:
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        backtest = first_backtest(command, Path(first))
        return backtest, default_rate(command, Path(first)), moving_demo(command, Path(second))


def _cold(folder: Path) -> dict[str, str]:
    return os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels"), "PYTHONUNBUFFERED": "1"}


def _run(command: Path, folder: Path, *arguments: str) -> None:
    subprocess.run([command, *arguments], cwd=folder, env=_cold(folder), check=True, capture_output=True)


if __name__ == "__main__":
    ours, earlier = Path(sys.executable).with_name("tailcast"), release() / "tailcast"
    pairs = np.array([(measure(ours), measure(earlier)) for _ in range(PAIRS)])
    backtest, rate, demo = np.median(pairs[:, 0], axis=0)
    ratios, peer = np.median(pairs[:, 0] / pairs[:, 1], axis=0), f"release {RELEASE}"
    row("a first backtest, compiling included", peer, f"{backtest:.0f} s, {ratios[0]:.2f} of its time", "0.5")
    row("the default: observations per CPU-second", peer, f"{rate:,.0f}, {ratios[1]:.2f} times its rate", "2")
    row("the demo, until its forecasts move", peer, f"{demo:.0f} s, {ratios[2]:.2f} of its time", "0.25")
