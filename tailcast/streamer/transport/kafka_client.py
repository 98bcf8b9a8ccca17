"""kafka-python's clients, with settings that are safe, calls that end, and errors that name a cure."""

import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.admin import ConfigResource

from tailcast.streamer.config.addresses import split_address
from tailcast.streamer.errors import TailcastError, UnavailableError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import BATCH_RECORDS

T = TypeVar("T")

PATIENCE_SECONDS = 20
_CONNECT_SECONDS = 3
# The client often passes an error on as the text of another, so these are looked for by name.
_CURES = {
    "ProducerFenced": "another process has taken over this pipeline's partitions; run one daemon per `group`",
    "AuthorizationFailed": "grant this client access to the topics, the group and its transactional ids",
    "TooLarge": "raise the output topic's max.message.bytes",
    "UnsupportedCodec": "install the Python package of the topic's compression: lz4, zstandard or python-snappy",
}


@dataclass(frozen=True)
class Topic:
    id: str
    partitions: int


class Cluster:
    def __init__(self, brokers: Sequence[str]) -> None:
        self.name = ",".join(brokers)
        self._settings = {
            "bootstrap_servers": list(brokers),
            "client_id": "tailcast",
            "bootstrap_timeout_ms": 10_000,
            "reconnect_backoff_max_ms": 1000,
        }
        self._probe(brokers)
        self._admin = self.call(lambda: KafkaAdminClient(**self._settings))

    @contextmanager
    def translating(self) -> Iterator[None]:
        try:
            yield
        except errors.KafkaError as error:
            text = f"{type(error).__name__}: {str(error).removeprefix(type(error).__name__ + ': ')}"[:400]
            for name, cure in _CURES.items():
                if name in text:
                    raise TailcastError(f"Kafka at {self.name}: {cure} ({text})") from None
            raise UnavailableError(f"Kafka at {self.name} failed: {text}") from None

    def call(self, function: Callable[[], T]) -> T:
        """Some of the client's calls, those of transactions among them, never time out. This one does.

        A client whose call was given up must not be used again.
        """
        outcome: Future[T] = Future()

        def run() -> None:
            try:
                outcome.set_result(function())
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="kafka-call", daemon=True).start()
        try:
            with self.translating():
                return outcome.result(PATIENCE_SECONDS)
        except TimeoutError:
            raise UnavailableError(f"Kafka at {self.name} has not answered for {PATIENCE_SECONDS} seconds") from None

    def consumer(self, group: str | None = None) -> Any:
        # The defaults would commit by themselves, read aborted records, and skip lost ones in silence.
        return self.call(
            lambda: KafkaConsumer(
                **self._settings,
                group_id=group,
                enable_auto_commit=False,
                isolation_level="read_committed",
                auto_offset_reset="none",
                allow_auto_create_topics=False,
                max_poll_records=BATCH_RECORDS,
                fetch_max_wait_ms=100,
                metrics_enabled=False,
            )
        )

    def producer(self, transactional_id: str | None = None, timeout_seconds: int = 60) -> Any:
        return self.call(
            lambda: KafkaProducer(
                **self._settings,
                transactional_id=transactional_id,
                enable_idempotence=True,
                transaction_timeout_ms=1000 * timeout_seconds,
                linger_ms=50,
                batch_size=512 * 1024,
                retry_backoff_ms=20,
                metrics_enabled=False,
            )
        )

    def describe(self, topic: str) -> Topic | None:
        def ask() -> Topic | None:
            (found,) = self._admin.describe_topics([topic])
            error = errors.for_code(found["error_code"])
            if error is errors.UnknownTopicOrPartitionError:
                return None
            if error is not errors.NoError:
                raise error(topic)
            return Topic(str(found.get("topic_id")), len(found["partitions"]))

        return self.call(ask)

    def is_compacted(self, topic: str) -> bool:
        resource = ConfigResource("TOPIC", topic, ["cleanup.policy"])
        found = self.call(lambda: self._admin.describe_configs([resource], config_filter="all"))
        return "compact" in found["topic"][topic].get("cleanup.policy", {}).get("value", "")

    def ensure_topic(self, topic: str) -> None:
        """Create it, with the broker's default partitions and replicas, unless it exists."""

        def create() -> None:
            with suppress(errors.TopicAlreadyExistsError):
                self._admin.create_topics([topic])
            self._admin.wait_for_topics([topic])

        if self.describe(topic) is None:
            self.call(create)

    def close(self, *clients: Any) -> None:
        """Close the clients and this connection. One that is stuck is left behind, so as not to hold up a stop."""

        def close_one(client: Any) -> None:
            with suppress(Exception):
                client.close()

        threads = [threading.Thread(target=close_one, args=(c,), daemon=True) for c in (*clients, self._admin)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join(1)

    def _probe(self, brokers: Sequence[str]) -> None:
        """The client takes long to give up on a dead address, does not say why, and then leaks a thread."""
        for broker in brokers:
            try:
                socket.create_connection(split_address(broker), _CONNECT_SECONDS).close()
                return
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", None) or str(error)
        raise UnavailableError(
            f"cannot reach a Kafka broker at {self.name} ({cause}); check the address, and that the broker is running"
        )


def send_all(producer: Any, topic: str, messages: Sequence[Message]) -> list[Any]:
    return [
        producer.send(topic, message.value, None if message.key is None else message.key.encode())
        for message in messages
    ]


def await_all(producer: Any, sent: Sequence[Any]) -> None:
    """`flush` only logs a failure, so each send is checked."""
    producer.flush()
    for future in sent:
        future.get()
