"""The names of an engine's series, and the slot that each has in every array of state."""

from collections.abc import Iterable, Sequence

import numpy as np

from tailcast.models.numerics.compiled import Ints


class SeriesIndex:
    """Gives each series the next free slot when it is first met."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names = list(names)
        self.slots = {name: slot for slot, name in enumerate(self.names)}

    def unknown(self, names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name not in self.slots]

    def slots_of(self, names: Sequence[str]) -> Ints:
        """Those that are unknown are added."""
        try:
            return np.fromiter(map(self.slots.__getitem__, names), dtype=np.int64, count=len(names))
        except KeyError:
            for name in self.unknown(names):
                self.slots[name] = len(self.names)
                self.names.append(name)
            return self.slots_of(names)
