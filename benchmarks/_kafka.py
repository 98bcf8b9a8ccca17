"""A broker, an input and workers for the benchmarks that run through Kafka."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import _timing  # noqa: F401 (It puts the project on the path.)
import numpy as np

from deploy.broker.local_broker import Broker, free_port, missing_tool
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tests.harness.daemon import COMMAND
from tests.harness.series import days
from tests.harness.topics import Topics

_PATIENCE_SECONDS = 900


@contextmanager
def running_broker() -> Iterator[str]:
    if problem := missing_tool():
        print(f"left out: {problem}")
        sys.exit()
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder), free_port())
        try:
            broker.start()
            yield broker.address
        finally:
            broker.stop()


def observations(series: int, steps: int) -> list[Message]:
    prices = 100 * np.exp(np.cumsum(0.01 * np.random.default_rng(0).standard_t(5, (steps, series)), axis=0))
    return [
        Message(f"S{number}", f'{{"date":"{day}","symbol":"S{number}","close":{price:.6g}}}'.encode())
        for day, row in zip(days(steps), prices.tolist(), strict=True)
        for number, price in enumerate(row)
    ]


def send(topics: Topics, messages: Sequence[Message]) -> None:
    """In one transaction, so that a worker sees the whole backlog at once."""
    with closing(Publisher(Kafka(brokers=topics.address), topics.input, atomic=True, timeout_seconds=600)) as publisher:
        publisher.send(messages)


@contextmanager
def process(folder: Path, *command: object) -> Iterator[subprocess.Popen]:
    with (folder / "log").open("wb") as log:
        started = subprocess.Popen(list(map(str, command)), cwd=folder, stderr=log)
    try:
        yield started
    finally:
        if started.poll() is not None:
            print((folder / "log").read_text()[-2000:], file=sys.stderr)
        started.kill()
        started.wait()


@contextmanager
def worker(topics: Topics, models: str, top: str = "", command: Path = COMMAND) -> Iterator[subprocess.Popen]:
    with (
        tempfile.TemporaryDirectory() as folder,
        process(Path(folder), command, "run", topics.config(folder, top=top, models=models)) as started,
    ):
        yield started


def wait_for_the_end(topics: Topics, *workers: subprocess.Popen) -> None:
    """Until all input is committed. A worker may stop short of each partition's last marker."""
    ends, deadline = topics.ends(topics.input), time.monotonic() + _PATIENCE_SECONDS
    while any(topics.committed_offsets().get(partition, 0) < end - 1 for partition, end in ends.items()):
        assert all(worker.poll() is None for worker in workers), "a worker has ended"
        assert time.monotonic() < deadline, "the workers have stalled"
        time.sleep(0.05)
