"""State as it was before each series' last step, from which that step can be taken again with other predictors."""

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.models.slots import Arrays, SlotTable


class Earlier(SlotTable):
    """A copy of another part's rows."""

    def __init__(self, one_blank_slot: Arrays) -> None:
        super().__init__({name: array[0] for name, array in one_blank_slot.items()})

    def keep(self, live: Arrays, slots: Ints) -> None:
        for name, array in self.state.items():
            array[slots] = live[name][slots]

    def of(self, slots: Ints) -> Arrays:
        """With a row for each of these, which may repeat."""
        return {name: array[slots] for name, array in self.state.items()}


def from_last_step(slot: Ints, is_step: Flags | None = None) -> tuple[Ints, Flags]:
    """Each series' last row that is a step; and which rows are that one, or follow it."""
    steps = np.arange(len(slot)) if is_step is None else np.flatnonzero(is_step)
    last = np.full(int(slot.max(initial=-1)) + 1, len(slot))
    last[slot[steps]] = steps
    return last[last < len(slot)], np.arange(len(slot)) >= last[slot]
