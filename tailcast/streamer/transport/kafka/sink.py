"""Kafka topics as the output: the forecasts, dead letters and input positions of a turn, in one transaction."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import structlog

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.background import in_background
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Mark, Position
from tailcast.streamer.transport.kafka.calls import close_all
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import Writer, WriterStuckError
from tailcast.streamer.transport.kafka.group import KafkaGroup, members
from tailcast.streamer.transport.kafka.mark_topic import create_mark_topic
from tailcast.streamer.transport.kafka.mirror import KafkaMirror, StateTopic
from tailcast.streamer.transport.kafka.names import Names, names_of
from tailcast.streamer.transport.kafka.ownership import Ownership, group_positions
from tailcast.streamer.transport.marks import encode_mark

log = structlog.get_logger()


def create_outputs(cluster: Cluster, names: Names, partitions: int) -> list[str]:
    """Those that were missing. With the input's number of partitions, each task writes forecasts to just one."""
    wanted = {names.forecasts: partitions, names.dead_letters: 1}
    created = [topic for topic, count in wanted.items() if cluster.ensure_topic(topic, count, like=names.input)]
    return [*created, names.marks] if names.marks and create_mark_topic(cluster, names, partitions) else created


class KafkaSink:
    """Commits the output of all of a worker's partitions through one transactional producer."""

    def __init__(self, settings: Kafka, pipeline: Pipeline, partitions: int, identity: str) -> None:
        self._names = names_of(settings, pipeline)
        self._identity = identity
        self._writer: Writer | None = None
        self._owned: dict[int, Position] = {}
        """The partitions that `_writer` has claimed, each with its committed position."""
        self._staged_positions: dict[int, Position] = {}
        self._staged_messages: defaultdict[str, list[Message]] = defaultdict(list)
        self._staged_marks: list[tuple[int, Mark]] = []
        self._cluster = Cluster(settings)
        with ExitStack() as on_failure:
            on_failure.callback(self._cluster.close)
            create_outputs(self._cluster, self._names, partitions)
            self._state = StateTopic(self._cluster, self._names, partitions)
            self._ownership = Ownership(self._cluster, self._names, identity)
            on_failure.pop_all()

    def join(self) -> KafkaGroup:
        return KafkaGroup(self._cluster, self._names, self._identity)

    def others(self) -> list[str]:
        everyone = members(self._cluster, self._names.group)
        return [member.host for member in everyone if member.identity != self._identity]

    def mirror(self, partition: int) -> KafkaMirror | None:
        return KafkaMirror(self._state, partition) if self._cluster.settings.mirror else None

    def positions(self) -> dict[int, Position]:
        return group_positions(self._cluster, self._names)

    def claim(self, partitions: Collection[int], first: Callable[[int], Position]) -> dict[int, Position]:
        try:
            self._writer = self._writer or self._cluster.writer(self._ownership.transactional_id)
            positions = self._ownership.claim(partitions, first)
        except Exception:
            self._lose_everything()
            raise
        self._owned |= positions
        return positions

    def stage(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        assert partition in self._owned
        self._staged_positions[partition] = position
        self._staged_messages[self._names.forecasts] += forecasts
        self._staged_messages[self._names.dead_letters] += dead_letters

    def stage_mark(self, partition: int, mark: Mark) -> None:
        self._staged_marks.append((partition, mark))

    def commit(self) -> None:
        positions, self._staged_positions = self._staged_positions, {}
        messages, self._staged_messages = self._staged_messages, defaultdict(list)
        if positions:
            self._transact(messages, positions, owned=True)
            self._owned |= positions

    def release(self, partitions: Collection[int]) -> None:
        positions = {p: self._owned.pop(p) for p in partitions if p in self._owned}
        if positions:
            self._transact({}, positions, owned=False)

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
        self._cluster.close(self._ownership, self._writer)

    def _transact(
        self, messages: Mapping[str, Sequence[Message]], positions: Mapping[int, Position], owned: bool
    ) -> None:
        assert self._writer
        offsets = self._ownership.offsets(positions, owned)
        marks, self._staged_marks = self._staged_marks, []

        def transact(writer: Writer) -> None:
            writer.begin()
            for topic, own in messages.items():
                writer.send(topic, own)
            for partition, mark in marks:
                writer.send(str(self._names.marks), [Message(str(mark.number), encode_mark(mark))], partition)
            writer.commit(offsets)

        try:
            try:
                self._cluster.call(partial(transact, self._writer))
            except WriterStuckError as error:
                log.info("making the transaction again with a new producer", reason=str(error))
                self._cluster.call(partial(transact, self._replace_writer({**positions, **self._owned})))
        except Exception:
            self._lose_everything()
            raise

    def _replace_writer(self, committed: Mapping[int, Position]) -> Writer:
        """The new one aborts the old one's transaction, and the tasks keep their state."""
        in_background(partial(close_all, self._writer), "kafka-close")
        self._writer = None
        self._writer = self._cluster.writer(self._ownership.transactional_id)
        self._ownership.renew(committed)
        return self._writer

    def _lose_everything(self) -> None:
        """A failed transaction is never aborted here, since its offsets would leak into the writer's next one.
        The next writer, or the next owner's claim, aborts it."""
        writer, self._writer = self._writer, None
        self._owned.clear()
        self._staged_positions.clear()
        self._staged_messages.clear()
        self._staged_marks.clear()
        close_all(writer)
