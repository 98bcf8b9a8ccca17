"""Producers that disagree about a key's partition."""

import confluent_kafka
import pytest

from tailcast.streamer.transport.partitioners import PARTITIONERS
from tests.harness.command import backtest_numbers, record_numbers
from tests.harness.sabotage import slow
from tests.harness.series import price_lines
from tests.harness.topics import observation
from tests.harness.unbroken import published, unbroken_run

PARTITIONS = 4


def send_with_librdkafka(topics, lines, partition_of=lambda _: -1):
    """With its default partitioner."""
    producer = confluent_kafka.Producer({"bootstrap.servers": topics.address, "enable.idempotence": True})
    for line in lines:
        series = line.split(",")[1]
        producer.produce(topics.input, observation(line), series, partition_of(series))
    assert producer.flush(30) == 0


def is_misplaced(line):
    key = line.split(",")[1].encode()
    return PARTITIONERS["murmur2"].place(key, PARTITIONS) != PARTITIONERS["CRC32"].place(key, PARTITIONS)


@pytest.mark.parametrize(
    ("count", "workers"),
    [(8, 1), (160, 2), *[pytest.param(*case, marks=pytest.mark.slow) for case in ((8, 2), (160, 1))]],
)
def test_a_day_from_another_partitioner_is_dead_letters(tailcast, topics, machine, start, run, count, workers):
    lines = price_lines(26, [f"S{number}" for number in range(count)])
    before, day, after = lines[: 22 * count], lines[22 * count : 23 * count], lines[23 * count :]
    topics.create(topics.input, PARTITIONS)
    topics.send_lines(before)
    running = [start(machine(f"worker-{n}", top="snapshot_seconds = 3600"), batch=500) for n in range(workers)]
    running[0].wait_until(lambda: all(len(w.partitions or ()) == PARTITIONS / workers for w in running), "a share each")
    send_with_librdkafka(topics, day)
    running[0].wait_until(lambda: topics.committed_offsets() == topics.ends(topics.input), "that day")
    for worker in running:
        worker.kill()
    topics.send_lines(after)
    run("worker-0")  # Its replay has to reject the same records.

    strays = list(filter(is_misplaced, day))
    letters = topics.records(f"{topics.output}.rejected")
    assert sorted(letter["original"].encode() for letter in letters) == sorted(map(observation, strays))
    assert {letter["cause"] for letter in letters} == {"wrong-partition"}
    assert all("CRC32 (librdkafka" in letter["reason"] and "murmur2_random" in letter["reason"] for letter in letters)
    assert published(topics) == unbroken_run([line for line in lines if line not in strays])
    tailcast("backtest", "worker-0/tailcast.toml", "--out", "results", "--no-report")
    assert backtest_numbers("results") == record_numbers(topics.records(topics.output))


@pytest.mark.parametrize("partition_of", [lambda series: int(series[1:]) // 20, *slow(lambda _: -1)])
def test_a_topic_that_any_one_rule_has_placed_keeps_working(topics, run, partition_of):
    lines = price_lines(24, [f"S{number}" for number in range(80)])
    early = [line for line in lines if int(line.split(",")[1][1:]) % 2]
    topics.create(topics.input, PARTITIONS)
    topics.config(".")
    for part in (early, [line for line in lines if line not in early]):
        send_with_librdkafka(topics, part, partition_of)
        run()
    assert topics.records(f"{topics.output}.rejected") == []
    assert published(topics) == unbroken_run(lines)
