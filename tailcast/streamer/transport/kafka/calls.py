"""Calls to a Kafka client that always end, and errors that name a cure."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from kafka import errors

from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import DeniedError, FencedError, TailcastError, UnavailableError, UsageError

T = TypeVar("T")


class TimeoutRefusedError(DeniedError):
    """The broker allows no transaction to last that long."""


PATIENCE_SECONDS = 20
_THROTTLED_PATIENCE_SECONDS = 120
_CLOSE_SECONDS = 2
_TIMEOUT_REFUSED = "raise the broker's transaction.max.timeout.ms to 10 seconds or more"
LOGIN_REFUSED = "the user name or the password was refused; check [kafka.sasl]"
# A client often passes an error on as the text of another, so these are looked for by name, in letters alone.
_CURES: list[tuple[tuple[str, ...], type[TailcastError], str]] = [
    (
        # Not every error with "fenced" in its name: FencedLeaderEpoch only means that a partition has a new leader.
        ("producerfenced", "codefenced", "fencedbyanewer", "invalidproducerepoch", "invalidtxnstate"),
        FencedError,
        "another process has taken over the partition",
    ),
    (("invalidtransactiontimeout", "transactiontimeoutislarger"), TimeoutRefusedError, _TIMEOUT_REFUSED),
    (("authenticationfailed",), DeniedError, LOGIN_REFUSED),
    (("authorizationfailed",), DeniedError, "grant this client access to the topics, group and transactional ids"),
    (
        ("policyviolation", "invalidreplicationfactor", "invalidconfiguration"),
        DeniedError,
        "the broker's settings do not allow it",
    ),
    (("invalidsessiontimeout",), TailcastError, "kafka.session_seconds is outside the range that the broker allows"),
    (("inconsistentgroupprotocol",), TailcastError, "another program uses this consumer group; choose another `group`"),
    (("offsetmetadatatoolarge",), TailcastError, "raise the broker's offset.metadata.max.bytes"),
    (("toolarge",), TailcastError, "raise the topic's max.message.bytes to 1 MB, or more for a larger record"),
    (("unsupportedcodec",), TailcastError, "a package for compression is missing; install tailcast again"),
    (("kafkaconfigurationerror", "invalidarg"), UsageError, "the client refused a setting; check `kafka.client`"),
]
_throttled_until = 0.0


def note_throttling(seconds: float) -> None:
    """A broker has told a client to wait, under a quota. That time does not count against a call's limit."""
    global _throttled_until
    if seconds > 0:
        _throttled_until = max(_throttled_until, time.monotonic() + seconds)


class Calls:
    """Puts a time limit on a client's calls, and translates its errors."""

    def __init__(self, name: str, failure: type[Exception]) -> None:
        self.name, self._failure = name, failure

    @contextmanager
    def translating(self) -> Iterator[None]:
        try:
            yield
        except (errors.KafkaError, self._failure) as error:
            kind = type(error).__name__
            text = f"{kind}: {str(error).removeprefix(kind + ': ')}"[:400]
            letters = "".join(filter(str.isalpha, text)).lower()
            for names, raised, cure in _CURES:
                if any(name in letters for name in names):
                    raise raised(f"Kafka at {self.name}: {cure} ({text})") from None
            raise UnavailableError(f"Kafka at {self.name} failed: {text}") from None

    def call(self, function: Callable[[], T]) -> T:
        """Some of a client's calls, those of transactions among them, never time out. This one does.

        A client whose call was given up must not be used again.
        """
        return self.outcome(in_background(function, "kafka-call"))

    def outcome(self, call: Future[T]) -> T:
        started = time.monotonic()
        deadline = started + PATIENCE_SECONDS
        while not wait([call], deadline - time.monotonic()).done:
            deadline = min(_throttled_until + PATIENCE_SECONDS, started + _THROTTLED_PATIENCE_SECONDS)
            if deadline <= time.monotonic():
                waited = time.monotonic() - started
                raise UnavailableError(f"Kafka at {self.name} has not answered for {waited:.0f} seconds")
        with self.translating():
            return call.result()


def close_all(*clients: Any) -> None:
    """One that is stuck is left behind, so as not to hold up a stop."""

    def close(client: Any) -> None:
        with suppress(Exception):
            client.close()

    threads = [threading.Thread(target=close, args=(client,), daemon=True) for client in clients if client is not None]
    deadline = time.monotonic() + _CLOSE_SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
