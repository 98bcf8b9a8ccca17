"""Turning a silence into a mark. This is the one place where the wall clock bears on what is published."""

import time
from collections.abc import Callable

from tailcast.streamer.engine.stage import PendingMark

_RECHECK_SECONDS = 0.5
_AWAITED_SECONDS = 60.0


class Silence:
    """Times how long a task's input has been quiet. It measures spans only, so a wrong date does no harm."""

    def __init__(self) -> None:
        self.broken()

    def broken(self) -> None:
        """Records have come."""
        self._since = time.monotonic()
        self.marked()

    def marked(self) -> None:
        """The silence goes on, and may lead to another mark."""
        self._is_known = False
        self._pending: PendingMark | None = None
        self._check_at = 0.0

    @property
    def is_awaited(self) -> bool:
        """Whether a run that ends when idle should wait for the mark: it is near, and the market shuts there, or
        what waits for it is a day of books or a release.

        Any other bar stays open, since the next run may bring more of its trades.
        """
        return self._pending is not None and self._pending.ends_trading and self._pending.seconds <= _AWAITED_SECONDS

    def due(self, pending: Callable[[], PendingMark | None], is_caught_up: Callable[[], bool]) -> int | None:
        """The time to mark now, if any. Both questions are costly, and are asked as seldom as can be."""
        if not self._is_known:
            self._pending, self._is_known = pending(), True
        now = time.monotonic()
        if self._pending is None or now < max(self._since + self._pending.seconds, self._check_at):
            return None
        self._check_at = now + _RECHECK_SECONDS
        return self._pending.through if is_caught_up() else None
