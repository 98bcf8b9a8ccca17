"""What partitions cost: the same live stream of 1,000 series under `ewma`, on 1, 64 and 200 of them.

The CPU time is the worker's own, all threads, without the broker's. Name drivers as arguments to run only those.
"""

import sys
import time
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import confluent_kafka
import numpy as np
import psutil
from _kafka import observations, running_broker, send, wait_for_the_end, worker
from _timing import row

from tailcast.streamer.outputs.messages import Message
from tests.harness.series import days
from tests.harness.topics import Topics

SERIES, WARMUP, FIRST_STEPS = 1000, 5, 15
RATE, LIVE_SECONDS, IDLE_SECONDS = 1000, 10, 4
SIDE_PARTITIONS, SIDE_SERIES, SIDE_STEPS = 16, 100, 20
EWMA = f'[[pipeline.model]]\nkind = "ewma"\nwarmup = {WARMUP}\n'
NO_SNAPSHOTS = "snapshot_seconds = 3600"


class Cost(NamedTuple):
    live: float  # shares of a core
    idle: float
    files: int
    threads: int


def producer_for(topics: Topics) -> confluent_kafka.Producer:
    settings = {"bootstrap.servers": topics.address, "linger.ms": 1, "partitioner": "murmur2_random"}
    producer = confluent_kafka.Producer(settings | {"enable.idempotence": True})
    producer.list_topics(topics.input)
    return producer


def send_steadily(topics: Topics, messages: Sequence[Message]) -> None:
    producer = producer_for(topics)
    start = time.perf_counter()
    for number, message in enumerate(messages):
        if number % 10 == 0:
            time.sleep(max(start + number / RATE - time.perf_counter(), 0))
        producer.produce(topics.input, message.value, message.key)
    producer.flush()


def cost(address: str, driver: str, partitions: int) -> Cost:
    messages = observations(SERIES, FIRST_STEPS + RATE * LIVE_SECONDS // SERIES)
    with Topics(address) as topics:
        topics.driver = driver
        topics.create(topics.input, partitions)
        send(topics, messages[: FIRST_STEPS * SERIES])
        with worker(topics, EWMA, NO_SNAPSHOTS) as started:
            wait_for_the_end(topics, started)
            process = psutil.Process(started.pid)
            before = sum(process.cpu_times()[:2])
            send_steadily(topics, messages[FIRST_STEPS * SERIES :])
            wait_for_the_end(topics, started)
            live = sum(process.cpu_times()[:2]) - before
            time.sleep(1)
            idle = process.cpu_percent(IDLE_SECONDS) / 100
            return Cost(live / LIVE_SECONDS, idle, process.num_fds(), process.num_threads())


def side_latency(address: str, driver: str, partitions: int) -> float:
    """The median seconds from sending a day's prices, and then its side value, until its last forecast can be read."""
    messages = observations(SIDE_SERIES, FIRST_STEPS + SIDE_STEPS)
    with Topics(address) as topics:
        topics.driver = driver
        side = f"side-{topics.group}"
        for topic, count in ((topics.input, partitions), (side, 1), (topics.output, 1)):
            topics.create(topic, count)
        models = '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n'
        models += f'[[pipeline.side]]\ntopic = "{side}"\ntime = "date"\nfields = ["x"]\n'
        reading = {"bootstrap.servers": address, "group.id": "reader", "isolation.level": "read_committed"}
        with worker(topics, models, NO_SNAPSHOTS), closing(confluent_kafka.Consumer(reading)) as consumer:
            consumer.assign([confluent_kafka.TopicPartition(topics.output, 0, confluent_kafka.OFFSET_BEGINNING)])
            producer = producer_for(topics)
            waits = []
            for step, day in enumerate(days(FIRST_STEPS + SIDE_STEPS)):
                start = time.perf_counter()
                for message in messages[step * SIDE_SERIES : (step + 1) * SIDE_SERIES]:
                    producer.produce(topics.input, message.value, message.key)
                producer.produce(side, f'{{"date":"{day}","x":{np.sin(step)}}}')
                producer.flush()
                for _ in range(SIDE_SERIES * (step >= 12)):
                    assert consumer.poll(300) is not None, "the worker has stalled"
                waits.append(time.perf_counter() - start)
                time.sleep(0.11 * (step >= 12))
    return float(np.median(waits[FIRST_STEPS:]))


if __name__ == "__main__":
    with running_broker() as address:
        for driver in sys.argv[1:] or ("kafka-python", "confluent-kafka"):
            one = cost(address, driver, 1)
            for partitions, aim in ((1, ""), (64, "3 times, under 400 files"), (200, "idle under 10%")):
                found = one if partitions == 1 else cost(address, driver, partitions)
                result = (
                    f"{found.live / one.live:.1f} times the CPU ({found.live:.0%} of a core); idle {found.idle:.1%}; "
                    f"{found.files} open files, {found.threads} threads"
                )
                row(
                    f"{RATE:,} messages a second on {partitions} partitions, with {driver}",
                    "one partition",
                    result,
                    aim,
                )
            alone, many = (side_latency(address, driver, partitions) for partitions in (1, SIDE_PARTITIONS))
            work = f"latency with a side topic on {SIDE_PARTITIONS} partitions, with {driver}"
            row(work, "one partition", f"{1000 * many:.0f} ms, against {1000 * alone:.0f} ms")
