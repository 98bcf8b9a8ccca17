"""A pipeline's topics: their settings and replicas, and what this client may do with them."""

from collections.abc import Mapping
from contextlib import closing

from tailcast.streamer.check.findings import Findings, could_not_check, failed, passed, warning
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import DeniedError, TailcastError
from tailcast.streamer.transport.kafka.calls import close_all
from tailcast.streamer.transport.kafka.cluster import Cluster, Topic
from tailcast.streamer.transport.kafka.driver import BATCH_BYTES
from tailcast.streamer.transport.kafka.group import may_join, members
from tailcast.streamer.transport.kafka.mirror import TRANSACTION_SECONDS, StateTopic
from tailcast.streamer.transport.kafka.names import Names, names_of
from tailcast.streamer.transport.kafka.sink import create_outputs

_DAY_SECONDS = 86_400
_LEAST_MESSAGE_BYTES = BATCH_BYTES + 1000


def check_input_topic(settings: Kafka, topic: str, snapshot_seconds: float) -> Findings:
    with closing(Cluster(settings)) as cluster:
        described = cluster.describe(topic)
        found = cluster.topic_settings(topic)
        if described:
            yield from _check_replicas(f"topic {topic!r}", described, found, cluster.brokers(), is_written=False)
    if found is None:
        yield could_not_check(f"the retention of topic {topic!r}, or that it is not compacted", "DescribeConfigs on it")
    else:
        # Recovery may have to start from the older of two snapshots, after the group has noticed the failure.
        yield from _check_retention(topic, found, needed=2 * snapshot_seconds + settings.session_seconds)


def _check_retention(topic: str, found: Mapping[str, str], needed: float) -> Findings:
    seconds = int(found.get("retention.ms", -1)) / 1000
    size = int(found.get("retention.bytes", -1))
    if seconds < 0:
        yield passed(f"topic {topic!r} has no limit of retention time")
    elif seconds < needed:
        yield failed(
            TailcastError(
                f"topic {topic!r} has a retention of {_span(seconds)}, and a recovery may need the last "
                f"{_span(needed)}: two snapshot intervals and a session. Lengthen retention.ms, or shorten "
                "snapshot_seconds"
            )
        )
    elif seconds < _DAY_SECONDS:
        yield warning(f"topic {topic!r} has a retention of {_span(seconds)}; a longer outage loses input")
    else:
        yield passed(f"topic {topic!r} has a retention of {_span(seconds)}, and a recovery needs {_span(needed)}")
    if size >= 0:
        yield warning(f"topic {topic!r} keeps {size:,} bytes a partition (retention.bytes), so a burst shortens that")


def check_outputs(settings: Kafka, pipeline: Pipeline, partitions: int | None) -> Findings:
    """`partitions` is the input's, or None while something is wrong: no topic is created then."""
    names = names_of(settings, pipeline)
    with closing(Cluster(settings)) as cluster:
        created = create_outputs(cluster, names, partitions) if partitions else []
        for topic in filter(None, (names.forecasts, names.dead_letters, names.marks)):
            yield from _check_output(cluster, names, topic, topic in created)
        if settings.mirror:
            yield from _check_mirror(cluster, names, partitions)
        elif names.input:
            yield warning("kafka.mirror is off, so once retention has passed, a lost state folder cannot be rebuilt")
        # Under the pipeline's own prefix, which is how access is granted, and yet no worker's id.
        close_all(cluster.writer(f"{names.group}.check", TRANSACTION_SECONDS))
        if not may_join(cluster, names.group):
            raise DeniedError(f"this client may not join the group {names.group!r}; grant it Read")
        running = len(members(cluster, names.group))
        yield passed(
            f"transactions work, and group {names.group!r} has {running} running process{'es' * (running != 1)}"
        )


