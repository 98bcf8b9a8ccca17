"""New forecasts on their way to listeners. A pipeline only adds a reference, and never waits for anyone."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from tailcast.streamer.outputs.messages import Message

MOST_LISTENERS = 32
MOST_BEHIND = 50_000


@dataclass(eq=False)
class Listener:
    """One client's queue of the forecasts that it asked for."""

    pipeline: str | None
    batches: deque[Sequence[Message]] = field(default_factory=deque)
    behind: int = 0
    missed: int = 0


class Broadcaster:
    """Passes committed forecasts on to the clients that listen for them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._listeners: set[Listener] = set()
        self.closed = False

    @property
    def is_full(self) -> bool:
        return len(self._listeners) >= MOST_LISTENERS

    def publish(self, pipeline: str, forecasts: Sequence[Message]) -> None:
        with self._lock:
            for listener in self._listeners:
                if forecasts and listener.pipeline in (None, pipeline):
                    listener.batches.append(forecasts)
                    listener.behind += len(forecasts)
                    while listener.behind > MOST_BEHIND and len(listener.batches) > 1:
                        dropped = len(listener.batches.popleft())
                        listener.behind, listener.missed = listener.behind - dropped, listener.missed + dropped

    @contextmanager
    def listening(self, pipeline: str | None) -> Iterator[Listener]:
        listener = Listener(pipeline)
        with self._lock:
            self._listeners.add(listener)
        try:
            yield listener
        finally:
            with self._lock:
                self._listeners.remove(listener)

    def take(self, listener: Listener) -> tuple[int, Sequence[Message]]:
        """How many forecasts the listener has missed since it last asked, and the batch that follows them."""
        with self._lock:
            batch = listener.batches.popleft() if listener.batches else ()
            missed, listener.missed, listener.behind = listener.missed, 0, listener.behind - len(batch)
        return missed, batch

    def close(self) -> None:
        self.closed = True
