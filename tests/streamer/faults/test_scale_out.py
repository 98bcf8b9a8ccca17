import threading
import time
from functools import partial
from pathlib import Path
from signal import SIGCONT, SIGKILL, SIGSTOP

import pytest
from kafka import TopicPartition
from kafka.coordinator.consumer import ConsumerCoordinator, ConsumerProtocolAssignment

from tests.harness import slowdowns
from tests.harness.command import backtest_numbers, record_numbers
from tests.harness.daemon import wait_for
from tests.harness.sabotage import arm, slow
from tests.harness.series import HEADER
from tests.harness.unbroken import LINES, published, snapshots


def shared_between(*daemons, partitions=4):
    def evenly():
        shares = [daemon.partitions for daemon in daemons]
        return all(shares) and sorted(p for share in shares for p in share) == list(range(partitions))

    daemons[-1].wait_until(evenly, "the partitions to be shared out")


def committed(topics, count):
    wait_for(lambda: sum(topics.committed_offsets().values()) >= count, f"{count} records to be committed")


def test_an_empty_machine_takes_over_state_that_the_input_no_longer_holds(
    python_first, topics, machine, start, unbroken
):
    topics.create(topics.input, partitions=4)
    topics.send_lines(LINES[:500])
    # Only the handover writes a snapshot, and without it the second could not recover.
    first = start(machine("first", top="snapshot_seconds = 3600", kafka="session_seconds = 30"))
    committed(topics, 500)
    offsets = topics.committed_offsets()
    topics.admin.delete_records({TopicPartition(topics.input, p): offset for p, offset in offsets.items()})
    second = start(machine("second"))
    shared_between(first, second)
    assert {event["snapshot"] for event in second.events("restored a snapshot")} == {"mirrored"}
    topics.send_lines(LINES[500:700])
    committed(topics, 700)
    assert first.terminate() == 0
    shared_between(second)
    topics.send_lines(LINES[700:])
    committed(topics, len(LINES))
    assert second.terminate() == 0
    assert published(topics) == unbroken


@pytest.mark.slow
def test_workers_join_and_leave_under_load(confluent_first, topics, machine, start, run, unbroken):
    topics.create(topics.input, partitions=4)
    done, unsent = threading.Event(), list(LINES)

    def trickle():
        while len(unsent) > 100 and not done.wait(0.05):
            topics.send_lines([unsent.pop(0) for _ in range(4)])

    topics.send_lines([unsent.pop(0) for _ in range(200)])
    (load := threading.Thread(target=trickle)).start()
    try:
        first = start(machine("first"))
        shared_between(first)
        second = start(machine("second"))
        shared_between(first, second)
        first.kill()
        shared_between(second)
        # Its own snapshots are older than what the other has committed since.
        first = start(machine("first"))
        shared_between(second, first)
        assert second.terminate() == 0
    finally:
        done.set()
        load.join()
    topics.send_lines(unsent)
    run(machine("third"))
    assert published(topics) == unbroken


@pytest.mark.parametrize("stage", ["mid-transaction", *slow("before-commit", "mid-mirror")])
def test_a_frozen_worker_is_evicted_and_harmless_when_it_wakes(
    each_driver, topics, machine, start, run, unbroken, stage
):
    topics.send_lines(LINES[:700])
    passes = 0 if stage == "mid-mirror" else 4
    frozen = start(machine("first", kafka="session_seconds = 2"), tamper=partial(arm, stage, SIGSTOP, passes))
    frozen.wait_until(frozen.is_frozen, "it to freeze")
    run(machine("second"))
    assert topics.committed_offsets() == {0: 700}
    frozen.signal(SIGCONT)
    if stage != "mid-mirror":
        frozen.wait_for_event("fenced off")
    topics.send_lines(LINES[700:])
    frozen.wait_until(lambda: topics.committed_offsets() == {0: len(LINES)}, "it to take over again")
    assert frozen.terminate() == 0
    assert published(topics) == unbroken


@pytest.mark.slow
def test_a_rebalance_in_the_middle_of_a_recovery(confluent_first, topics, machine, start, run, unbroken):
    topics.create(topics.input, partitions=2)
    topics.send_lines(LINES[:700])
    run(machine("gone", kafka="mirror = false"))
    first = start(machine("first"), tamper=partial(slowdowns.replay_until, Path("go").resolve()), batch=1)
    first.wait_for_event("recovering")
    second = start(machine("second"))
    second.wait_until(lambda: second.partitions, "a partition")
    assert first.partitions is None
    Path("go").touch()
    shared_between(first, second, partitions=2)
    topics.send_lines(LINES[700:])
    committed(topics, len(LINES))
    assert published(topics) == unbroken


