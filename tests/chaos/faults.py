"""The faults. Each returns only once it has struck, and leaves both workers started."""

import shutil
import time
from functools import partial
from signal import SIGCONT, SIGKILL, SIGSTOP, SIGTERM

from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.inventory import in_mirror
from tests.chaos.rig import PARTITIONS, PATIENCE_SECONDS
from tests.harness.cluster import NODES
from tests.harness.daemon import wait_for
from tests.harness.sabotage import KAFKA_STAGES
from tests.harness.topics import observation
from tests.harness.unbroken import snapshots


def kill(rig, worker, chance, meanwhile=lambda *_: None):
    time.sleep(chance.uniform(0, 0.5))
    worker.daemon.kill()
    meanwhile(worker, chance)
    worker.start()


def kill_at(stage, rig, worker, chance):
    if stage == "mid-recovery":
        _die_recovering(rig, worker)
    else:
        worker.arm(stage, SIGKILL)
    assert worker.daemon.process.wait(PATIENCE_SECONDS) == -SIGKILL, worker.daemon.stderr[-1000:]
    worker.start()


def _die_recovering(rig, worker):
    """A start may find a snapshot that leaves nothing to replay, and is then made again."""

    def ended():
        return worker.daemon.process.poll() is not None

    def moved_on(since):
        now = rig.topics.committed_offsets()
        return all(now.get(partition, 0) > since.get(partition, 0) for partition in worker.daemon.partitions)

    for _ in range(20):
        worker.daemon.kill()
        worker.arm("mid-recovery", SIGKILL)
        worker.start()
        wait_for(lambda: ended() or worker.daemon.partitions, "a recovery", PATIENCE_SECONDS)
        since = rig.topics.committed_offsets()
        wait_for(lambda since=since: ended() or moved_on(since), "something to replay", PATIENCE_SECONDS)
        if ended():
            return


def leave(cleanly, rig, worker, chance):
    """It stays away until the other has taken over."""
    rig.wait_until(lambda: worker.daemon.events("running"), "it to join")
    if cleanly:
        assert worker.daemon.terminate() == 0, worker.daemon.stderr[-1000:]
    worker.daemon.kill()
    worker.daemon = None
    _wait_for_takeover(rig, worker)
    worker.start()


def freeze_at(stage, rig, worker, chance):
    worker.arm(stage, SIGSTOP)
    rig.wait_until(worker.daemon.is_frozen, "it to freeze")
    _wait_for_takeover(rig, worker)
    worker.daemon.signal(SIGCONT)


def stall(rig, worker, chance):
    """For about a session, so that the eviction races with its waking."""
    worker.daemon.signal(SIGSTOP)
    time.sleep(chance.uniform(0.5, 3.5))
    worker.daemon.signal(SIGCONT)


def _wait_for_takeover(rig, absent):
    (other,) = (worker for worker in rig.workers if worker is not absent)
    rig.wait_until(lambda: len(other.daemon.partitions or ()) == PARTITIONS, "the takeover")
    rig.wait_for_progress()


def harm_disk(harm, rig, worker, chance):
    rig.wait_until(lambda: snapshots(worker.folder), "a snapshot")
    kill(rig, worker, chance, harm)


def _wipe(worker, chance):
    shutil.rmtree(worker.folder / "state")


def _damage(worker, chance):
    for path in {path.name.partition("-")[0]: path for path in snapshots(worker.folder)}.values():
        data = bytearray(path.read_bytes())
        at = chance.randrange(len(data))
        data[at] ^= 1 << chance.randrange(8)
        path.write_bytes(data[: chance.choice([at, None])])


def bad_disk(fault, rig, worker, chance):
    before = len(worker.daemon.events("no snapshot was written"))
    worker.disk.write_text(fault)
    rig.wait_until(lambda: len(worker.daemon.events("no snapshot was written")) > before, "a write to fail")
    worker.disk.unlink()


def lose_every_snapshot(rig, worker, chance):
    rig.wait_until(lambda: rig.topics.state in rig.topics.admin.list_topics(), "the mirror")
    for each in rig.workers:
        each.daemon.kill()
        shutil.rmtree(each.folder / "state", ignore_errors=True)
    rig.topics.delete(rig.topics.state)
    for each in rig.workers:
        each.start()


