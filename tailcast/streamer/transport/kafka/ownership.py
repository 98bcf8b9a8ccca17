"""Who may commit for each partition. A worker has one transactional producer, for all of its partitions.

Each committed offset names the worker that owns its partition. A claim changes that name, in four steps:

1. Take the pipeline's claim id. That fences any other claim that is under way.
2. Fence the named workers' producers, which also settles their open transactions.
3. Read the offsets, which are now final.
4. Commit them again, naming this worker, under the claim id. This fails if another claim has begun since step 1.

So a later claim either makes this one fail, or finds this worker's name and fences it. A worker that was fenced starts
a new producer, which owns nothing until it has claimed again. The consumer group plays no part in this: after an
eviction kafka-python commits with generation -1, which the broker would not fence.
"""

import json
import random
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, partial
from typing import Any

from kafka import TopicPartition

from tailcast.streamer.core.errors import FencedError, TailcastError
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.kafka.calls import close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import GroupOffset
from tailcast.streamer.transport.kafka.names import Names
from tailcast.streamer.transport.kafka.python_driver import consumer

_OWNER = "owner"
_ATTEMPTS = 8
_LONGEST_PAUSE_SECONDS = 3.0
_FENCED_AT_ONCE = 4


def group_positions(cluster: Cluster, names: Names) -> dict[int, Position]:
    return {partition: _position(found) for partition, found in _group_offsets(cluster, names).items()}


class Ownership:
    """Claims partitions for one worker, and writes that worker's name into its offsets."""

    def __init__(self, cluster: Cluster, names: Names, identity: str) -> None:
        self._cluster = cluster
        self._names = names
        self._identity = identity
        self.transactional_id = self._id_of(identity)
        self._consumer = cluster.call(lambda: consumer(cluster.settings, group_id=names.group))

    def claim(self, partitions: Collection[int], first: Callable[[int], Position]) -> dict[int, Position]:
        """The worker's own producer must have started before this, so that any later claim fences it."""
        first = cache(first)
        for attempt in range(1, _ATTEMPTS):
            started = time.monotonic()
            with suppress(FencedError):
                return self._claim(partitions, first)
            # Another worker is claiming too. Each waits for a random time, so that one of them finishes.
            longest = (time.monotonic() - started) * 2**attempt
            time.sleep(random.uniform(0, min(longest, _LONGEST_PAUSE_SECONDS)))
        return self._claim(partitions, first)

    def renew(self, positions: Mapping[int, Position]) -> None:
        """A claim for a producer that replaces this worker's last one. It takes nothing from another worker, and
        fails unless the offsets are just as this worker last committed them."""

        def still_owned() -> dict[int, Position]:
            committed = self._settled_offsets(positions)
            for own in self.offsets(positions):
                found = committed.get(own.partition)
                if not found or found.offset != own.offset or _detail(found) != json.loads(own.metadata):
                    raise FencedError("another process has taken over the partition")
            return dict(positions)

        self._commit_under_claim_id(still_owned)

    def offsets(self, positions: Mapping[int, Position], owned: bool = True) -> list[GroupOffset]:
        """The next claim of a partition that is not `owned` fences nobody."""
        owner = {_OWNER: self._identity if owned else None}
        return [
            GroupOffset(
                group=self._names.group,
                topic=self._names.offsets_of,
                partition=partition,
                offset=position.offset,
                metadata=json.dumps({**position.detail, **owner}, separators=(",", ":")),
            )
            for partition, position in positions.items()
        ]

    def close(self) -> None:
        close_all(self._consumer)

    def _claim(self, partitions: Collection[int], first: Callable[[int], Position]) -> dict[int, Position]:
        def taken_over() -> dict[int, Position]:
            committed = self._fence_owners(partitions)
            return {p: _position(committed[p]) if p in committed else first(p) for p in partitions}

        return self._commit_under_claim_id(taken_over)

    def _commit_under_claim_id(self, find: Callable[[], dict[int, Position]]) -> dict[int, Position]:
        lock = self._cluster.writer(f"{self._names.group}.claim")
        try:
            positions = find()
            self._cluster.call(lock.begin)
            self._cluster.call(partial(lock.commit, self.offsets(positions)))
            return positions
        finally:
            close_all(lock)

    def _fence_owners(self, partitions: Collection[int]) -> dict[int, Any]:
        """Return the offsets, once no producer but this worker's can change them."""
        # The first reading must not wait for open transactions: a dead owner's would stay open for a minute.
        found = _group_offsets(self._cluster, self._names)
        owners = self._owners({p: found[p] for p in partitions if p in found})
        fenced = {self.transactional_id}
        while True:
            with ThreadPoolExecutor(_FENCED_AT_ONCE) as pool:
                list(pool.map(self._fence, owners - fenced))
            fenced |= owners
            committed = self._settled_offsets(partitions)
            owners = self._owners(committed)
            if owners <= fenced:
                return committed

    def _fence(self, transactional_id: str) -> None:
        close_all(self._cluster.writer(transactional_id))

    def _settled_offsets(self, partitions: Iterable[int]) -> dict[int, Any]:
        settled = {}
        for partition in partitions:
            where = TopicPartition(self._names.offsets_of, partition)
            if found := self._cluster.ask(partial(self._consumer.committed, where, metadata=True)):
                settled[partition] = found
        return settled

    def _owners(self, committed: Mapping[int, Any]) -> set[str]:
        """The transactional ids that may still commit for these partitions."""
        owners = set()
        details = {partition: _detail(found) for partition, found in committed.items()}
        for partition, detail in details.items():
            if _OWNER not in detail:  # Earlier releases had an id for each partition.
                owners.add(f"{self._names.group}.{partition}")
            elif detail[_OWNER]:
                owners.add(self._id_of(detail[_OWNER]))
        if not all(details.values()):
            owners |= self._every_worker()
        return owners

    def _every_worker(self) -> set[str]:
        """For an offset that another tool has set, and that has therefore lost its owner's name."""
        with suppress(TailcastError):  # Brokers before Kafka 3.0 cannot list them.
            by_broker = self._cluster.call(self._cluster.admin.list_transactions)
            listed = [each.transactional_id for listings in by_broker.values() for each in listings]
            return {name for name in listed if name.startswith(self._id_of(""))}
        return set()

    def _id_of(self, identity: str) -> str:
        return f"{self._names.group}.worker.{identity}"


def _group_offsets(cluster: Cluster, names: Names) -> dict[int, Any]:
    found = cluster.ask(lambda: cluster.admin.list_group_offsets(names.group))[names.group]
    return {where.partition: offset for where, offset in found.items() if where.topic == names.offsets_of}


def _position(committed: Any) -> Position:
    detail = _detail(committed)
    detail.pop(_OWNER, None)
    return Position(committed.offset, detail)


def _detail(committed: Any) -> dict[str, Any]:
    with suppress(ValueError, TypeError):
        # confluent-kafka sends the C string's terminator too.
        return dict(json.loads((committed.metadata or "").rstrip("\0")))
    return {}  # It was set by another tool.
