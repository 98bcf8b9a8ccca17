"""The faster driver, of the extra `fast`: confluent-kafka, which wraps librdkafka."""

import logging
import ssl
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import wait
from contextlib import suppress
from itertools import groupby
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka import Message as Record

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.calls import note_throttling
from tailcast.streamer.transport.kafka.client_settings import unknown_to_python
from tailcast.streamer.transport.kafka.connection import security_protocol
from tailcast.streamer.transport.kafka.driver import (
    BATCH_BYTES,
    Fetched,
    GroupOffset,
    OutOfRangeError,
    WriterStuckError,
)
from tailcast.streamer.transport.kafka.oauth import token_provider

# Longer than `Cluster` waits. It only ends the thread of a call that was given up.
_CALL_SECONDS = 130
_STUCK_SECONDS = 0.6
_LEADER_SECONDS = 0.3


class ConfluentDriver:
    """Makes readers and writers with confluent-kafka."""

    name = "confluent-kafka"
    failure: type[Exception] = KafkaException

    def __init__(self, settings: Kafka) -> None:
        self._settings = settings
        # The group and the topics are managed with kafka-python, so a setting may be for either client.
        self._given = {name: value for name, value in settings.client.items() if _is_known(name, value)}
        if unknown := [name for name in unknown_to_python(settings) if name not in self._given]:
            raise UsageError(f"kafka.client: neither confluent-kafka nor kafka-python has a setting `{unknown[0]}`")

    def reader(self, topic: str) -> "_Reader":
        reading = {
            # The client insists on one, and looks it up. It is never joined, and gets no offset.
            "group.id": f"{self._settings.group}.reader",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
            "auto.offset.reset": "error",
            "enable.partition.eof": True,
            "check.crcs": True,
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 10,
            "queued.min.messages": 30_000,
            "queued.max.messages.kbytes": 16_384,
        }
        return _Reader(Consumer(self._common() | reading | self._given), topic)

    def writer(self, transactional_id: str | None, timeout_seconds: int) -> "_Writer":
        writing: dict[str, Any] = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "linger.ms": 50,
            "batch.size": BATCH_BYTES,
            "queue.buffering.max.messages": 0,  # No limit: the caller bounds its batches.
            "retry.backoff.ms": 5,
            "delivery.report.only.error": True,
        }
        if transactional_id:
            writing |= {"transactional.id": transactional_id, "transaction.timeout.ms": 1000 * timeout_seconds}
        return _Writer(self._common() | writing | self._given)

    def _common(self) -> dict[str, Any]:
        tls, sasl = self._settings.tls, self._settings.sasl
        common: dict[str, Any] = {
            "bootstrap.servers": ",".join(self._settings.brokers),
            "client.id": "tailcast",
            "security.protocol": security_protocol(self._settings),
            "reconnect.backoff.max.ms": 1000,
            "socket.nagle.disable": True,
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "throttle_cb": lambda event: note_throttling(event.throttle_time),
            "logger": logging.getLogger("kafka.librdkafka"),
        }
        if tls:
            # The authorities that Python trusts, so that both clients agree: the wheel has an OpenSSL of its own.
            system = ssl.get_default_verify_paths()
            common |= {
                "ssl.ca.location": tls.ca or system.cafile or system.capath,
                "ssl.certificate.location": tls.certificate,
                "ssl.key.location": tls.key or tls.certificate,
                "ssl.key.password": tls.password(),
            }
        if sasl and sasl.mechanism == "OAUTHBEARER":
            provider = token_provider(sasl)
            common |= {
                "sasl.mechanism": sasl.mechanism,
                "oauth_cb": lambda _: (*provider.token_and_expiry(), "tailcast", provider.extensions()),
            }
        elif sasl:
            common |= {
                "sasl.mechanism": sasl.mechanism,
                "sasl.username": sasl.username,
                "sasl.password": sasl.password(),
            }
        return {key: value for key, value in common.items() if value is not None}


def _is_known(name: str, value: object) -> bool:
    """Only a client can tell. This one has no broker to connect to."""
    try:
        Producer({"log_level": 0, name: value})
    except (KafkaException, TypeError, ValueError) as error:
        if "No such configuration property" in str(error):
            return False
        raise UsageError(f"kafka.client: confluent-kafka refused `{name}`: {error}") from None
    return True


