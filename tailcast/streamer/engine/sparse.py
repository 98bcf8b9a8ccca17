"""State that only some series have, so that the others cost no memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays, SlotTable
from tailcast.streamer.engine.stage import SharedPart


class SparseTable(SharedPart):
    """Named arrays with a row for each series that has asked for one."""

    def __init__(self, blank: Mapping[str, ArrayLike]) -> None:
        self._table = SlotTable({"slot": -1, **blank})
        self._row_of = SlotTable({"row": -1})

    def __len__(self) -> int:
        return self._table.size

    @property
    def state(self) -> Arrays:
        return self._table.state

    def rows(self, slots: Ints) -> Ints:
        """Each slot's row, or -1."""
        self._row_of.resize(int(slots.max(initial=-1)) + 1)
        return self._row_of.state["row"][slots]

    def add(self, slots: Ints) -> None:
        """Give a blank row to each that has none."""
        new, first = np.unique(slots[self.rows(slots) < 0]), len(self)
        self._table.resize(first + len(new))
        self.state["slot"][first:] = new
        self._row_of.state["row"][new] = np.arange(first, len(self))

    def reset(self, slot: int) -> None:
        if (row := int(self.rows(np.array([slot]))[0])) >= 0:
            self._table.reset(row)
            self.state["slot"][row] = slot

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        self._table.restore(arrays)
        self._row_of.resize(int(self.state["slot"].max(initial=-1)) + 1)
        self._row_of.state["row"][self.state["slot"]] = np.arange(len(self))

    def renumbered(self, new_slots: Ints) -> Arrays:
        moved = new_slots[self.state["slot"]]
        return {name: array[moved >= 0] for name, array in (self.state | {"slot": moved}).items()}
