"""Membership of a pipeline's consumer group.

The member is a consumer that reads nothing, on a thread of its own. So no fit, replay or snapshot, however long,
costs the membership or holds up a rebalance.
"""

import threading
import time
from collections.abc import Iterable
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import ConsumerRebalanceListener, errors
from kafka.admin import MemberToRemove
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.structs import MemberState

from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import DeniedError, UnavailableError
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.names import Names
from tailcast.streamer.transport.kafka.python_driver import consumer

_POLL_MS = 100
_LEAVE_SECONDS = 3
_STUCK_SECONDS = 3


class Member(NamedTuple):
    """A process in a consumer group."""

    id: str
    identity: str
    host: str


def _describe(cluster: Cluster, group: str) -> Any:
    def ask() -> Any:
        found = cluster.admin.describe_groups([group])[group]
        if "Coordinator" in (found["error"] or ""):  # The client gives the error as text.
            raise errors.CoordinatorNotAvailableError(found["error"])
        return found

    return cluster.ask(ask)


def members(cluster: Cluster, group: str) -> list[Member]:
    found = _describe(cluster, group)
    return [Member(m["member_id"], m["client_id"], m["client_host"].lstrip("/")) for m in found["members"]]


def may_join(cluster: Cluster, group: str) -> bool:
    """True also where the broker does not say."""
    allowed = _describe(cluster, group).get("authorized_operations")
    return not allowed or "READ" in allowed


class KafkaGroup(ConsumerRebalanceListener):  # type: ignore[misc]
    """Keeps this process in the group, and records which partitions it is assigned."""

    def __init__(self, cluster: Cluster, names: Names, identity: str) -> None:
        self._cluster, self._group, self._topic = cluster, names.group, names.offsets_of
        self._assigned: frozenset[int] = frozenset()
        self._leaving: set[int] = set()
        self._changed = threading.Condition()
        self._joined = self._closing = False
        self._assignor = CooperativeStickyAssignor()
        self._evict_predecessor(identity)
        session_ms = int(1000 * cluster.settings.session_seconds)
        self._handover_seconds = min(cluster.settings.session_seconds / 3, 10)
        self._client = cluster.call(
            lambda: consumer(
                cluster.settings,
                group_id=names.group,
                client_id=identity,
                partition_assignment_strategy=[self._assignor],
                session_timeout_ms=session_ms,
                heartbeat_interval_ms=min(session_ms // 6, 500),
                max_poll_interval_ms=max(2 * session_ms, 30_000),
            )
        )
        self._client.subscribe([self._topic], listener=self)
        self._polling = in_background(self._poll, "kafka-group")

    def assigned(self) -> frozenset[int] | None:
        if self._polling.done():
            self._cluster.outcome(self._polling)
        return self._assigned if self._joined else None

    def owned(self) -> frozenset[int]:
        own = self._client.group_metadata().member_id
        found = _describe(self._cluster, self._group)
        if found["group_state"] == "Stable":
            for member in found["members"]:
                if member["member_id"] == own and member["member_assignment"]:
                    topics = member["member_assignment"]["assigned_partitions"]
                    return frozenset(partition for topic in topics for partition in topic["partitions"])
        return frozenset()

    def let_go(self, partition: int) -> None:
        with self._changed:
            self._leaving.discard(partition)
            self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._closing = True
            self._changed.notify()
        wait([self._polling], _LEAVE_SECONDS)

    # The client calls the next three on its network thread, where most of its own methods would raise.

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        for where in assigned:
            self._client.pause(where)
            self._client.seek(where, 0)  # Or it would look for a committed offset, and fail without one.
        self._assigned |= {where.partition for where in assigned}
        self._joined = True

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        """The next owner is named only after this returns, so a short wait lets it find a fresh snapshot.
        No heartbeat goes out meanwhile."""
        with self._changed:
            self._leaving = {where.partition for where in revoked}
            self._assigned -= self._leaving
            self._changed.wait_for(lambda: self._closing or not self._leaving, self._handover_seconds)

    def on_partitions_lost(self, lost: Iterable[Any]) -> None:
        self._assigned -= {where.partition for where in lost}
        # The client would join again as their owner. The leader would then hold back those that are to move, until
        # a second round that this member, with nothing to give up, never asks for.
        self._assignor.member_assignment = None

    def _poll(self) -> None:
        try:
            # A leader that has yet to hear of the topic would share out nothing.
            while not self._closing and not self._client.partitions_for_topic(self._topic):
                time.sleep(_POLL_MS / 1000)
            sound_at = time.monotonic()
            while not self._closing:
                self._client.poll(timeout_ms=_POLL_MS)  # With no timeout, the outcome of a join would be missed.
                if self._client.group_metadata().state is MemberState.STABLE:
                    self._joined, sound_at = True, time.monotonic()
                elif time.monotonic() - sound_at > _STUCK_SECONDS:
                    self._raise_if_stuck()
                    sound_at = time.monotonic()
        finally:
            self._client.close(timeout_ms=1000 * _LEAVE_SECONDS)

    def _raise_if_stuck(self) -> None:
        """The client never collects a join that new metadata began, if it outlasts one poll."""
        for _ in range(3):
            rebalancing = "Rebalance" in _describe(self._cluster, self._group)["group_state"]
            self._client.poll(timeout_ms=5 * _POLL_MS)
            if rebalancing or self._closing or self._client.group_metadata().state is MemberState.STABLE:
                return
        raise UnavailableError(f"Kafka at {self._cluster.name}: joining the group {self._group!r} has stalled")

    def _evict_predecessor(self, identity: str) -> None:
        """A member with this identity is a run that was killed. The group would wait out its session."""
        with suppress(UnavailableError, DeniedError):
            if dead := [m.id for m in members(self._cluster, self._group) if m.identity == identity]:
                leaving = [MemberToRemove(member_id=member, reason="restarted") for member in dead]
                self._cluster.call(lambda: self._cluster.admin.remove_group_members(self._group, leaving))
