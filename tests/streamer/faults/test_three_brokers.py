"""A replicated cluster, of which one broker stops."""

import threading
import time
from collections import defaultdict
from contextlib import ExitStack
from signal import SIGKILL, SIGTERM

import confluent_kafka
import numpy as np
import pytest

from deploy.broker.local_broker import missing_tool
from tests.harness.cluster import NODES, ThreeBrokers
from tests.harness.series import price_lines
from tests.harness.site import EWMA
from tests.harness.topics import Topics, observation
from tests.harness.unbroken import LINES, published, unbroken_run

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]
DRIVERS = ("kafka-python", "confluent-kafka")


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    if problem := missing_tool():
        pytest.skip(problem)
    brokers = ThreeBrokers(tmp_path_factory.mktemp("cluster"))
    yield brokers
    brokers.stop(SIGKILL)


@pytest.fixture
def cluster(started):
    started.start()
    return started


@pytest.fixture
def topics(cluster):
    with Topics(cluster.address, replication=3) as made:
        yield made


def replicas(topics, topic):
    return {len(each["replica_nodes"]) for each in topics.admin.describe_topics([topic])[0]["partitions"]}


@pytest.mark.parametrize(("keys", "expected"), [("", 3), ("replication = 2", 2), ("replication = 1", 1)])
def test_created_topics_have_the_inputs_replicas(tailcast, topics, keys, expected):
    topics.create(topics.input, partitions=2)
    topics.config(".", kafka=keys)
    report = tailcast("check", "tailcast.toml").out
    for topic in (topics.output, f"{topics.output}.rejected", topics.state):
        assert replicas(topics, topic) == {expected}
        assert (f"{topic!r} has one replica on a cluster of 3" in report) == (expected == 1)
    assert topics.settings(topics.output)["min.insync.replicas"] == ("2" if expected == 3 else "1")
    for topic in (topics.output, f"{topics.output}.rejected", topics.state):
        topics.delete(topic)  # They would have no leader in the tests that follow.


@pytest.mark.parametrize("how", [SIGTERM, SIGKILL], ids=lambda how: how.name)
def test_output_pauses_for_the_election_and_little_more(cluster, topics, tmp_path, start, how):
    """Each broker in turn, so that the coordinators and the controller are among those that stop."""
    symbols = [f"S{number}" for number in range(24)]
    lines, sent, done = price_lines(2000, symbols), [], threading.Event()

    def feed():
        settings = {"bootstrap.servers": cluster.address, "enable.idempotence": True, "log_level": 0}
        producer = confluent_kafka.Producer(settings | {"reconnect.backoff.max.ms": 200, "retry.backoff.max.ms": 200})
        while len(sent) < 22 * len(symbols) or not done.wait(0.25):
            for line in lines[len(sent) : len(sent) + len(symbols)]:
                producer.produce(topics.input, observation(line), line.split(",")[1])
                sent.append(line)
        producer.flush()

    topics.create(topics.input, partitions=6)
    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    with ExitStack() as stack:
        stack.callback(done.set)
        pipelines = {driver: stack.enter_context(Topics(cluster.address)) for driver in DRIVERS}
        workers = []
        for driver, own in pipelines.items():
            own.input, own.driver = topics.input, driver
            (tmp_path / driver).mkdir()
            own.config(tmp_path / driver, models=EWMA)
            workers.append(start(tmp_path / driver, batch=2000))
            workers[-1].wait_until(lambda own=own: sum(own.committed_offsets().values()) > 600, "output")

        outages = []
        for node in NODES:
            stopping = threading.Thread(target=cluster.brokers[node].stop, args=(how,))
            began = time.time()
            stopping.start()
            cluster.wait_for_election(node)
            election = time.time() - began
            time.sleep(7)
            outages.append((began, election, time.time()))
            stopping.join()
            cluster.brokers[node].start()
            cluster.wait_until_in_sync()
        done.set()
        feeder.join()

        expected = unbroken_run(sent, models=EWMA)
        excesses = []
        for (driver, own), worker in zip(pipelines.items(), workers, strict=True):
            worker.wait_until(lambda own=own: sum(own.committed_offsets().values()) == len(sent), "the rest")
            assert worker.terminate() == 0
            assert published(own) == expected
            moments = defaultdict(list)
            for message in own.messages(own.output):
                moments[message.partition].append(message.timestamp / 1000)
            for began, election, ended in outages:
                pause = max(longest_gap(np.array(each), began, ended) for each in moments.values())
                print(f"{driver}, {how.name}: the election took {election:.1f} s, and the pause {pause:.1f} s")
                excesses.append(pause - election)
        assert max(excesses) <= 5
        assert [len(worker.events("recovering")) for worker in workers] == [6, 6]


def longest_gap(moments, began, ended):
    """Of those that overlap that time."""
    overlapping = (moments[1:] > began) & (moments[:-1] < ended)
    return np.diff(moments)[overlapping].max()


def test_partitions_without_a_leader_hold_up_nothing_else(each_driver, cluster, topics, start, run, unbroken):
    """The state topic, and one of the input's partitions, are on one broker alone."""
    lone = {topics.input: {0: [1], 1: [3]}, topics.state: {0: [3], 1: [3]}}
    configs = {topics.input: {}, topics.state: {"cleanup.policy": "compact"}}
    wanted = {topic: {"assignments": lone[topic], "configs": configs[topic]} for topic in lone}
    topics.admin.create_topics(wanted, wait_for_metadata=True)
    topics.config(".", kafka="replication = 3")
    topics.send_lines(LINES[:300])
    run()
    topics.send_lines(LINES[300:])
    ends = topics.ends(topics.input)
    cluster.brokers[3].stop()
    running = start()
    running.wait_until(lambda: topics.committed_offsets().get(0) == ends[0], "the partition that has a leader")
    assert running.events("the one on disk is used")
    assert topics.committed_offsets()[1] < ends[1]
    cluster.brokers[3].start()
    running.wait_until(lambda: topics.committed_offsets() == ends, "the other")
    assert running.terminate() == 0
    assert published(topics) == unbroken
    for topic in lone:
        topics.delete(topic)
    cluster.wait_until_in_sync()
