"""SIGTERM and Ctrl-C as a request to stop."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from types import FrameType
from typing import TypeVar

from tailcast.streamer.core.background import in_background

T = TypeVar("T")

GRACE_SECONDS = 5.0
_COMPUTING = "computing"


class AbandonedError(Exception):
    """A stop did not wait for a computation. The state that it was advancing must be thrown away."""


def stop_on_signals() -> threading.Event:
    """The first signal asks for a clean stop. A second Ctrl-C ends the process at once, which recovery allows for."""
    stop = threading.Event()
    asked = False

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal asked
        if asked and number == signal.SIGINT:
            os._exit(1)
        asked = True
        # From another thread: the handler may have interrupted code that holds the event's lock.
        threading.Thread(target=stop.set).start()

    signal.signal(signal.SIGTERM, handle)
    signal.signal(signal.SIGINT, handle)
    return stop


class InterruptibleRunner:
    """Runs what no signal can interrupt, such as a compilation or a batch of fits, so that a stop can leave it."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._deadline: float | None = None
        self.while_waiting: Callable[[float], None] = lambda _: None
        """Called ten times a second during a computation, with the seconds that it has taken so far."""

    def __call__(self, function: Callable[[], T]) -> T:
        """`function` must write nothing but the state, since it may run on after the stop."""
        work = in_background(function, _COMPUTING)
        started = time.monotonic()
        while not wait([work], 0.1).done:
            self.while_waiting(time.monotonic() - started)
            if self._stop.is_set():
                self._deadline = self._deadline or time.monotonic() + GRACE_SECONDS
                if time.monotonic() > self._deadline:
                    raise AbandonedError
        return work.result()


def leave_abandoned_work() -> None:
    """Call after a clean stop. An interpreter that shuts down under a running compiler can crash."""
    for thread in threading.enumerate():
        if thread.name == _COMPUTING:
            thread.join(0.1)
            if thread.is_alive():
                sys.stdout.flush()
                os._exit(0)
