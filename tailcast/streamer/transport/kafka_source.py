"""A Kafka topic as the input: every partition, from positions that the caller gives."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from kafka import TopicPartition, errors

from tailcast.streamer.errors import InputNotReadyError, TailcastError, UsageError
from tailcast.streamer.inputs.decoder import Fields, decode
from tailcast.streamer.inputs.formats import JsonFormat
from tailcast.streamer.inputs.observations import Records
from tailcast.streamer.inputs.times import NO_TIME
from tailcast.streamer.transport.interfaces import Chunk, Position
from tailcast.streamer.transport.kafka_client import PATIENCE_SECONDS, Cluster

_POLL_MS = 100
# `poll` says nothing when the broker is gone or the topic has changed, so the broker is asked this often.
_CHECK_SECONDS = 2.0
_START_AFRESH = "start afresh, with another `group` and another `state` folder"


class KafkaSource:
    def __init__(self, brokers: Sequence[str], topic: str, fields: Fields) -> None:
        self._name = topic
        self._fields = fields
        self._cluster = Cluster(brokers)
        with ExitStack() as on_failure:
            on_failure.callback(self._cluster.close)
            if (found := self._cluster.describe(topic)) is None:
                raise InputNotReadyError(
                    f"the input topic {topic!r} does not exist at {self._cluster.name}; "
                    "create it, or fill it with `tailcast send`"
                )
            if self._cluster.is_compacted(topic):
                raise UsageError(
                    f"the input topic {topic!r} is compacted, so recovery could not replay it; "
                    "use one with cleanup.policy=delete"
                )
            self._consumer = self._cluster.consumer()
            on_failure.pop_all()
        self._topic = found
        self.partitions = range(found.partitions)
        self._positions: dict[int, Position] = {}
        self._ends: dict[int, int] = {}
        self._checked = -_CHECK_SECONDS

    def origin(self, partition: int, committed: Position | None) -> Position:
        offset = committed.detail.get("origin") if committed else None
        if offset is None:
            offset = self._offsets(self._consumer.beginning_offsets)[partition]
        return Position(offset, {"origin": offset, "topic_id": self._topic.id, "partitions": self._topic.partitions})

    def end_offset(self, partition: int) -> int:
        self._check()
        return self._ends[partition]

    def verify(self, partition: int, position: Position) -> None:
        if position.detail.get("topic_id", self._topic.id) != self._topic.id:
            raise TailcastError(f"the input topic {self._name!r} was deleted and created again; {_START_AFRESH}")
        if (before := position.detail.get("partitions", self._topic.partitions)) != self._topic.partitions:
            raise TailcastError(
                f"the input topic {self._name!r} went from {before} to {self._topic.partitions} partitions, which "
                "cuts series off from their state; send each series' history to a new topic, and " + _START_AFRESH
            )

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        self.follow({partition: start})
        available = self.end_offset(partition)
        last = available if end is None else end.offset
        if last > available:
            raise InputNotReadyError(
                f"the input topic {self._name!r}, partition {partition}, ends before the committed offset {last}. "
                f"If the broker has lost records for good, {_START_AFRESH}"
            )
        while self._positions[partition].offset < last:
            yield from self._fetch(last)

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._positions = dict(positions)
        self._consumer.assign([TopicPartition(self._name, partition) for partition in positions])
        for partition, position in positions.items():
            self._consumer.seek(TopicPartition(self._name, partition), position.offset)

    def poll(self) -> list[Chunk]:
        return self._fetch(None)

    def is_drained(self) -> bool:
        self._check()
        return self.lag() == 0

    def lag(self) -> int:
        return sum(max(self._ends.get(p, 0) - position.offset, 0) for p, position in self._positions.items())

    def close(self) -> None:
        self._cluster.close(self._consumer)

    def _fetch(self, limit: int | None) -> list[Chunk]:
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._check()
        with self._cluster.translating():
            try:
                fetched = self._consumer.poll(timeout_ms=_POLL_MS)
            except errors.OffsetOutOfRangeError as error:
                self._check()
                ((where, offset),) = error.args[0].items()
                raise TailcastError(
                    f"the input topic {self._name!r}, partition {where.partition}, no longer holds offset {offset}: "
                    "retention has removed input that the pipeline needs, and none is ever skipped. Restore a later "
                    f"snapshot if there is one; otherwise lengthen retention.ms and {_START_AFRESH}"
                ) from None
            chunks = []
            for partition, before in self._positions.items():
                where = TopicPartition(self._name, partition)
                # Not the last record's offset: transaction markers and aborted records leave gaps after it.
                reached = self._consumer.position(where, timeout_ms=0)
                if reached > before.offset:
                    end = Position(reached if limit is None else min(reached, limit), before.detail)
                    messages = [message for message in fetched.get(where, ()) if message.offset < end.offset]
                    chunks.append(self._chunk(partition, end, messages))
                    self._positions[partition] = end
        return chunks

    def _chunk(self, partition: int, end: Position, messages: Sequence[Any]) -> Chunk:
        records = Records(
            source={"topic": self._name, "partition": partition},
            data=[message.value for message in messages],
            numbers=[message.offset for message in messages],
            timestamps=[m.timestamp * 1000 if 0 <= m.timestamp < 2**50 else NO_TIME for m in messages],
        )
        return Chunk(partition, end, records, *decode(records, JsonFormat(), self._fields))

    def _check(self) -> None:
        if self._cluster.describe(self._name) != self._topic:
            raise InputNotReadyError(f"the input topic {self._name!r} was deleted or changed while it was being read")
        self._ends = self._offsets(self._consumer.end_offsets)
        self._checked = time.monotonic()

    def _offsets(self, ask: Any) -> dict[int, int]:
        partitions = [TopicPartition(self._name, partition) for partition in self.partitions]
        with self._cluster.translating():
            return {where.partition: offset for where, offset in ask(partitions, PATIENCE_SECONDS * 1000).items()}
