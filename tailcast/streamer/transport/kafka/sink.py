"""Kafka topics as the output: forecasts, dead letters and the input position in one transaction."""

import json
import shlex
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any

from kafka import TopicPartition

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.background import in_background
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.kafka.calls import close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import GroupOffset, Writer
from tailcast.streamer.transport.kafka.group import KafkaGroup, members
from tailcast.streamer.transport.kafka.mirror import KafkaMirror
from tailcast.streamer.transport.kafka.names import Names, names_of
from tailcast.streamer.transport.kafka.python_driver import consumer


def create_outputs(cluster: Cluster, names: Names, partitions: int) -> list[str]:
    """Those that were missing. With the input's number of partitions, each task writes forecasts to just one."""
    wanted = {names.forecasts: partitions, names.dead_letters: 1}
    return [topic for topic, count in wanted.items() if cluster.ensure_topic(topic, count)]


def group_positions(cluster: Cluster, names: Names) -> dict[int, Position]:
    found = cluster.ask(lambda: cluster.admin.list_group_offsets(names.group))[names.group]
    return {where.partition: _position(offset) for where, offset in found.items() if where.topic == names.offsets_of}


class KafkaSink:
    """Claims a pipeline's partitions, and commits their output in transactions."""

    def __init__(self, settings: Kafka, pipeline: Pipeline, partitions: int) -> None:
        self._names, self._partitions = names_of(settings, pipeline), partitions
        self._writers: dict[int, Writer] = {}
        self._commits: dict[int, Future[None]] = {}
        self._cluster = Cluster(settings)
        with ExitStack() as on_failure:
            on_failure.callback(self._cluster.close)
            create_outputs(self._cluster, self._names, partitions)
            self._offsets = self._cluster.call(lambda: consumer(settings, group_id=self._names.group))
            on_failure.pop_all()

    def join(self, identity: str) -> KafkaGroup:
        return KafkaGroup(self._cluster, self._names, identity)

    def others(self, identity: str) -> list[str]:
        return [member.host for member in members(self._cluster, self._names.group) if member.identity != identity]

    def mirror(self, partition: int) -> KafkaMirror | None:
        wanted = self._cluster.settings.mirror
        return KafkaMirror(self._cluster, self._names, partition, self._partitions) if wanted else None

    def positions(self) -> dict[int, Position]:
        return group_positions(self._cluster, self._names)

    def claim(self, partition: int) -> Position | None:
        # Taking the partition's own transactional id fences its previous owner and settles that owner's
        # last transaction. Only after that is the committed offset final.
        self.release(partition)
        self._writers[partition] = self._cluster.writer(f"{self._names.group}.{partition}")
        where = TopicPartition(self._names.offsets_of, partition)
        committed = self._cluster.call(lambda: self._offsets.committed(where, metadata=True))
        return None if committed is None else _position(committed)

    def commit(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        """A failed transaction is never aborted here, since its offsets would leak into the writer's next
        one. The caller releases the partition, and the next `claim` aborts it."""
        names, writer = self._names, self._writers[partition]
        metadata = json.dumps(position.detail, separators=(",", ":"))

        def transact() -> None:
            writer.begin()
            writer.send(names.forecasts, forecasts)
            writer.send(names.dead_letters, dead_letters)
            writer.commit(GroupOffset(names.group, names.offsets_of, partition, position.offset, metadata))

        self._commits[partition] = in_background(transact, "kafka-commit")

    def confirm(self, partition: int) -> None:
        self._cluster.outcome(self._commits.pop(partition))

    def release(self, partition: int) -> None:
        close_all(self._writers.pop(partition, None))

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        group, topic = self._names.group, self._names.offsets_of
        return (
            f"Kafka has no offset for the group {group!r}: `group` was changed, or its offsets expired "
            "(after 7 days without a running daemon, by default). If the daemon last stopped cleanly, go on from "
            f"the snapshot with `kafka-consumer-groups.sh --bootstrap-server {self._cluster.name} "
            f"--group {shlex.quote(group)} --topic {topic}:{partition} --reset-offsets "
            f"--to-offset {position.offset} --execute`. To publish everything again instead, use a new `group` "
            "and an empty `state`"
        )

    def close(self) -> None:
        self._cluster.close(self._offsets, *self._writers.values())


def _position(committed: Any) -> Position:
    with suppress(ValueError, TypeError):
        # confluent-kafka sends the C string's terminator too.
        return Position(committed.offset, dict(json.loads((committed.metadata or "").rstrip("\0"))))
    return Position(committed.offset)  # It was set by another tool.
