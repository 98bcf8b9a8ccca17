"""Kafka to Kafka, exactly once, for 1,000 series of `ewma`, beside Quix Streams with a river model per key.

The CPU time is the worker's own, all threads, after its start and without the broker's.
"""

import json
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

import confluent_kafka
import numpy as np
import psutil
from _kafka import observations, process, running_broker, send, wait_for_the_end, worker
from _peers import RELEASE, quix_python, release
from _timing import row

from tests.harness.daemon import COMMAND
from tests.harness.topics import Topics, values

SERIES, WARMUP, FIRST_STEPS, BACKLOG_STEPS = 1000, 5, 10, 150
ROUNDS = 3
RATE, LATENCY_SECONDS = 1000, 4
DRIVERS, PEER = ("kafka-python", "confluent-kafka"), "Quix Streams and river"
# Its default is its best for throughput. For latency it is given the best of several.
PEER_COMMIT_SECONDS, PEER_QUICK_COMMITS = 5.0, (0.002, 0.01)
MESSAGES = observations(SERIES, FIRST_STEPS + BACKLOG_STEPS)
FIRST = FIRST_STEPS * SERIES


@contextmanager
def warm(
    address: str, side: str, commit_seconds: float = PEER_COMMIT_SECONDS, command: Path = COMMAND
) -> Iterator[tuple[Topics, object]]:
    with Topics(address) as topics, tempfile.TemporaryDirectory() as folder:
        topics.driver = side
        topics.create(topics.output)
        send(topics, MESSAGES[:FIRST])
        peer = Path(__file__).with_name("_quix_peer.py").resolve()
        arguments = address, f"{topics.group}.risk", topics.input, topics.output, WARMUP, commit_seconds
        with (
            process(Path(folder), quix_python(), peer, *arguments)
            if side == PEER
            else worker(topics, f'[[pipeline.model]]\nkind = "ewma"\nwarmup = {WARMUP}', command=command)
        ) as started:
            wait_for_the_end(topics, started)
            yield topics, started


def keys(value: object) -> object:
    return [(key, keys(inner)) for key, inner in value.items()] if isinstance(value, dict) else None


def throughput(address: str, side: str, command: Path = COMMAND) -> tuple[float, object]:
    """Messages per CPU-second, and the form of the last record."""
    with warm(address, side, command=command) as (topics, started):
        before = sum(psutil.Process(started.pid).cpu_times()[:2])
        send(topics, MESSAGES[FIRST:])
        wait_for_the_end(topics, started)
        used = sum(psutil.Process(started.pid).cpu_times()[:2]) - before
        records = list(values(address, topics.output))
    assert len(records) == len(MESSAGES) - WARMUP * SERIES
    return (len(MESSAGES) - FIRST) / used, keys(json.loads(records[-1]))


def latency(address: str, side: str, commit_seconds: float) -> np.ndarray:
    """The median and the 99th percentile, in milliseconds, from a send to a `read_committed` consumer."""
    with warm(address, side, commit_seconds) as (topics, _):
        sent, messages = [], MESSAGES[FIRST : FIRST + RATE * (LATENCY_SECONDS + 1)]
        producer = confluent_kafka.Producer({"bootstrap.servers": address, "linger.ms": 1})
        producer.list_topics(topics.input)

        def send_steadily() -> None:
            start = time.perf_counter()
            for number, message in enumerate(messages):
                time.sleep(max(start + number / RATE - time.perf_counter(), 0))
                sent.append(time.perf_counter())
                producer.produce(topics.input, message.value, message.key)
            producer.flush()

        def arrivals() -> Iterator[float]:
            while consumer.poll(60) is not None:
                yield time.perf_counter()
            raise TimeoutError(f"{side} has stalled")

        reading = {"bootstrap.servers": address, "group.id": "reader", "isolation.level": "read_committed"}
        with closing(confluent_kafka.Consumer(reading | {"enable.auto.commit": False})) as consumer:
            consumer.assign([confluent_kafka.TopicPartition(topics.output, 0, confluent_kafka.OFFSET_BEGINNING)])
            list(islice(arrivals(), FIRST - WARMUP * SERIES))
            threading.Thread(target=send_steadily, daemon=True).start()
            arrived = list(islice(arrivals(), len(messages)))  # One partition, so in the order sent.
    return np.percentile(1000 * np.subtract(arrived, sent)[RATE:], [50, 99])


if __name__ == "__main__":
    with running_broker() as address:
        rates = defaultdict(list)
        for _ in range(ROUNDS):
            theirs, their_form = throughput(address, PEER)
            for driver in DRIVERS:
                ours, form = throughput(address, driver)
                assert form == their_form
                earlier, _ = throughput(address, driver, release() / "tailcast")
                rates[driver].append((ours, theirs, ours / theirs, ours / earlier))
        for driver, aim in zip(DRIVERS, ("2 times", "8 times"), strict=True):
            ours, theirs, over_peer, over_release = np.median(rates[driver], axis=0)
            result = f"{over_peer:.1f} times as many ({ours:,.0f} and {theirs:,.0f})"
            row(f"Kafka to Kafka with {driver}, messages per CPU-second", PEER, result, aim)
            row(f"the same with {driver}", f"release {RELEASE}", f"{over_release:.2f} times as many", "1.5 times")
        # In turns, and the best of each side's runs, since a busy moment adds to a latency and never takes from it.
        runs = [[latency(address, side, seconds) for side in (PEER, *DRIVERS)] for seconds in PEER_QUICK_COMMITS]
        peer, *own = np.min(runs, axis=0)
        for driver, found in zip(DRIVERS, own, strict=True):
            result = "{:.0f} and {:.0f} ms; the peer {:.0f} and {:.0f} ms".format(*found, *peer)
            row(f"latency with {driver} at {RATE:,} a second, median and 99th percentile", PEER, result, "no worse")