class _Reader:
    def __init__(self, client: Any, topic: str) -> None:
        self._client, self._topic = client, topic
        self._offsets: dict[int, int] = {}

    def seek(self, offsets: Mapping[int, int]) -> None:
        self._offsets = dict(offsets)
        self._client.assign([TopicPartition(self._topic, *where) for where in offsets.items()])

    def read(self, most: int, seconds: float) -> dict[int, Fetched]:
        # `consume` waits until it has all that it was asked for.
        if (first := self._client.poll(seconds)) is None:
            return {}
        messages, ends = [first, *self._client.consume(most - 1, 0)], {}
        if any(map(Record.error, messages)):
            ends = {message.partition(): _end(message) for message in messages if message.error()}
            messages = [message for message in messages if not message.error()]
        by_partition = groupby(sorted(messages, key=Record.partition), Record.partition)
        records = {partition: list(own) for partition, own in by_partition}
        found = {}
        for partition, before in self._offsets.items():
            kept = records.get(partition, [])
            if (end := max(ends.get(partition, 0), kept[-1].offset() + 1 if kept else 0)) > before:
                self._offsets[partition] = end
                found[partition] = Fetched(
                    list(map(Record.key, kept)),
                    list(map(Record.value, kept)),
                    list(map(Record.offset, kept)),
                    [moment for _, moment in map(Record.timestamp, kept)],
                    end,
                )
        return found

    def close(self) -> None:
        self._client.close()


def _end(event: Any) -> int:
    """The end of a partition is the only sign of markers after its last record. Any other event is a failure."""
    if event.error().code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE):
        raise OutOfRangeError
    if event.error().code() != KafkaError._PARTITION_EOF:
        raise KafkaException(event.error())
    return event.offset()


class _Writer:
    def __init__(self, settings: dict[str, Any]) -> None:
        failures: list[Any] = []
        self._failures = failures
        self._client: Any = Producer(settings | {"on_delivery": lambda error, _: failures.append(error)})
        self._groups: dict[str, Any] = {}
        self._topics: set[str] = set()
        self._offsets_seconds = _CALL_SECONDS / 2

    def claim(self) -> None:
        self._client.init_transactions(_CALL_SECONDS)

    def begin(self) -> None:
        self._client.poll(0)  # An idle client renews its token only when it is polled.
        self._client.begin_transaction()

    def send(self, topic: str, messages: Sequence[Message], partition: int | None = None) -> None:
        if messages and topic not in self._topics:
            # Left to itself, the client may wait a second before it looks a new topic up.
            self._client.list_topics(topic, _CALL_SECONDS)
            self._topics.add(topic)
        produce, where = self._client.produce, -1 if partition is None else partition
        for message in messages:
            produce(topic, message.value, message.key, where)

    def flush(self) -> None:
        client = self._client
        deadline = time.monotonic() + _CALL_SECONDS
        try:
            while (unsent := client.flush(_LEADER_SECONDS)) and time.monotonic() < deadline:
                # Left to itself, the client takes two or three seconds to find a dead leader's successor.
                for topic in self._topics:
                    with suppress(KafkaException):
                        client.list_topics(topic, _LEADER_SECONDS)
        except SystemError as error:  # The client runs further callbacks while a fatal error is being raised.
            raise _first_cause(error) from None
        if self._failures or unsent:
            raise KafkaException(self._failures[0] if self._failures else KafkaError(KafkaError._TIMED_OUT))

    def commit(self, offsets: Sequence[GroupOffset] = ()) -> None:
        self.flush()
        if offsets:
            self._send_offsets(offsets)
        self._client.commit_transaction(_CALL_SECONDS)

    def close(self) -> None:
        # A call that was given up may still be using the client, so it is only dropped, and ends with that call.
        client, self._client = self._client, None
        client.purge(blocking=False)

    def _send_offsets(self, offsets: Sequence[GroupOffset]) -> None:
        """librdkafka remembers the group's coordinator. If that broker dies and leaves the metadata, the client may
        wait for it without end. So once it has one to remember, a call far slower than the last is given up."""
        places = [TopicPartition(each.topic, each.partition, each.offset, each.metadata) for each in offsets]
        group = self._group(offsets[0].group)

        def send() -> KafkaError | None:
            """A traceback would keep the client alive, and in that state one of its threads spins."""
            try:  # It then also overruns this limit, which only serves to end the call.
                self._client.send_offsets_to_transaction(places, group, 2 * self._offsets_seconds)
            except KafkaException as error:
                return error.args[0]
            return None

        started = time.monotonic()
        sending = in_background(send, "kafka-offsets")
        if not wait([sending], self._offsets_seconds).done:
            raise WriterStuckError("Kafka's group coordinator has not answered")
        if (failure := sending.result()) is not None:
            raise KafkaException(failure)
        self._offsets_seconds = _STUCK_SECONDS + 3 * (time.monotonic() - started)

    def _group(self, name: str) -> Any:
        """Only a consumer can make the token that names a group. This one has no broker to connect to."""
        if name not in self._groups:
            consumer = Consumer({"group.id": name, "log_level": 0})
            self._groups[name] = consumer.consumer_group_metadata()
            consumer.close()
        return self._groups[name]


def _first_cause(error: BaseException) -> BaseException:
    while error.__cause__ is not None:
        error = error.__cause__
    return error
