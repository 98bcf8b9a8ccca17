import shutil

import pytest
from kafka import OffsetAndMetadata, TopicPartition

from tailcast.state_store import codec
from tests.harness.sabotage import slow
from tests.harness.series import price_lines
from tests.harness.unbroken import LINES, by_series, files_in, published, snapshots, unbroken_run


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def test_a_damaged_a_short_and_then_no_snapshot(confluent_first, topics, run, unbroken):
    topics.config(".", kafka="mirror = false")
    for lines in (LINES[:300], LINES[300:400]):
        topics.send_lines(lines)
        run()
    for lines, start, harm in (
        (LINES[400:500], 300, lambda: flip_a_bit(snapshots()[-1])),
        (LINES[500:700], 300, lambda: snapshots()[-1].write_bytes(snapshots()[-1].read_bytes()[:-9])),
        (LINES[700:], 0, lambda: shutil.rmtree("state")),
    ):
        harm()
        topics.send_lines(lines)
        assert f'"start": {start},' in run().err
    assert published(topics) == unbroken


def test_snapshots_ahead_of_the_commit_are_passed_over_on_disk_and_in_the_mirror(python_first, topics, run, unbroken):
    """As when a broker is restored from a backup. The output since then is lost with it, so it has a new topic."""
    topics.config(".")
    topics.send_lines(LINES[:400])
    run()
    group, where = f"{topics.group}.risk", TopicPartition(topics.input, 0)
    then, kept = topics.admin.list_group_offsets(group)[group][where], topics.messages(topics.output)
    topics.send_lines(LINES[400:700])
    run()
    topics.admin.alter_group_offsets(group, {where: OffsetAndMetadata(then.offset, then.metadata, -1)})
    topics.output += "-restored"
    topics.config(".")
    topics.send_lines(LINES[700:])
    assert run().err.count("ahead of the committed position") == 2
    assert by_series(message.value for message in kept + topics.messages(topics.output)) == unbroken


@pytest.mark.parametrize("fault", slow("damaged", "deleted"))
def test_a_takeover_without_a_sound_mirror_replays(confluent_first, topics, machine, run, unbroken, fault):
    topics.send_lines(LINES[:400])
    run(machine("first", top=""))
    if fault == "deleted":
        topics.delete(topics.state)
    else:
        chunk, head = topics.messages(topics.state)
        with topics.producer() as producer:
            producer.send(topics.state, chunk.value[:-1] + b"?", chunk.key)
            producer.send(topics.state, head.value, head.key)
    topics.send_lines(LINES[400:])
    err = run(machine("second")).err
    assert '"start": 0,' in err
    assert ("checksum does not match" in err) == (fault == "damaged")
    assert published(topics) == unbroken


@pytest.mark.parametrize("mirror", ["true", *slow("false")])
def test_a_partition_that_comes_back_does_not_trust_its_old_snapshot(topics, machine, run, unbroken, mirror):
    for name, lines in (("first", LINES[:400]), ("second", LINES[400:700]), ("first", LINES[700:])):
        topics.send_lines(lines)
        err = run(machine(name, kafka=f"mirror = {mirror}")).err
    assert f'"start": {700 if mirror == "true" else 400}, "committed": 700' in err
    assert published(topics) == unbroken


def test_a_bank_of_40_megabytes_moves_in_ordinary_messages(python_first, topics, machine, run):
    keys = {"models": '[[pipeline.model]]\nkind = "garch"\nwindow = 100000\nwarmup = 60\n'}
    lines = price_lines(64, [f"S{n}" for n in range(50)])
    topics.send_lines(lines[:-100])
    run(first := machine("first", top="", **keys))
    assert snapshots(first)[-1].stat().st_size > 40e6
    assert topics.settings(topics.state)["cleanup.policy"] == "compact"
    assert int(topics.settings(topics.state)["max.message.bytes"]) < 1.1e6
    topics.admin.delete_records({TopicPartition(topics.input, 0): len(lines) - 100})
    topics.send_lines(lines[-100:])
    run(machine("second", top="", **keys))
    assert published(topics) == unbroken_run(lines, **keys)


@pytest.mark.slow
def test_a_mirrored_snapshot_of_a_later_release_is_refused_untouched(topics, machine, run, monkeypatch):
    topics.send_lines(LINES[:400])
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT_VERSION", codec.FORMAT_VERSION + 1)
        run(machine("later", top=""))
    before = topics.committed_size(topics.state)
    topics.send_lines(LINES[400:])
    assert "from a later release" in run(earlier := machine("earlier"), expect=1).err
    assert (topics.committed_size(topics.state), topics.committed_offsets()) == (before, {0: 400})
    assert not files_in(earlier / "state")
