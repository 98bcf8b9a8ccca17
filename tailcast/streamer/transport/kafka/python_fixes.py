"""Corrections to kafka-python 3.0. They reach into its insides, so any other release is left as it is."""

import time
from contextlib import suppress
from typing import Any

import kafka
from kafka import errors

from tailcast.streamer.transport.kafka.calls import note_throttling

KNOWN_RELEASE = kafka.__version__.startswith("3.0.")


def queue_requests_while_paused() -> None:
    """A connection pauses while a quota throttles it, or while five requests are in flight. It then fails every new
    request, although it has a buffer that it sends when the pause ends. This puts them in that buffer."""
    from kafka.net.connection import KafkaConnection

    send_request = KafkaConnection.send_request

    def send_or_queue(connection: Any, request: Any, request_timeout_ms: float | None = None) -> Any:
        if connection.paused and connection.connected and not connection._reauth.is_reauthenticating:
            throttled = max(connection._throttle_time - time.monotonic(), 0)
            note_throttling(throttled)
            timeout_at = connection._timeout_at(timeout_ms=request_timeout_ms) + throttled
            return connection._send_request(request, timeout_at=timeout_at)
        return send_request(connection, request, request_timeout_ms)

    KafkaConnection.send_request = send_or_queue


def mend_producer(producer: Any) -> None:
    if not KNOWN_RELEASE:
        return
    sender = producer._sender
    # The second half of a split batch would have no future to report its failure.
    sender._can_split = lambda *_: False
    client = sender._client
    await_ready = client.await_ready

    def is_ready_soon(node: Any, timeout_ms: float = 30_000) -> bool:
        """The sender drops a transactional request if this raises. On False, it finds the coordinator again."""
        with suppress(errors.KafkaConnectionError, errors.UnknownBrokerIdError):
            return bool(await_ready(node, timeout_ms))
        note_throttling(client.throttle_delay(node) / 1000)
        client.poll(timeout_ms=20)
        return False

    client.await_ready = is_ready_soon


def forget_coordinators(admin: Any) -> None:
    """The admin client would go on asking a coordinator or a controller that has moved."""
    if KNOWN_RELEASE:
        admin._manager.cluster._coordinators.clear()
        admin._controller_id = None
        admin._manager.cluster.request_update()


if KNOWN_RELEASE:
    queue_requests_while_paused()
