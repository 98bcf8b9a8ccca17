"""The copy of the state in Kafka: that a stop leaves it whole, and what it costs."""

import shutil
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest
from kafka import KafkaAdminClient, errors

from tailcast.state_store.codec import decode
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.revisions import rank
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.kafka.mirror import KafkaMirror, mirrored_snapshots
from tailcast.streamer.transport.kafka.sink import KafkaSink
from tests.harness import sabotage
from tests.harness.series import price_lines
from tests.harness.unbroken import LINES, published, snapshots, unbroken_run


def mirrored_offsets():
    config = load_config(Path("tailcast.toml"))
    manifests = [decode(data).manifest for _, data in mirrored_snapshots(config.kafka, config.pipeline[0])]
    return {manifest["partition"]: manifest["position"]["offset"] for manifest in manifests}


def test_a_clean_stop_mirrors_every_partition(python_first, topics, run):
    lines = price_lines(30, [f"S{number}" for number in range(90)])
    topics.create(topics.input, partitions=12)
    topics.config(".")
    topics.send_lines(lines[:2250])
    run()
    assert mirrored_offsets() == topics.ends(topics.input)
    topics.expire(topics.committed_offsets())
    shutil.rmtree("state")
    topics.send_lines(lines[2250:])
    run()
    assert published(topics) == unbroken_run(lines)


def test_a_stop_that_cannot_mirror_fails_and_says_so(confluent_first, tailcast, topics, run, unbroken):
    topics.create(topics.state, **{"cleanup.policy": "compact", "max.message.bytes": "500"})
    topics.config(".")
    topics.send_lines(LINES)
    assert "cannot take a chunk" in tailcast("check", "tailcast.toml", expect=1).err
    assert "could not save its state in Kafka, for 1 of 1 partitions" in run(expect=1).err
    assert published(topics) == unbroken
    topics.delete(topics.state)
    run()
    assert mirrored_offsets() == {0: len(LINES)}


@pytest.mark.parametrize("is_made_up_for", [True, False])
def test_a_stop_before_a_new_connection_has_recovered_asks_the_mirror(topics, start, is_made_up_for):
    """The first connection fails with a snapshot that is on disk alone, and the second is given no partition."""
    topics.config(".", kafka="session_seconds = 3")
    topics.send_lines(LINES)
    running = start(tamper=partial(sabotage.break_connection_at, len(LINES), Path("reconnected").resolve()))
    running.wait_until(Path("reconnected").exists, "the second connection")
    if is_made_up_for:
        config = load_config(Path("tailcast.toml"))
        data = snapshots()[-1].read_bytes()
        with closing(KafkaSink(config.kafka, config.pipeline[0], 1, "other")) as other, closing(other.mirror(0)) as own:
            own.store(lambda: ([memoryview(data)], rank(Position(**decode(data).manifest["position"]))))
    assert running.terminate() == (0 if is_made_up_for else 1)
    assert ("could not save its state in Kafka" in running.stderr) != is_made_up_for


def test_the_mirror_is_compressed_and_keeps_to_its_daily_limit(topics, start):
    topics.config(".", top="snapshot_seconds = 0.01", kafka="mirror_gigabytes_per_day = 0.0001")
    topics.send_lines(LINES)
    running = start(environment={"TAILCAST_LOG_LEVEL": "debug"}, batch=25)
    running.wait_until(lambda: topics.committed_offsets() == {0: len(LINES)}, "the end")
    assert running.terminate() == 0
    assert running.stderr.count("saved a snapshot") > 5
    messages = topics.messages(topics.state)
    assert [message.key for message in messages] == [b"0", b"head"] * 2  # The first, and the one at the stop.
    assert len(messages[-2].value) < 0.8 * snapshots()[-1].stat().st_size
    assert mirrored_offsets() == {0: len(LINES)}


@pytest.mark.slow
def test_a_service_that_refuses_segment_settings_and_drops_the_last_marker(topics, run, unbroken, monkeypatch):
    """Apache Kafka does neither, so the client is made to see both."""
    create_topics, end_offset = KafkaAdminClient.create_topics, KafkaMirror._end_offset

    def create_by_policy(admin, wanted, **keys):
        if any("segment.ms" in topic["configs"] for topic in wanted.values()):
            raise errors.PolicyViolationError("segment.ms")
        return create_topics(admin, wanted, **keys)

    monkeypatch.setattr(KafkaAdminClient, "create_topics", create_by_policy)
    topics.config(".")
    topics.send_lines(LINES[:500])
    run()
    assert topics.settings(topics.state)["cleanup.policy"] == "compact"
    topics.expire({0: 500})
    shutil.rmtree("state")
    monkeypatch.setattr(KafkaMirror, "_end_offset", lambda mirror: end_offset(mirror) + 1)
    topics.send_lines(LINES[500:])
    run()
    assert published(topics) == unbroken
