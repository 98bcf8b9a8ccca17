"""Published forecasts that were open when their series was restated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.bank import Batch
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.engine.stage import SharedPart

ByTime = dict[int, Floats]


class Survivors(SharedPart):
    """Each waits for the restated step of its time, and then displaces the silent forecast that is made there."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._waiting: dict[int, ByTime] = {}
        self._displaced: dict[int, ByTime] = {}

    def keep(self, slot: int, as_of: int, numbers: Floats) -> None:
        self._waiting.setdefault(slot, {})[as_of] = numbers
        self._displaced.pop(slot, None)

    def put_back(self, batch: Batch, numbers: Floats, silent: Flags) -> tuple[Floats, Flags]:
        """What the ring is to keep for these steps."""
        if not self._waiting:
            return numbers, silent
        numbers, silent = numbers.copy(), silent.copy()
        times = [time for own in self._waiting.values() for time in own]
        for row in np.flatnonzero(silent & np.isin(batch.time, times)).tolist():
            slot, time = int(batch.slot[row]), int(batch.time[row])
            if time in self._waiting.get(slot, ()):
                self._displaced[slot] = {time: numbers[row].copy()}
                numbers[row], silent[row] = self._waiting[slot].pop(time), False
        return numbers, silent

    def finish(self, slot: int) -> tuple[ByTime, ByTime]:
        """Those that are still waiting, and the last forecast that one has displaced."""
        return self._waiting.pop(slot, {}), self._displaced.pop(slot, {})

    @property
    def state(self) -> Arrays:
        stores = enumerate((self._waiting, self._displaced))
        rows = sorted((kind, slot, time) for kind, store in stores for slot, own in store.items() for time in own)
        numbers = [(self._displaced if kind else self._waiting)[slot][time] for kind, slot, time in rows]
        return {"keys": np.array(rows, np.int64).reshape(-1, 3), "numbers": np.array(numbers).reshape(-1, self._width)}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        for (kind, slot, time), numbers in zip(arrays["keys"].tolist(), arrays["numbers"], strict=True):
            (self._displaced if kind else self._waiting).setdefault(slot, {})[time] = numbers.copy()

    def renumbered(self, new_slots: Ints) -> Arrays:
        state = self.state
        state["keys"][:, 1] = new_slots[state["keys"][:, 1]]
        return state
