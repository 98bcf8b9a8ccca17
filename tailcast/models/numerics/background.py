"""Threads that get work done early. No result depends on them: whoever needs a task's result finishes it first."""

import atexit
import os
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from tailcast.models.numerics.threads import thread_count


class Workers:
    """Runs methods in the order given, on all cores but one. Work for an object that has been dropped is skipped."""

    def __init__(self) -> None:
        self.stopping = False
        """Set as the process exits. A long task checks it, and returns."""
        self._start_afresh()
        os.register_at_fork(after_in_child=self._start_afresh)
        atexit.register(self._stop)

    def submit(self, method: Callable[[], None]) -> None:
        with self._lock:
            while len(self._threads) < max(thread_count() - 1, 1):
                thread = threading.Thread(target=self._work, name="refits", daemon=True)
                thread.start()
                self._threads.append(thread)
        self._queue.put(weakref.WeakMethod(method))

    def _start_afresh(self) -> None:
        self._lock = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._queue: SimpleQueue[weakref.WeakMethod[Callable[[], None]] | None] = SimpleQueue()

    def _work(self) -> None:
        while (task := self._queue.get()) is not None:
            method = task()
            if method is not None and not self.stopping:
                with suppress(Exception):  # It is raised again for the thread that needs the result.
                    method()
            del method

    def _stop(self) -> None:
        """The interpreter must not shut down under a thread that is inside compiled code."""
        self.stopping = True
        for _ in self._threads:
            self._queue.put(None)
        for thread in self._threads:
            thread.join()


WORKERS = Workers()
