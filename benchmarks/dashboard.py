"""What being watched costs the stream: a daemon works through a backlog of 10,000 series, in three ways by turns.

Watched means that every second, all three pages of the dashboard and /metrics are asked for, while a client
of /api/stream reads nothing. CPU time is read from /proc, so this needs Linux.
"""

import os
import shutil
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import _timing  # noqa: F401
import numpy as np

from tests.harness.command import pipeline, write_config
from tests.harness.daemon import Daemon
from tests.harness.series import HEADER, days
from tests.harness.site import EWMA, HTTP, connect

SERIES, STEPS, ROUNDS = 10_000, 120, 3
WAYS = ("no server", "unwatched", "watched")
PAGES = {
    "overview": ("/api/status", "/api/series?sort=var&descending=true&limit=25&trail=true"),
    "series": ("/api/status", "/view/series?series=S7", "/api/forecasts?series=S7", "/api/scores?series=S7"),
    "operations": ("/api/status", "/api/dead-letters?limit=50"),
    "metrics": ("/metrics",),
}


def write_prices(path: Path) -> None:
    walks = 100 * np.exp(0.01 * np.random.default_rng(0).standard_t(5, (STEPS, SERIES)).cumsum(axis=0))
    with path.open("w") as file:
        file.write(HEADER)
        for day, row in zip(days(STEPS), walks.tolist(), strict=True):
            file.writelines(f"{day},S{i},{price:.4f}\n" for i, price in enumerate(row))


def reading(daemon: Daemon, output: Path) -> np.ndarray:
    """Bytes published, seconds, and the daemon's CPU seconds."""
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    cpu = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return np.array([output.stat().st_size, time.perf_counter(), cpu])


def run(folder: Path, way: str, size: int, waits: dict[str, list[float]]) -> np.ndarray:
    """Bytes published per second and per CPU second, from 5% to 95% of the output's `size`."""
    shutil.rmtree(folder / "state", ignore_errors=True)
    (output := folder / "out.jsonl").write_bytes(b"")
    with ExitStack() as stack:
        config = write_config(folder, pipeline(models=EWMA), top=HTTP * (way != "no server"))
        stack.callback((daemon := Daemon(folder, folder / "log", ["run", config])).kill)
        if way == "watched":
            client = stack.enter_context(connect(daemon.wait_for_event("serving")["url"]))
            stack.enter_context(client.stream("GET", "/api/stream"))
        daemon.wait_until(lambda: output.stat().st_size > 0.05 * size, "forecasts")
        start, due = reading(daemon, output), time.perf_counter()
        while output.stat().st_size < 0.95 * size:
            assert daemon.process.poll() is None, daemon.stderr
            if way == "watched" and time.perf_counter() >= due:
                due += 1
                for page, paths in PAGES.items():
                    waits[page].append(sum(client.get(p).raise_for_status().elapsed.total_seconds() for p in paths))
            time.sleep(0.01)
        published, *seconds = reading(daemon, output) - start
    return published / np.array(seconds)


def main(folder: Path) -> None:
    write_prices(folder / "prices.csv")
    first = Daemon(folder, folder / "log", ["run", write_config(folder, pipeline(models=EWMA)), "--until-idle"])
    assert first.process.wait() == 0, first.stderr
    size, waits = (folder / "out.jsonl").stat().st_size, defaultdict(list)
    with (folder / "out.jsonl").open("rb") as file:
        per_byte = sum(1 for _ in file) / size
    rounds = [{way: per_byte * run(folder, way, size, waits) for way in WAYS} for _ in range(ROUNDS)]
    for way in WAYS:
        print(f"{way}: {statistics.median(rates[way][0] for rates in rounds):,.0f} forecasts a second")
    for way, base in (("watched", "unwatched"), ("unwatched", "no server")):
        for k, clock in enumerate(("second", "CPU second")):
            costs = [1 - rates[way][k] / rates[base][k] for rates in rounds]
            spread = f"{min(costs):.1%} to {max(costs):.1%}"
            print(f"{way} against {base}: {statistics.median(costs):.1%} fewer per {clock} ({spread})")
    print("median wait:", ", ".join(f"{page} {1000 * statistics.median(own):.0f} ms" for page, own in waits.items()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
