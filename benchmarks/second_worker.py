"""The gain from a second worker, on a backlog of the default ensemble. Each worker has one core, as its machine."""

import os
import sys
import time
from contextlib import ExitStack

from _kafka import observations, running_broker, send, wait_for_the_end, worker
from _timing import row
from kafka.errors import RetriableError

from tests.harness.daemon import wait_for
from tests.harness.topics import Topics

SERIES, PARTITIONS, FIRST_STEPS, BACKLOG_STEPS = 200, 4, 255, 400
MESSAGES = observations(SERIES, FIRST_STEPS + BACKLOG_STEPS)
FIRST = FIRST_STEPS * SERIES


def shares(topics: Topics) -> list[int]:
    try:
        (group,) = topics.admin.describe_groups([f"{topics.group}.risk"]).values()
    except RetriableError:  # A new broker has no coordinator yet.
        return []
    assigned = [member["member_assignment"] for member in group["members"]] * (group["group_state"] == "Stable")
    return [sum(len(topic["partitions"]) for topic in each["assigned_partitions"]) for each in assigned]


def rate(address: str, cores: list[int]) -> float:
    with Topics(address) as topics, ExitStack() as stack:
        topics.create(topics.input, PARTITIONS)
        workers, everywhere = [], os.sched_getaffinity(0)
        for core in cores:
            os.sched_setaffinity(0, {core})  # A process starts with its parent's.
            workers.append(stack.enter_context(worker(topics, models="")))
        os.sched_setaffinity(0, everywhere)
        wait_for(lambda: shares(topics) == [PARTITIONS // len(cores)] * len(cores), "the partitions to be shared out")
        send(topics, MESSAGES[:FIRST])
        wait_for_the_end(topics, *workers)
        send(topics, MESSAGES[FIRST:])
        start = time.perf_counter()
        wait_for_the_end(topics, *workers)
        return (len(MESSAGES) - FIRST) / (time.perf_counter() - start)


if __name__ == "__main__":
    if not hasattr(os, "sched_getaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        print("left out: it needs Linux, and two cores")
        sys.exit()
    with running_broker() as address:
        one, two = rate(address, cores[:1]), rate(address, cores[-1:] + cores[:1])
    result = f"{two / one:.2f} times as fast ({one:,.0f}, then {two:,.0f} messages a second)"
    row(f"a second worker, default ensemble, with the broker on the same {len(cores)} cores", "", result)
