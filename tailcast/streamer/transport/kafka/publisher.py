"""Publishing observations to a topic, for whatever feeds a pipeline."""

import uuid
from collections.abc import Iterator, Sequence
from functools import partial

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import BATCH_RECORDS
from tailcast.streamer.transport.kafka.cluster import Cluster
from tailcast.streamer.transport.kafka.driver import Writer


class Publisher:
    """For one thread at a time. It connects when first used and again after a failure, and creates a missing topic.

    If `atomic`, each call is a transaction, of which a pipeline sees all or nothing.
    """

    def __init__(self, settings: Kafka, topic: str, atomic: bool = False, timeout_seconds: int = 60) -> None:
        self._settings, self._topic, self._timeout_seconds = settings, topic, timeout_seconds
        self._transactional_id = f"{settings.group}.send.{uuid.uuid4()}" if atomic else None
        self._link: tuple[Cluster, Writer] | None = None

    def connect(self) -> tuple[Cluster, Writer]:
        if self._link is None:
            cluster = Cluster(self._settings)
            try:
                cluster.ensure_topic(self._topic)
                self._link = cluster, cluster.writer(self._transactional_id, self._timeout_seconds)
            except Exception:
                cluster.close()
                raise
        return self._link

    def send(self, messages: Sequence[Message]) -> None:
        """Return once the broker holds them all."""
        for _ in self.send_in_batches(messages):
            pass

    def send_in_batches(self, messages: Sequence[Message]) -> Iterator[int]:
        """Yield the size of each batch as the broker confirms it."""
        cluster, writer = self.connect()
        try:
            if self._transactional_id:
                cluster.call(writer.begin)
            for start in range(0, len(messages), BATCH_RECORDS):
                batch = messages[start : start + BATCH_RECORDS]
                cluster.call(partial(writer.send, self._topic, batch))
                cluster.call(writer.flush)
                yield len(batch)
            if self._transactional_id:
                cluster.call(writer.commit)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._link is not None:
            (cluster, writer), self._link = self._link, None
            cluster.close(writer)
