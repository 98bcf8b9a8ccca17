"""A connection to the brokers: what they hold, and readers and writers for it."""

import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import wait
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import ConfigResource, OffsetSpec, OffsetTimestamp

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import DeniedError
from tailcast.streamer.transport.kafka.calls import Calls, TimeoutRefusedError, close_all
from tailcast.streamer.transport.kafka.choosing import choose_driver
from tailcast.streamer.transport.kafka.client_settings import for_python_client
from tailcast.streamer.transport.kafka.connection import client_settings
from tailcast.streamer.transport.kafka.driver import Reader, Writer
from tailcast.streamer.transport.kafka.probing import probe
from tailcast.streamer.transport.kafka.python_fixes import forget_coordinators

T = TypeVar("T")

_USUAL_SECONDS = 0.5
# By default, a cluster takes 9 seconds to notice a dead broker and elect new leaders.
_ELECTION_SECONDS = 17
_ANY_BROKER_SECONDS = 4
_SHORTEST_TRANSACTION_SECONDS = 10
_USUAL_REPLICATION = 3
# Always given, since a broker's default may be to compact, which would keep one record of each series.
EVERY_RECORD = {"cleanup.policy": "delete"}


@dataclass(frozen=True)
class Topic:
    """A topic as the brokers describe it. Two are equal if they are the same topic, with as many partitions."""

    id: str
    partitions: int
    replication: int = field(compare=False)
    """The fewest replicas that any partition has."""
    offline: frozenset[int] = field(compare=False)
    """The partitions that have no leader."""
    least_in_sync: int = field(compare=False)
    allowed: frozenset[str] | None = field(compare=False)
    """The operations that this client may do on it, where the broker says."""


class Cluster(Calls):
    """Administers topics, and opens readers and writers with the chosen driver."""

    def __init__(self, settings: Kafka) -> None:
        self.settings = settings
        self.driver = choose_driver(settings)
        super().__init__(",".join(settings.brokers), self.driver.failure)
        self._longest_transaction: int | None = None
        connection = client_settings(settings) | for_python_client(settings, KafkaAdminClient)
        # Several threads share this client, and it fails a request that finds too many others in flight.
        connection["max_in_flight_requests_per_connection"] = 1000
        probe(settings)
        connecting = in_background(lambda: KafkaAdminClient(**connection), "kafka-call")
        if not wait([connecting], _USUAL_SECONDS).done:
            probe(settings, log_in=True)
        self.admin = self.outcome(connecting)

    def reader(self, topic: str) -> Reader:
        return self.call(lambda: self.driver.reader(topic))

    def writer(self, transactional_id: str | None, timeout_seconds: int = 60) -> Writer:
        """With a transactional id, that id is claimed. A timeout that the broker refuses is halved until it fits."""
        seconds = min(timeout_seconds, self._longest_transaction or timeout_seconds)
        writer = self.call(lambda: self.driver.writer(transactional_id, seconds))
        try:
            if transactional_id:
                self.call(writer.claim)
        except Exception as error:
            close_all(writer)
            is_ours = "transaction.timeout.ms" not in self.settings.client
            if isinstance(error, TimeoutRefusedError) and is_ours and seconds > _SHORTEST_TRANSACTION_SECONDS:
                self._longest_transaction = max(seconds // 2, _SHORTEST_TRANSACTION_SECONDS)
                return self.writer(transactional_id, timeout_seconds)
            raise
        return writer

    def ask(self, question: Callable[[], T], seconds: float = _ELECTION_SECONDS) -> T:
        """Ask again while a leader or a coordinator is moving, or is named in the metadata and does not yet serve."""

        def insist() -> T:
            deadline = time.monotonic() + seconds
            pause = 0.05
            while True:
                try:
                    return question()
                except (errors.RetriableError, errors.UnknownBrokerIdError):
                    if time.monotonic() > deadline:
                        raise
                    forget_coordinators(self.admin)
                    time.sleep(pause)
                    pause = min(1.5 * pause, 0.3)

        return self.call(insist)

    def brokers(self) -> int:
        """How many are running."""
        return len(self.ask(self.admin.describe_cluster, _ANY_BROKER_SECONDS)["brokers"])

    def describe(self, topic: str) -> Topic | None:
        def ask() -> Topic | None:
            (found,) = self.admin.describe_topics([topic])
            error = errors.for_code(found["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                return None
            if error is not errors.NoError:
                raise error(topic)
            partitions = found["partitions"]
            allowed = found.get("authorized_operations")
            return Topic(
                id=str(found.get("topic_id")),
                partitions=len(partitions),
                replication=min((len(each["replica_nodes"]) for each in partitions), default=1),
                offline=frozenset(each["partition_index"] for each in partitions if each["leader_id"] < 0),
                least_in_sync=min((len(each["isr_nodes"]) for each in partitions), default=1),
                allowed=frozenset(allowed) if allowed else None,
            )

        return self.ask(ask, _ANY_BROKER_SECONDS)

    def topic_settings(self, topic: str) -> dict[str, str] | None:
        """None where this client may not see them. kafka-python reports that as a topic without settings."""
        resource = ConfigResource("TOPIC", topic)
        found = self.ask(lambda: self.admin.describe_configs([resource], config_filter="all"), _ANY_BROKER_SECONDS)
        return {key: entry["value"] for key, entry in found["topic"][topic].items()} or None

    def ensure_topic(
        self,
        topic: str,
        partitions: int = -1,
        settings: Mapping[str, str] = EVERY_RECORD,
        like: str | None = None,
        preferred: Mapping[str, str] = {},
    ) -> bool:
        """Return whether it had to be created. -1 partitions are the broker's default.

        It has as many replicas as the topic `like`, unless the config says otherwise. The `preferred` settings are
        left out if the broker refuses them, as managed services do.
        """
        if self.describe(topic) is not None:
            return False
        replication = self._replication(like)
        if replication >= _USUAL_REPLICATION:
            preferred = {"min.insync.replicas": "2", **preferred}

        def create(configs: Mapping[str, str]) -> None:
            wanted = {"num_partitions": partitions, "replication_factor": replication, "configs": dict(configs)}
            with suppress(errors.TopicAlreadyExistsError):
                self.admin.create_topics({topic: wanted})
            self.admin.wait_for_topics([topic])

        try:
            try:
                self.ask(lambda: create({**preferred, **settings}))
            except DeniedError:
                self.ask(lambda: create(settings))
        except DeniedError as error:
            wanted = [f"{partitions} partitions"] * (partitions > 1)
            wanted += [f"{key}={value}" for key, value in settings.items()]
            wanted += [f"{replication} replicas (kafka.replication)"] * (replication > 1)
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

    def offsets_at(self, topic: str, partitions: Iterable[int], milliseconds: int) -> dict[int, int]:
        """Of the first record with that timestamp or a later one; -1 where there is none."""
        return self._offsets(topic, partitions, OffsetTimestamp(milliseconds))

    def close(self, *clients: Any) -> None:
        close_all(*clients, self.admin)

    def _replication(self, like: str | None) -> int:
        if self.settings.replication:
            return self.settings.replication
        model = self.describe(like) if like else None
        return model.replication if model else min(self.brokers(), _USUAL_REPLICATION)

    def _offsets(self, topic: str, partitions: Iterable[int], which: Any) -> dict[int, int]:
        wanted = {TopicPartition(topic, partition): which for partition in partitions}
        found = self.ask(lambda: self.admin.list_partition_offsets(wanted, "read_committed")) if wanted else {}
        return {where.partition: answer.offset for where, answer in found.items()}
