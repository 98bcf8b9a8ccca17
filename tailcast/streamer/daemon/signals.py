"""SIGTERM and Ctrl-C as a request to stop."""

import os
import signal
import threading
from types import FrameType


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
