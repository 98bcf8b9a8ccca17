"""A connection to the brokers: what they hold, and readers and writers for it."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import DeniedError
from tailcast.streamer.transport.kafka.calls import PATIENCE_SECONDS, Calls, close_all
from tailcast.streamer.transport.kafka.choosing import choose_driver
from tailcast.streamer.transport.kafka.connection import client_settings
from tailcast.streamer.transport.kafka.driver import Reader, Writer
from tailcast.streamer.transport.kafka.probing import probe

T = TypeVar("T")

_USUAL_SECONDS = 0.5
_NOT_YET = (
    errors.InvalidMetadataError,
    errors.OffsetNotAvailableError,
    errors.CoordinatorNotAvailableError,
    errors.CoordinatorLoadInProgressError,
    errors.NotCoordinatorError,
)
# Always given, since a broker's default may be to compact, which would keep one record of each series.
EVERY_RECORD = {"cleanup.policy": "delete"}


@dataclass(frozen=True)
class Topic:
    """What tells a topic from another that later takes its name."""

    id: str
    partitions: int


class Cluster(Calls):
    """Administers topics, and opens readers and writers with the chosen driver."""

    def __init__(self, settings: Kafka) -> None:
        self.settings, self.driver = settings, choose_driver(settings)
        super().__init__(",".join(settings.brokers), self.driver.failure)
        connection = client_settings(settings)
        probe(settings)
        connecting = in_background(lambda: KafkaAdminClient(**connection), "kafka-call")
        if not wait([connecting], _USUAL_SECONDS).done:
            probe(settings, log_in=True)
        self.admin = self.outcome(connecting)

    def reader(self, topic: str) -> Reader:
        return self.call(lambda: self.driver.reader(topic))

    def writer(self, transactional_id: str | None, timeout_seconds: int = 60) -> Writer:
        """With a transactional id, that id is claimed."""
        writer = self.call(lambda: self.driver.writer(transactional_id, timeout_seconds))
        try:
            if transactional_id:
                self.call(writer.claim)
        except Exception:
            close_all(writer)
            raise
        return writer

    def ask(self, question: Callable[[], T]) -> T:
        """A new partition, or a coordinator, is named in the metadata a moment before it serves."""

        def insist() -> T:
            deadline = time.monotonic() + PATIENCE_SECONDS / 4
            while True:
                try:
                    return question()
                except _NOT_YET:
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.05)

        return self.call(insist)

    def describe(self, topic: str) -> Topic | None:
        def ask() -> Topic | None:
            (found,) = self.admin.describe_topics([topic])
            error = errors.for_code(found["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                return None
            if error is not errors.NoError:
                raise error(topic)
            return Topic(str(found.get("topic_id")), len(found["partitions"]))

        return self.call(ask)

    def topic_settings(self, topic: str) -> dict[str, str]:
        resource = ConfigResource("TOPIC", topic)
        found = self.ask(lambda: self.admin.describe_configs([resource], config_filter="all"))
        return {key: entry["value"] for key, entry in found["topic"][topic].items()}

    def is_compacted(self, topic: str) -> bool:
        return "compact" in self.topic_settings(topic).get("cleanup.policy", "")

    def ensure_topic(self, topic: str, partitions: int = -1, settings: Mapping[str, str] = EVERY_RECORD) -> bool:
        """Return whether it had to be created. Replicas are the broker's default, as are -1 partitions."""

        def create() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self.admin.create_topics({topic: {"num_partitions": partitions, "configs": dict(settings)}})
            self.admin.wait_for_topics([topic])

        if self.describe(topic) is not None:
            return False
        try:
            self.call(create)
        except DeniedError as error:
            wanted = [f"{partitions} partitions"] * (partitions > 1) + [f"{k}={v}" for k, v in settings.items()]
            raise DeniedError(
                f"the topic {topic!r} does not exist, and could not be created; have it made with "
                f"{', '.join(wanted)}. {error}"
            ) from None
        return True

    def first_offsets(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        return self._offsets(topic, partitions, OffsetSpec.EARLIEST)

    def end_offsets(self, topic: str, partitions: Iterable[int]) -> dict[int, int]:
        """Up to the first transaction that is still open."""
        return self._offsets(topic, partitions, OffsetSpec.LATEST)

    def close(self, *clients: Any) -> None:
        close_all(*clients, self.admin)

    def _offsets(self, topic: str, partitions: Iterable[int], which: Any) -> dict[int, int]:
        wanted = {TopicPartition(topic, partition): which for partition in partitions}

        found = self.ask(lambda: self.admin.list_partition_offsets(wanted, "read_committed"))
        return {where.partition: answer.offset for where, answer in found.items()}