@pytest.mark.parametrize("work", ["batch", *slow("snapshot")])
def test_work_that_outlasts_the_session_costs_no_membership(topics, machine, start, unbroken, work):
    topics.send_lines(LINES)
    go = Path("go").resolve()
    running = start(machine("only", kafka="session_seconds = 3"), tamper=partial(slowdowns.hold, work, go))
    running.wait_until(lambda: running.partitions, "the partition")

    def members():
        (group,) = topics.admin.describe_groups([f"{topics.group}.risk"]).values()
        return [member["member_id"] for member in group["members"]]

    before = members()
    time.sleep(4)  # The session must be seen to pass.
    if work == "snapshot":  # Nor does it hold up the stream.
        committed(topics, len(LINES))
        assert not snapshots("only")
    assert members() == before != []
    go.touch()
    committed(topics, len(LINES))
    assert running.terminate() == 0
    assert published(topics) == unbroken


@pytest.mark.slow
def test_until_idle_waits_for_the_partitions_of_a_dead_worker(topics, machine, start, run, unbroken):
    topics.create(topics.input, partitions=2)
    topics.send_lines(LINES)
    dead = start(machine("dead"), tamper=partial(arm, "mid-transaction", SIGKILL, 4))
    assert dead.process.wait(120) == -SIGKILL
    run(machine("other"))
    assert published(topics) == unbroken


@pytest.mark.slow
def test_a_spare_worker_is_ready_and_takes_over_a_file(topics, machine, start, unbroken):
    keys = {"source": f'file = "{Path("prices.csv").resolve()}"', "top": 'http = "127.0.0.1:0"'}
    Path("prices.csv").write_text(HEADER + "".join(LINES[:500]))
    first = start(machine("first", **keys))
    shared_between(first, partitions=1)
    spare = start(machine("spare", **keys))
    spare.wait_until(lambda: spare.partitions == [], "it to join")
    spare.wait_until(lambda: spare.get("/readyz")[0] == 200, "it to be ready")
    first.kill()
    with Path("prices.csv").open("a") as file:
        file.writelines(LINES[500:])
    committed(topics, Path("prices.csv").stat().st_size)
    assert published(topics) == unbroken


@pytest.mark.slow
def test_side_inputs_follow_their_partitions_and_report_a_bad_row_once(tailcast, topics, machine, start, run):
    side = f"side-{topics.group}"
    keys = {
        "extra": f'[[pipeline.side]]\ntopic = "{side}"\nfields = ["x"]\nlag = "2d"\n',
        "models": '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n',
    }
    rows = [f'{{"date": "{line[:10]}", "x": {day % 7}}}'.encode() for day, line in enumerate(LINES[::6])]

    def send_side(values):
        with topics.producer() as producer:
            for value in values:
                producer.send(side, value)

    topics.create(topics.input, partitions=4)
    topics.create(side)
    topics.send_lines(LINES[:600])
    send_side([*rows[:40], b"nonsense"])
    first = start(machine("first", **keys))
    first.wait_for_event("waiting for a side input")
    second = start(machine("second", **keys))
    shared_between(first, second)
    send_side(rows[40:120])
    first.kill()
    topics.send_lines(LINES[600:])
    send_side(rows[120:])
    run(machine("third", **keys))
    tailcast("backtest", "third/tailcast.toml", "--out", "results", "--no-report")
    assert record_numbers(topics.records(topics.output)) == backtest_numbers("results")
    assert len(backtest_numbers("results")) == 6 * 138
    assert len(topics.records(f"{topics.output}.rejected")) == 1


@pytest.mark.slow
def test_a_join_that_the_client_drops_is_made_again(topics, machine, run, unbroken, monkeypatch):
    """As when a leader hears of the topic only after its first join, and the second outlasts a poll."""
    join, joins = ConsumerCoordinator._do_join_and_sync_async, []

    async def join_slowly(coordinator):
        joins.append(assignment := await join(coordinator))
        if len(joins) == 1:
            coordinator._assignment_snapshot, assignment = {}, ConsumerProtocolAssignment(0, [], b"").encode()
        elif len(joins) == 2:
            await coordinator._net.sleep(0.5)
        return assignment

    monkeypatch.setattr(ConsumerCoordinator, "_do_join_and_sync_async", join_slowly)
    topics.send_lines(LINES)
    assert "has stalled" in run(machine("only", kafka="session_seconds = 30")).err
    assert published(topics) == unbroken
