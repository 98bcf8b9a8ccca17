"""Snapshots and recovery as the series grow in number, and the daemon's memory as their history grows."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from io import StringIO

import numpy as np
import psutil
from _kafka import observations, running_broker, send, worker
from _timing import row, seconds

from tailcast.streamer.cli.logs import configure_logging
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.context import open_context
from tailcast.streamer.daemon.recovery import Recovery
from tailcast.streamer.daemon.service import run_daemon
from tailcast.streamer.daemon.signals import InterruptibleRunner
from tailcast.streamer.history import TrainingHistory
from tests.harness.topics import Topics

SIZES = (1000, 10_000, 100_000)
MODELS = '[[pipeline.model]]\nkind = "garch"\nwarmup = 60\nwindow = 250\n[[pipeline.model]]\nkind = "ewma"'
COLUMNS = ("the stream's pause", "to disk", "to disk and Kafka", "recovery from disk", "recovery from Kafka")
HISTORY_SERIES, HISTORY_STEPS = 250, 4000


def snapshot_costs(address: str, series: int) -> tuple[list[float], float]:
    """The lesser of two timings for each of COLUMNS, and the bytes of one series. Their age does not change it."""
    with Topics(address) as topics, tempfile.TemporaryDirectory() as folder:
        config = load_config(topics.config(folder, top="snapshot_seconds = 3600", models=MODELS))
        (pipeline,), stop, timings = config.pipeline, threading.Event(), []
        send(topics, observations(series, 2))
        run_daemon(config, threading.Event(), until_idle=True)
        with open_context(config, pipeline, TrainingHistory(pipeline), InterruptibleRunner(stop)) as context:
            snapshots = context.snapshots(0)

            def recover() -> Recovery:
                recovery = Recovery(context, 0, [])
                assert not list(recovery.steps(context.sink.positions()[0])), "it replayed"
                assert len(recovery.engine.names) == series
                return recovery

            def save(recovery: Recovery) -> list[Callable[[], object]]:
                writer = snapshots.writer
                return [lambda: snapshots.save(recovery.engine, recovery.position), writer.wait_for_disk, writer.finish]

            for _ in range(2):
                saving, from_disk = np.cumsum([seconds(stage) for stage in save(recover())]), seconds(recover)
                size = max(path.stat().st_size for path in context.folder.glob("*.snapshot"))
                shutil.rmtree(context.folder)
                timings.append([*saving, from_disk, seconds(recover)])
    return np.min(timings, axis=0).tolist(), size / series


def memory(address: str) -> np.ndarray:
    """Rows of (share committed, megabytes), of a daemon that finds the whole history as its backlog."""
    with Topics(address) as topics:
        send(topics, observations(HISTORY_SERIES, HISTORY_STEPS))
        samples, total = [(0.0, 0.0)], HISTORY_SERIES * HISTORY_STEPS
        with worker(topics, MODELS, top="snapshot_seconds = 0.5") as started:
            while samples[-1][0] < 1:
                assert started.poll() is None, "the worker has ended"
                share = sum(topics.committed_offsets().values()) / total
                samples.append((share, psutil.Process(started.pid).memory_info().rss / 1e6))
                time.sleep(0.05)
    return np.array(samples)


if __name__ == "__main__":
    configure_logging()
    with running_broker() as address:
        with redirect_stderr(StringIO()):
            costs = {series: snapshot_costs(address, series) for series in SIZES}
        print(f"| series | bytes each | {' | '.join(COLUMNS)} |")
        for series, (timings, size) in costs.items():
            print(f"| {series:,} | {size:,.0f} | {' | '.join(f'{1000 * t:,.0f} ms' for t in timings)} |")
        growth = np.divide(costs[SIZES[-1]][0], costs[SIZES[0]][0])
        result = f"{growth[2]:.0f} and {growth[4]:.0f} times as long"
        row("a mirrored snapshot, and a takeover, with 100 times the series", "", result, "at most 100 times")
        share, used = memory(address).T
        early, late = (np.median(used[(0.8 * end < share) & (share <= end)]) for end in (0.1, 1))
        result = f"{early:.0f} MB, then {late:.0f} MB; at most {used.max():.0f} MB"
        row(f"memory after {HISTORY_STEPS // 10:,} and {HISTORY_STEPS:,} steps of a backlog", "", result, "flat")
