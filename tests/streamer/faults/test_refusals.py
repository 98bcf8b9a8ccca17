"""Each refusal names its cause and its cure, and changes nothing."""

import re
import shlex
import shutil

import pytest
from kafka import OffsetAndMetadata, TopicPartition
from kafka.admin import ConfigResource

from tests.harness.daemon import wait_for
from tests.harness.sabotage import slow
from tests.harness.unbroken import LINES, by_series, files_in, published, unbroken_run


@pytest.fixture
def refused(topics, run):
    def run_and_compare(expect=1):
        def everything():
            return files_in("state"), topics.committed_offsets(), topics.committed_size(topics.output)

        before = everything()
        message = run(expect=expect).err.splitlines()[-1]
        assert everything() == before
        return message

    return run_and_compare


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("needed for replay", "no longer holds offsets 0 to 99: retention has removed"),
        pytest.param("never read", "no longer holds offsets 400 to 449", marks=pytest.mark.slow),
        ("recreated", "deleted and created again"),
        ("repartitioned", "went from 1 to 2 partitions"),
    ],
)
def test_input_that_recovery_cannot_trust(confluent_first, tailcast, topics, run, refused, fault, cause):
    topics.config(".", kafka="mirror = false")
    topics.send_lines(LINES[:400])
    run()
    before = topics.messages(topics.output)
    if fault == "recreated":
        topics.delete(topics.input)
        wait_for(lambda: not topics.committed_offsets(), "its offsets to go")
    elif fault == "repartitioned":
        topics.admin.create_partitions({topics.input: 2})
        wait_for(lambda: len(topics.admin.describe_topics([topics.input])[0]["partitions"]) == 2, "the partition")
    topics.send_lines(LINES[400:])
    if fault == "needed for replay":
        shutil.rmtree("state")
    if removed := {"needed for replay": 100, "never read": 450}.get(fault):
        topics.admin.delete_records({TopicPartition(topics.input, 0): removed})
    message = refused()
    assert cause in message
    assert cause.partition(":")[0] in tailcast("check", "tailcast.toml", expect=1).out

    tailcast(*shlex.split(re.search(r"`tailcast (.*?)`", message)[1]))
    run()
    after = {message.value for message in topics.messages(topics.output)} - {message.value for message in before}
    fresh = unbroken_run(LINES[max(removed or 0, 400) :])
    assert {key: set(records) for key, records in by_series(after).items()} == {k: set(r) for k, r in fresh.items()}
    assert len(topics.messages(topics.output)) == len(before) + sum(map(len, fresh.values()))


def test_expired_offsets(topics, run, refused, unbroken):
    topics.config(".")
    topics.send_lines(LINES[:500])
    run()
    group, where = f"{topics.group}.risk", TopicPartition(topics.input, 0)
    topics.admin.delete_groups([group])
    topics.send_lines(LINES[500:])
    assert "--to-offset 500" in refused()
    topics.admin.alter_group_offsets(group, {where: OffsetAndMetadata(500, "", -1)})
    run()
    assert published(topics) == unbroken


@pytest.mark.parametrize("policy", ["compact", *slow("compact,delete")])
def test_a_missing_or_compacted_input(topics, refused, policy):
    topics.config(".")
    assert "does not exist" in refused(expect=2)
    topics.create(topics.input, **{"cleanup.policy": policy})
    assert "is compacted, so recovery could not replay it; use one with cleanup.policy=delete" in refused(expect=2)


def test_a_state_folder_that_another_process_holds(tailcast, topics, start, refused):
    topics.create(topics.input)
    topics.config(".")
    first = start()
    first.wait_for_event("running")
    topics.messages(topics.output)
    assert "locked by another tailcast process; stop that one" in refused()
    assert "stop the daemon first" in tailcast("state", "tailcast.toml", "--reset", expect=1).err
    assert first.terminate() == 0


def test_an_output_that_takes_only_part_of_a_batch_gets_none_of_it(python_first, tailcast, topics, run, unbroken):
    topics.create(topics.output, **{"max.message.bytes": "300000"})  # A batch is cut into two, and one of them fits.
    topics.config(".")
    topics.send_lines(LINES)
    assert "raise the topic's max.message.bytes" in run(expect=1).err
    assert topics.committed_offsets() == {0: 0}
    assert "cannot take a batch" in tailcast("check", "tailcast.toml", expect=1).err
    topics.admin.alter_configs([ConfigResource("TOPIC", topics.output, {"max.message.bytes": "1000000"})])
    wait_for(lambda: topics.settings(topics.output)["max.message.bytes"] == "1000000", "the new limit")
    run()
    assert published(topics) == unbroken
