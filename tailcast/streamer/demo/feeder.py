"""Appending the demo's data to its input files, day by day."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path

from tailcast.streamer.demo.folder import Demo

# What comes before this is given at once, so that the charts start full and the crisis is a minute away.
_OPENING = "2007-07-02"
_END = "9999"
_LOOK_SECONDS = 0.1


class _Input:
    def __init__(self, path: Path, lines: Sequence[str]) -> None:
        """The file may hold a user's own lines too, and end in half of one of ours."""
        self._path = path
        *whole, rest = path.read_text(encoding="utf-8", errors="replace").split("\n")
        written = set(whole)
        self.pending = deque(line for line in lines if line[:-1] not in written)
        if rest:
            ours = self.pending and self.pending[0].startswith(rest)
            self._append(self.pending.popleft()[len(rest) :] if ours else "\n")

    def reach(self, day: str) -> None:
        due = []
        while self.pending and self.pending[0][:10] <= day:
            due.append(self.pending.popleft())
        if due:
            self._append("".join(due))

    def _append(self, text: str) -> None:
        with self._path.open("ab", buffering=0) as file:
            file.write(text.encode())


class Feeder:
    """Appends the demo's data to its input files, a day at a time."""

    def __init__(self, demo: Demo) -> None:
        self._inputs = {path: _Input(path, lines) for path, lines in demo.lines.items()}
        self._prices, self._first_prices = self._inputs[demo.prices], self._inputs[demo.first_prices]

    def finish(self) -> None:
        self._reach(_END)

    def play(
        self, pace: float, stop: threading.Event, is_warm: Callable[[], bool], on_day: Callable[[str], None]
    ) -> bool:
        """`pace` is in trading days a second. Return whether the data ran out."""
        self._first_prices.reach(_OPENING)
        # The clock stands while the first model compiles. The others wait too, since they would share the compiler.
        while not is_warm():
            if stop.wait(_LOOK_SECONDS):
                return False
        self._prices.reach(_OPENING)
        due = time.monotonic()
        while self._prices.pending:
            self._reach(day := self._prices.pending[0][:10])
            on_day(day)
            # After a pause, such as a laptop's sleep, it goes on at the same pace rather than catching up.
            due = max(due + 1 / pace, time.monotonic() - 1)
            if stop.wait(min(max(due - time.monotonic(), 0), threading.TIMEOUT_MAX)):
                return False
        self.finish()
        return True

    def _reach(self, day: str) -> None:
        for growing in self._inputs.values():
            growing.reach(day)
