"""Whether a kernel is being compiled, which is why a first start shows nothing for a while."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog
from numba.core import event

log = structlog.get_logger()


class Compiling(event.Listener):  # type: ignore[misc]
    """Follows numba's events, to tell whether it is compiling now."""

    def __init__(self) -> None:
        self._depth = 0  # numba compiles under one lock, so no two threads change this at once.
        self.finished = 0
        self.active_at = -float("inf")
        """When a kernel was last begun or finished. Loading one from the cache does not count."""

    def on_start(self, _: event.Event) -> None:
        self._depth, self.active_at = self._depth + 1, time.monotonic()

    def on_end(self, _: event.Event) -> None:
        self._depth, self.active_at = self._depth - 1, time.monotonic()
        self.finished += 1

    @property
    def now(self) -> bool:
        """The pauses between one kernel and the next count too."""
        return self._depth > 0 or time.monotonic() - self.active_at < 1


class _Announcer(Compiling):
    def on_start(self, started: event.Event) -> None:
        if not self.finished and not self.now:
            log.info("compiling the models in use, which may take a minute; this is done once for each installation")
        super().on_start(started)


@contextmanager
def announced_compiling() -> Iterator[None]:
    with event.install_listener("numba:compile", _Announcer()):
        yield
