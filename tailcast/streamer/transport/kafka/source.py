"""A Kafka topic as the input: any of its partitions, from positions that the caller gives. It joins no group."""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import InputNotReadyError, TailcastError, UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, Chunk, Position
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import Fetched, OutOfRangeError, Reader

_POLL_SECONDS = 0.1
# A client says nothing when the broker is gone, so the broker is asked this often.
_CHECK_SECONDS = 2.0
# While records flow. No topic is deleted, made again and filled up to the old offsets in less.
_RECHECK_SECONDS = 0.1
_RESET = "go on without the state, after `tailcast state CONFIG --reset --pipeline PIPELINE`"


class KafkaSource:
    """Reads and decodes a topic, and notices if it is deleted or changed meanwhile."""

    def __init__(self, settings: Kafka, topic: str, fields: Fields) -> None:
        self._name, self._fields = topic, fields
        self._cluster = Cluster(settings)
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
            on_failure.pop_all()
        self._topic = found
        self.partitions = range(found.partitions)
        self._reader: Reader | None = None
        self._positions: dict[int, Position] = {}
        self._ends: dict[int, int] = {}
        self._checked = self._topic_checked = -_CHECK_SECONDS

    def origin(self, partition: int, committed: Position | None) -> Position:
        offset = committed.detail.get("origin") if committed else None
        if offset is None:
            offset = self._cluster.first_offsets(self._name, [partition])[partition]
        return Position(offset, {"origin": offset, "topic_id": self._topic.id, "partitions": self._topic.partitions})

    def end_offset(self, partition: int) -> int:
        self._check()
        return self._ends[partition]

    def verify(self, partition: int, position: Position) -> None:
        if position.detail.get("topic_id", self._topic.id) != self._topic.id:
            raise TailcastError(
                f"the input topic {self._name!r} was deleted and created again, so the state does not belong to it. "
                f"To read the new one from its start, {_RESET}"
            )
        if (before := position.detail.get("partitions", self._topic.partitions)) != self._topic.partitions:
            raise TailcastError(
                f"the input topic {self._name!r} went from {before} to {self._topic.partitions} partitions, which "
                f"cuts series off from their state. Bring the pipeline's `history` up to date, and {_RESET}"
            )

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        available = self.end_offset(partition)
        last = available if end is None else end.offset
        if last > available:
            raise InputNotReadyError(
                f"the input topic {self._name!r}, partition {partition}, ends before the committed offset {last}. "
                f"If the broker has lost records for good, {_RESET}"
            )
        if start.offset < last:
            self.follow({partition: start})
            while self._positions[partition].offset < last:
                yield from self._fetch(last)

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._positions = dict(positions)
        if positions:
            self._reader = self._reader or self._cluster.reader(self._name)
            with self._cluster.translating():
                self._reader.seek({partition: position.offset for partition, position in positions.items()})

    def poll(self) -> list[Chunk]:
        return self._fetch(None)

    def is_drained(self) -> bool:
        self._check()
        return self.lag() == 0

    def lag(self) -> int:
        return sum(max(self._ends.get(p, 0) - position.offset, 0) for p, position in self._positions.items())

    def close(self) -> None:
        self._cluster.close(self._reader)

    def _fetch(self, limit: int | None) -> list[Chunk]:
        if time.monotonic() - self._checked > _CHECK_SECONDS:
            self._check()
        if self._reader is None or not self._positions:
            time.sleep(_POLL_SECONDS)
            return []
        try:
            with self._cluster.translating():
                fetched = self._reader.read(BATCH_RECORDS, _POLL_SECONDS)
        except OutOfRangeError:
            raise self._out_of_range() from None
        if fetched and time.monotonic() - self._topic_checked > _RECHECK_SECONDS:
            # After the fetch, so that no record of a topic that has changed is ever published from.
            self._check_topic()
        return [self._chunk(partition, records, limit) for partition, records in fetched.items()]

    def _chunk(self, partition: int, fetched: Fetched, limit: int | None) -> Chunk:
        end = fetched.end if limit is None else min(fetched.end, limit)
        count = len(fetched.offsets) if end == fetched.end else sum(offset < end for offset in fetched.offsets)
        records = Records(
            source={"topic": self._name, "partition": partition},
            data=fetched.values[:count],
            numbers=fetched.offsets[:count],
            timestamps=[ms * 1000 if 0 <= ms < 2**50 else NO_TIME for ms in fetched.timestamps[:count]],
            keys=fetched.keys[:count],
        )
        self._positions[partition] = Position(end, self._positions[partition].detail)
        return Chunk(partition, self._positions[partition], records, *decode(records, JsonFormat(), self._fields))

    def _out_of_range(self) -> TailcastError:
        self._check()
        for partition, first in self._cluster.first_offsets(self._name, self._positions).items():
            if (offset := self._positions[partition].offset) < first:
                return retention_error(self._name, partition, offset, first)
        return InputNotReadyError(f"the input topic {self._name!r} ends before an offset that was read from it")

    def _check(self) -> None:
        self._check_topic()
        self._ends = self._cluster.end_offsets(self._name, self.partitions)
        self._checked = time.monotonic()

    def _check_topic(self) -> None:
        self._topic_checked = time.monotonic()
        if self._cluster.describe(self._name) != self._topic:
            raise InputNotReadyError(f"the input topic {self._name!r} was deleted or changed while it was being read")


def retention_error(topic: str, partition: int, needed: int, first: int) -> TailcastError:
    return TailcastError(
        f"the input topic {topic!r}, partition {partition}, no longer holds offsets {needed} to {first - 1}: "
        "retention has removed input that the pipeline needs, and none is ever skipped. Restore a later snapshot "
        f"if there is one. Otherwise lengthen retention.ms, and {_RESET}"
    )
