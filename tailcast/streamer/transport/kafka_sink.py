"""Kafka topics as the output: forecasts, dead letters and the input position in one transaction."""

import json
import shlex
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any

from kafka import OffsetAndMetadata, TopicPartition

from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import Position
from tailcast.streamer.transport.kafka_client import Cluster, await_all, send_all


class KafkaSink:
    def __init__(self, brokers: Sequence[str], group: str, offsets_of: str, forecasts: str, dead_letters: str) -> None:
        """Positions are committed as `group`'s offsets of the topic `offsets_of`."""
        self._group = group
        self._offsets_of = offsets_of
        self._forecasts, self._dead_letters = forecasts, dead_letters
        self._producers: dict[int, Any] = {}
        self._cluster = Cluster(brokers)
        with ExitStack() as on_failure:
            on_failure.callback(self._cluster.close)
            self._cluster.ensure_topic(forecasts)
            self._cluster.ensure_topic(dead_letters)
            self._offsets = self._cluster.consumer(group)
            on_failure.pop_all()

    def claim(self, partition: int) -> Position | None:
        # Taking the partition's own transactional id fences its previous owner and settles that owner's
        # last transaction. Only after that is the committed offset final.
        producer = self._producers[partition] = self._cluster.producer(f"{self._group}.{partition}")
        self._cluster.call(producer.init_transactions)
        where = TopicPartition(self._offsets_of, partition)
        committed = self._cluster.call(lambda: self._offsets.committed(where, metadata=True))
        if committed is None:
            return None
        with suppress(ValueError, TypeError):
            return Position(committed.offset, dict(json.loads(committed.metadata)))
        return Position(committed.offset)  # It was set by another tool.

    def commit(
        self, partition: int, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]
    ) -> None:
        """A failed transaction is never aborted here, since its offsets would leak into the producer's next
        one. The caller closes this sink, and the next `claim` aborts it."""
        producer = self._producers[partition]
        offset = OffsetAndMetadata(position.offset, json.dumps(position.detail), -1)

        def transact() -> None:
            producer.begin_transaction()
            sent = send_all(producer, self._forecasts, forecasts) + send_all(producer, self._dead_letters, dead_letters)
            await_all(producer, sent)
            producer.send_offsets_to_transaction({TopicPartition(self._offsets_of, partition): offset}, self._group)
            producer.commit_transaction()

        self._cluster.call(transact)

    def cure_for_lost_position(self, partition: int, position: Position) -> str:
        return (
            f"Kafka has no offset for the group {self._group!r}: `group` was changed, or its offsets expired "
            "(after 7 days without a running daemon, by default). If the daemon last stopped cleanly, go on from "
            f"the snapshot with `kafka-consumer-groups.sh --bootstrap-server {self._cluster.name} "
            f"--group {shlex.quote(self._group)} --topic {self._offsets_of}:{partition} --reset-offsets "
            f"--to-offset {position.offset} --execute`. To publish everything again instead, remove the snapshots"
        )

    def close(self) -> None:
        self._cluster.close(self._offsets, *self._producers.values())
