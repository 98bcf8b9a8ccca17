from signal import SIGKILL, SIGTERM

import pytest

from tests.harness.sabotage import slow
from tests.harness.unbroken import LINES, published


@pytest.mark.parametrize("how", slow(SIGKILL, SIGTERM), ids=lambda how: how.name)
def test_workers_outlive_a_restart_of_the_broker(broker, topics, machine, start, unbroken, how):
    """One on each driver, with their transactions under way."""
    topics.create(topics.input, partitions=2)
    workers = []
    for topics.driver in ("kafka-python", "confluent-kafka"):
        workers.append(start(machine(topics.driver), batch=8))
    workers[1].wait_until(lambda: all(len(worker.partitions or ()) == 1 for worker in workers), "a partition each")
    topics.send_lines(LINES[:500])
    workers[0].wait_until(lambda: sum(topics.committed_offsets().values()) > 20, "output")
    broker.stop(how)
    try:
        if how == SIGTERM:  # It stays away until they have given it up.
            for worker in workers:
                worker.wait_for_event("cannot reach")
    finally:
        broker.start()
    topics.send_lines(LINES[500:])
    for worker in workers:
        worker.wait_until(lambda: sum(topics.committed_offsets().values()) == len(LINES), "the rest")
    assert [worker.terminate() for worker in workers] == [0, 0]
    assert published(topics) == unbroken