def _check_output(cluster: Cluster, names: Names, topic: str, created: bool) -> Findings:
    name = f"output topic {topic!r}"
    described = cluster.describe(topic)
    if described is None:
        yield passed(f"{name} is yet to be created")
        return
    found = cluster.topic_settings(topic)
    # A file's position is committed as an offset of the output topic.
    yield from _check_access(name, described, "WRITE", *["READ"] * (topic in (names.offsets_of, names.marks)))
    yield from _check_replicas(name, described, found, cluster.brokers(), is_written=True)
    if found is None:
        yield could_not_check(f"the settings of {name}", "DescribeConfigs on it")
    elif int(found.get("max.message.bytes", _LEAST_MESSAGE_BYTES)) < _LEAST_MESSAGE_BYTES:
        yield failed(TailcastError(f"{name} cannot take a batch; raise its max.message.bytes"))
    elif "compact" in found.get("cleanup.policy", "") and topic == names.dead_letters:
        yield failed(TailcastError(f"{name} is compacted, and would refuse a dead letter with no series as its key"))
    elif topic == names.marks and int(found.get("retention.ms", -1)) >= 0:
        yield warning(f"{name} lets marks expire, and a backtest of the input needs them all; set retention.ms=-1")
    elif "compact" in found.get("cleanup.policy", ""):
        yield warning(f"{name} is compacted, so it keeps one record of each series")
    else:
        yield passed(f"{name} {'was created' if created else 'exists'}")


def _check_mirror(cluster: Cluster, names: Names, partitions: int | None) -> Findings:
    name = f"state topic {names.state!r}"
    try:
        created = bool(partitions) and StateTopic(cluster, names, partitions or 1).ensure()
        described = cluster.describe(names.state)
    except DeniedError as error:
        yield failed(DeniedError(f"snapshots cannot be mirrored; allow it, or set kafka.mirror = false: {error}"))
        return
    if described is None:
        yield passed(f"{name} is yet to be created")
        return
    found = cluster.topic_settings(names.state)
    yield from _check_access(name, described, "READ", "WRITE")
    yield from _check_replicas(name, described, found, cluster.brokers(), is_written=True)
    if found is None:
        yield could_not_check(f"the settings of {name}", "DescribeConfigs on it")
    elif int(found.get("max.message.bytes", _LEAST_MESSAGE_BYTES)) < _LEAST_MESSAGE_BYTES:
        yield failed(TailcastError(f"{name} cannot take a chunk; raise its max.message.bytes to 1 MB"))
    elif found.get("cleanup.policy") != "compact":
        yield warning(f"{name} lets the last snapshot expire; set cleanup.policy=compact")
    else:
        yield passed(f"{name} {'was created' if created else 'exists'}, and is compacted")


def _check_access(name: str, topic: Topic, *operations: str) -> Findings:
    """Nothing is written, so the broker is asked what it would allow."""
    if topic.allowed is None:
        yield warning(f"could not check the access to {name}: the broker does not say what it allows")
    elif missing := [operation.capitalize() for operation in operations if operation not in topic.allowed]:
        yield failed(DeniedError(f"this client lacks {' and '.join(missing)} on {name}; grant it"))


def _check_replicas(
    name: str, topic: Topic, found: Mapping[str, str] | None, brokers: int, is_written: bool
) -> Findings:
    needed = int((found or {}).get("min.insync.replicas", 0))
    if topic.offline:
        yield failed(TailcastError(f"{name} has no leader for partitions {sorted(topic.offline)}; start their broker"))
    elif is_written and topic.least_in_sync < min(needed, topic.replication):
        yield failed(
            TailcastError(
                f"{name} takes no writes: it has {topic.least_in_sync} replicas in sync, and min.insync.replicas "
                f"is {needed}"
            )
        )
    if topic.replication == 1 and brokers > 1:
        yield warning(f"{name} has one replica on a cluster of {brokers} brokers, so losing one broker can lose it")
    elif topic.replication > 1 and needed >= topic.replication:
        yield warning(f"{name} needs all its replicas in sync, so it takes no writes while one broker is stopped")
    elif topic.replication > 2 and needed == 1:
        yield warning(f"{name} can acknowledge a write that only one broker holds; set min.insync.replicas=2")
    if topic.replication > 1 and (found or {}).get("unclean.leader.election.enable") == "true":
        yield warning(f"{name} allows unclean leader election, which loses acknowledged records; turn it off")


def _span(seconds: float) -> str:
    size, unit = next(
        (size, unit)
        for size, unit in ((_DAY_SECONDS, "days"), (3600, "hours"), (60, "minutes"), (0, "seconds"))
        if seconds >= 2 * size
    )
    return f"{seconds / (size or 1):.4g} {unit}"
