"""What being watched costs the stream. Three daemons work through the same backlog of 10,000 series.

They take turns of a second, with the others suspended, so that a machine whose speed drifts treats them alike.
In each turn of the watched one, all three pages of the dashboard and /metrics are asked for, while a client
of /api/stream reads nothing. CPU time is read from /proc, so this needs Linux.
"""

import os
import signal
import statistics
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

import httpx
import numpy as np
from _timing import row

from tests.harness.command import pipeline, write_config
from tests.harness.daemon import Daemon
from tests.harness.series import HEADER, days
from tests.harness.site import HTTP, connect

SERIES, STEPS, TURNS = 10_000, 200, 20
WAYS = ("without a server", "unwatched", "watched")
MODEL = '[[pipeline.model]]\nkind = "ewma"\nwarmup = 2\n'
PAGES = {
    "overview": ("/api/status", "/api/series?sort=var&descending=true&limit=25&trail=true"),
    "series": ("/api/status", "/view/series?series=S7"),
    "operations": ("/api/status", "/api/dead-letters?limit=50"),
    "metrics": ("/metrics",),
}


def write_prices(path: Path) -> None:
    walks = 100 * np.exp(0.01 * np.random.default_rng(0).standard_t(5, (STEPS, SERIES)).cumsum(axis=0))
    with path.open("w") as file:
        file.write(HEADER)
        for day, prices in zip(days(STEPS), walks.tolist(), strict=True):
            file.writelines(f"{day},S{i},{price:.4f}\n" for i, price in enumerate(prices))


class Contender:
    def __init__(self, stack: ExitStack, folder: Path, way: str) -> None:
        """It is left suspended, once it has met every series."""
        folder.mkdir()
        own = pipeline(source='file = "../prices.csv"', models=MODEL)
        config = write_config(folder, own, top=HTTP * (way != "without a server"))
        self.daemon, self._output = Daemon(folder, folder / "log", ["run", config]), folder / "out.jsonl"
        stack.callback(self.daemon.kill)
        self.daemon.wait_until(lambda: self._output.exists() and self._output.stat().st_size, "forecasts")
        self._client: httpx.Client | None = None
        if way == "watched":
            self._client = stack.enter_context(connect(self.daemon.wait_for_event("serving")["url"]))
            stack.enter_context(self._client.stream("GET", "/api/stream"))
        self.waits: dict[str, list[float]] = defaultdict(list)
        self.turn()

    def turn(self) -> np.ndarray:
        """Forecasts, seconds and CPU seconds."""
        size, cpu, start = self._output.stat().st_size, self._cpu_seconds(), time.perf_counter()
        self.daemon.process.send_signal(signal.SIGCONT)
        if self._client:
            for page, paths in PAGES.items():
                answers = [self._client.get(path).raise_for_status() for path in paths]
                self.waits[page].append(sum(answer.elapsed.total_seconds() for answer in answers))
        time.sleep(max(start + 1 - time.perf_counter(), 0))
        self.daemon.process.send_signal(signal.SIGSTOP)
        seconds = time.perf_counter() - start
        with self._output.open("rb") as file:
            file.seek(size)
            return np.array([file.read().count(b"\n"), seconds, self._cpu_seconds() - cpu])

    def _cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main(folder: Path) -> None:
    write_prices(folder / "prices.csv")
    totals = {way: np.zeros(3) for way in WAYS}
    with ExitStack() as stack:
        contenders = {way: Contender(stack, folder / way, way) for way in WAYS}
        for _ in range(TURNS):
            for way, contender in contenders.items():
                totals[way] += contender.turn()
            if max(total[0] for total in totals.values()) > 0.6 * SERIES * STEPS:  # None may run out of input.
                break
    rates = {way: total[0] / total[1:] for way, total in totals.items()}
    for way in WAYS:
        print(f"{way}: {rates[way][0]:,.0f} forecasts a second, {rates[way][1]:,.0f} a CPU second")
    for work, way, base, aim in (
        ("polling three dashboard pages and the metrics, 10,000 series", "watched", "unwatched", "under 10%"),
        ("keeping the dashboard's history, 10,000 series", "unwatched", "without a server", ""),
    ):
        wall, cpu = 1 - rates[way] / rates[base]
        row(work, f"the daemon {base}", f"costs {wall:.1%} ({cpu:.1%} by CPU time)", aim)
    waits = contenders["watched"].waits
    print("median wait:", ", ".join(f"{page} {1000 * statistics.median(own):.0f} ms" for page, own in waits.items()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