def lose_disks_after_retention(cleanly, rig, worker, chance):
    """Both machines are replaced, and the input reaches back no further than the mirror should."""
    rig.wait_for_progress()
    for each in rig.workers:
        if cleanly:
            rig.wait_until(lambda each=each: each.daemon.events("running"), "it to join")
            assert each.daemon.terminate() == 0, each.daemon.stderr[-1000:]
        each.daemon.kill()
        shutil.rmtree(each.folder / "state", ignore_errors=True)
        each.daemon = None
        if cleanly and each is rig.workers[0]:  # Or the last to stop would leave the other's partitions unserved.
            _wait_for_takeover(rig, each)
    if cleanly:
        rig.topics.expire(wait_for(rig.topics.committed_offsets, "the offsets"))
    else:
        config = load_config(worker.config)
        mirrored = in_mirror(config, config.pipeline[0])
        rig.topics.expire({entry.manifest["partition"]: entry.position.offset for entry in mirrored})
    for each in rig.workers:
        each.start()


def restart_broker(how, rig, worker, chance):
    """One of the three. Output has to go on without it."""
    node = chance.choice(NODES)
    rig.cluster.brokers[node].stop(how)
    rig.cluster.wait_for_election(node)
    rig.wait_for_progress()
    rig.cluster.brokers[node].start()
    rig.cluster.wait_until_in_sync()


def restart_cluster(rig, worker, chance):
    rig.cluster.stop(SIGKILL)
    rig.cluster.start()
    rig.cluster.wait_until_in_sync()
    rig.wait_for_progress()


def bad_input(rig, worker, chance):
    """An aborted transaction, a tombstone, a far-future time and nonsense."""
    topics, key = rig.topics, b"S0"
    with topics.producer(transactional_id=f"aborter-{topics.group}") as producer:
        producer.init_transactions()
        producer.begin_transaction()
        producer.send(topics.input, observation(rig.feeder.sent[-1].replace(",S", ",ABORTED")), key)
        producer.flush()
        producer.abort_transaction()
    bad = [None, observation(f"2999-01-01,S0,{chance.uniform(1, 9)}"), b"nonsense %f" % chance.random()]
    topics.produce(bad, key=key)
    rig.bad_records.update(value and value.decode() for value in bad)


FAULTS = {
    "killed": (kill, 4),
    **{f"killed {stage}": (partial(kill_at, stage), 4) for stage in KAFKA_STAGES},
    "killed, and taken over": (partial(leave, False), 2),
    "leaves, and joins again": (partial(leave, True), 4),
    **{
        f"frozen {stage} until evicted": (partial(freeze_at, stage), 2)
        for stage in ("before-commit", "mid-transaction", "mid-mirror")
    },
    "stalled": (stall, 3),
    "disk wiped": (partial(harm_disk, _wipe), 3),
    "newest snapshots damaged": (partial(harm_disk, _damage), 3),
    "disk full": (partial(bad_disk, "full"), 2),
    "disk read-only": (partial(bad_disk, "read-only"), 2),
    "every snapshot lost": (lose_every_snapshot, 0),
    "disks lost after retention, and a clean stop": (partial(lose_disks_after_retention, True), 1),
    "disks lost after retention, and a kill": (partial(lose_disks_after_retention, False), 1),
    "one broker stopped": (partial(restart_broker, SIGTERM), 0.7),
    "one broker killed": (partial(restart_broker, SIGKILL), 0.7),
    "every broker killed": (restart_cluster, 0.1),
    "bad input": (bad_input, 3),
}
"""Each with its weight."""


def plan(chance, count):
    """Every kind of fault comes once before any comes twice."""
    names = chance.sample(list(FAULTS), len(FAULTS))
    # Once retention has passed, nothing could survive the loss of every snapshot. So that comes before, and only then.
    retention = min(place for place, name in enumerate(names) if "retention" in name)
    if names.index("every snapshot lost") > retention:
        names.remove("every snapshot lost")
        names.insert(retention, "every snapshot lost")
    weights = [weight for _, weight in FAULTS.values()]
    return (names + chance.choices(list(FAULTS), weights, k=count))[:count]
