"""A Kafka topic as the input: any of its partitions, from positions that the caller gives. It joins no group."""

import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Any

import structlog

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import InputNotReadyError, StalledError, TailcastError, UnavailableError, UsageError
from tailcast.streamer.core.fields import KEY, Fields
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.decoding.messages.unpacking import decode_messages
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, POLL_SECONDS, SCHEMAS, Chunk, Position
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import Fetched, OutOfRangeError, Reader
from tailcast.streamer.transport.kafka.registry import open_registry
from tailcast.streamer.transport.kafka.schema_verdicts import SchemaVerdicts

log = structlog.get_logger()

# A client says nothing when the broker is gone, so the broker is asked this often.
_CHECK_SECONDS = 2.0
# While records flow. No topic is deleted, made again and filled up to the old offsets in less.
_RECHECK_SECONDS = 0.1
_RECHECK_SECONDS_PER_PARTITION = 0.01
_RESET = "go on without the state, after `tailcast state CONFIG --reset --pipeline PIPELINE`"
_COUNT = "count"
"""In a position's detail, where the topic's settings cannot be seen: `[from, to, records]`, of the offsets read."""
_warned_of: set[str] = set()


class KafkaSource:
    """Reads and decodes a topic, and notices if it is deleted or changed meanwhile."""

    def __init__(self, settings: Kafka, topic: str, fields: Fields) -> None:
        self._name, self._fields = topic, fields
        self._registry = open_registry(settings.schema_registry) if settings.schema_registry else None
        self._cluster = Cluster(settings)
        with ExitStack() as on_failure:
            on_failure.callback(self._cluster.close)
            if (found := self._cluster.describe(topic)) is None:
                raise InputNotReadyError(
                    f"the input topic {topic!r} does not exist at {self._cluster.name}; "
                    "create it, or fill it with `tailcast send`"
                )
            self._may_be_compacted = self._check_policy()
            on_failure.pop_all()
        self._topic = found
        self.partitions = range(found.partitions)
        self._reader: Reader | None = None
        self._positions: dict[int, Position] = {}
        self._ends: dict[int, int] = {}
        self._checking: Future[None] | None = None
        self._checked = self._topic_checked = -_CHECK_SECONDS
        self._recheck_seconds = min(max(_RECHECK_SECONDS, _RECHECK_SECONDS_PER_PARTITION * found.partitions), 1)

    def origin(self, partition: int, committed: Position | None) -> Position:
        offset = committed.detail.get("origin") if committed else None
        if offset is None:
            offset = self._cluster.first_offsets(self._name, [partition])[partition]
        return Position(offset, {"origin": offset, "topic_id": self._topic.id, "partitions": self._topic.partitions})

    def end_offset(self, partition: int) -> int:
        self._check_topic()
        return self._cluster.end_offsets(self._name, [partition])[partition]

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
        return self.replay_together({partition: (start, end)})

    def replay_together(self, spans: Mapping[int, tuple[Position, Position | None]]) -> Iterator[Chunk]:
        """As `replay`, for several partitions, whose chunks come in any order."""
        self._check_topic()
        available = self._cluster.end_offsets(self._name, list(spans))
        starts, lasts = {}, {}
        for partition, (start, end) in spans.items():
            last = available[partition] if end is None else end.offset
            if last > available[partition]:
                raise InputNotReadyError(
                    f"the input topic {self._name!r}, partition {partition}, ends before the committed offset {last}. "
                    f"If the broker has lost records for good, {_RESET}"
                )
            if start.offset < last:
                verdicts = {SCHEMAS: end.detail[SCHEMAS]} if end and SCHEMAS in end.detail else {}
                starts[partition], lasts[partition] = Position(start.offset, {**start.detail, **verdicts}), last
        judged = {partition for partition, (_, end) in spans.items() if end and SCHEMAS in end.detail}
        if starts:
            self.follow(starts)
        while lasts:
            yield from self._fetch(lasts, POLL_SECONDS, judged)
            for partition in sorted(self._topic.offline.intersection(lasts)):
                raise UnavailableError(f"partition {partition} of the input topic {self._name!r} has no leader")
            done = [partition for partition, last in lasts.items() if self._positions[partition].offset >= last]
            for partition in done:
                del lasts[partition]
                if end := spans[partition][1]:
                    self._check_count(partition, end)
            if done and lasts:  # Or the client would go on fetching those that are done.
                self.follow({partition: self._positions[partition] for partition in lasts})

    def retained(self) -> dict[int, range]:
        """The offsets that each partition with a leader holds."""
        self._check_topic()
        online = set(self.partitions) - self._topic.offline
        firsts = self._cluster.first_offsets(self._name, online)
        ends = self._cluster.end_offsets(self._name, online)
        return {partition: range(firsts[partition], ends[partition]) for partition in online}

    def offsets_at(self, timestamp: int) -> dict[int, int]:
        """Of the first record with that timestamp, in microseconds, or a later one, where a partition has one."""
        online = set(self.partitions) - self._topic.offline
        found = self._cluster.offsets_at(self._name, online, max(timestamp // 1000, 0))
        return {partition: offset for partition, offset in found.items() if offset >= 0}

    def scan(self, offsets: Mapping[int, range]) -> Iterator[Chunk]:
        """These offsets of several partitions at once."""
        ends = {partition: wanted.stop for partition, wanted in offsets.items() if wanted}
        self.follow({partition: Position(offsets[partition].start) for partition in ends})
        followed = len(ends)
        while ends:
            yield from self._fetch(ends, POLL_SECONDS)
            ends = {
                p: end for p, end in ends.items() if self._positions[p].offset < end and p not in self._topic.offline
            }
            if len(ends) <= followed // 2:  # Or the client would go on fetching those that are done.
                self.follow({partition: self._positions[partition] for partition in ends})
                followed = len(ends)

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._positions = dict(positions)
        if positions:
            self._reader = self._reader or self._cluster.reader(self._name)
        if self._reader:
            with self._cluster.translating():
                self._reader.seek({partition: position.offset for partition, position in positions.items()})

    def poll(self, seconds: float = POLL_SECONDS) -> list[Chunk]:
        return self._fetch(None, seconds)

    def offline(self) -> frozenset[int]:
        self._check_in_background()
        return self._topic.offline

    def is_drained(self) -> bool:
        self._check()
        return self.lag() == 0 and self._topic.offline.isdisjoint(self._positions)

    def lag(self) -> int:
        self._check_in_background()
        return sum(max(self._ends.get(p, 0) - position.offset, 0) for p, position in self._positions.items())

    def close(self) -> None:
        self._cluster.close(self._reader)

    def _check_policy(self) -> bool:
        """Refuse a compacted topic. Return True if this client may not see whether it is one."""
        settings = self._cluster.topic_settings(self._name)
        if settings is None and self._name not in _warned_of:
            _warned_of.add(self._name)
            log.warning(
                "could not check that the input is not compacted, which would lose observations; grant DescribeConfigs",
                topic=self._name,
            )
        if "compact" in (settings or {}).get("cleanup.policy", ""):
            raise UsageError(
                f"the input topic {self._name!r} is compacted, so recovery could not replay it; "
                "use one with cleanup.policy=delete"
            )
        return settings is None

    def _check_count(self, partition: int, committed: Position) -> None:
        """Compaction leaves no trace but that a replay finds fewer records than were read the first time."""
        then = committed.detail.get(_COUNT)
        now = self._positions[partition].detail.get(_COUNT)
        if then and now and then[:2] == now[:2] and then[2] != now[2]:
            raise UsageError(
                f"the input topic {self._name!r}, partition {partition}, has lost {then[2] - now[2]} records that "
                "recovery must replay, so it seems to be compacted. Use one with cleanup.policy=delete, and "
                f"{_RESET}"
            )

    def _fetch(self, ends: Mapping[int, int] | None, seconds: float, judged: Collection[int] = ()) -> list[Chunk]:
        """With `ends`, only those partitions, and only up to there. Those `judged` follow their earlier verdicts."""
        self._check_in_background()
        if self._checking and self._checking.done():
            checking, self._checking = self._checking, None
            checking.result()
        if self._reader is None or not self._positions:
            time.sleep(seconds)
            return []
        try:
            with self._cluster.translating():
                fetched = self._reader.read(BATCH_RECORDS, seconds)
        except OutOfRangeError:
            raise self._out_of_range() from None
        if fetched and time.monotonic() - self._topic_checked > self._recheck_seconds:
            # After the fetch, so that no record of a topic that has changed is ever published from.
            self._check_topic()
        limits: Mapping[int, int | None] = dict.fromkeys(fetched) if ends is None else ends
        try:
            chunks = [self._chunk(p, fetched[p], limits[p], p in judged) for p in fetched if p in limits]
        except UnavailableError as error:
            self.follow(self._positions)  # The same records are then fetched again.
            raise (StalledError(str(error)) if ends is None else error) from None
        self._positions |= {chunk.partition: chunk.end for chunk in chunks}
        return chunks

    def _chunk(self, partition: int, fetched: Fetched, limit: int | None, is_replay: bool) -> Chunk:
        end = fetched.end if limit is None else min(fetched.end, limit)
        count = len(fetched.offsets) if end == fetched.end else sum(offset < end for offset in fetched.offsets)
        records = Records(
            source={"topic": self._name, "partition": partition},
            data=fetched.values[:count],
            numbers=fetched.offsets[:count],
            timestamps=[ms * 1000 if 0 <= ms < 2**50 else NO_TIME for ms in fetched.timestamps[:count]],
            keys=fetched.keys[:count],
        )
        detail = self._detail_after(self._positions[partition], end, count)
        verdicts = SchemaVerdicts.of(detail)
        verdicts.judge(records, self._fields.series == KEY, self._registry, is_replay)
        decoded = decode_messages(records, self._fields, verdicts.reader)
        return Chunk(partition, Position(end, verdicts.attach(detail)), *decoded)

    def _detail_after(self, start: Position, end: int, records: int) -> Mapping[str, Any]:
        if not self._may_be_compacted:
            return start.detail
        first, last, before = start.detail.get(_COUNT, (None, None, 0))
        if last != start.offset:
            first, before = start.offset, 0
        return {**start.detail, _COUNT: [first, end, before + records]}

    def _out_of_range(self) -> TailcastError:
        self._check()
        for partition, first in self._cluster.first_offsets(
            self._name, self._positions.keys() - self._topic.offline
        ).items():
            if (offset := self._positions[partition].offset) < first:
                return retention_error(self._name, partition, offset, first)
        return InputNotReadyError(f"the input topic {self._name!r} ends before an offset that was read from it")

    def _check_in_background(self) -> None:
        """A broker that is slow to answer must not hold up the stream. The next fetch raises any failure."""
        checking = self._checking
        is_free = checking is None or (checking.done() and not checking.exception())
        if is_free and time.monotonic() - self._checked > _CHECK_SECONDS:
            self._checking = in_background(self._check, "kafka-check")

    def _check(self) -> None:
        self._check_topic()
        online = set(self.partitions) - self._topic.offline
        try:
            self._ends = self._ends | self._cluster.end_offsets(self._name, online)
        except UnavailableError:
            self._check_topic()
            if self._topic.offline.isdisjoint(online):  # Otherwise the cause is known, and the others go on.
                raise
        self._checked = time.monotonic()

    def _check_topic(self) -> None:
        self._topic_checked = time.monotonic()
        found = self._cluster.describe(self._name)
        if found is None or found != self._topic:
            raise InputNotReadyError(f"the input topic {self._name!r} was deleted or changed while it was being read")
        if lost := found.offline - self._topic.offline:
            log.warning("input partitions have no leader; the others go on", topic=self._name, partitions=sorted(lost))
        self._topic = found


def retention_error(topic: str, partition: int, needed: int, first: int) -> TailcastError:
    return TailcastError(
        f"the input topic {topic!r}, partition {partition}, no longer holds offsets {needed} to {first - 1}: "
        "retention has removed input that the pipeline needs, and none is ever skipped. Restore a later snapshot "
        f"if there is one. Otherwise lengthen retention.ms, and {_RESET}"
    )
