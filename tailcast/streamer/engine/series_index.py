"""The names of an engine's series, and the slot that each has in every array of state."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import Arrays


class SeriesIndex:
    """Gives each series the next free slot when it is first met.

    A retired series keeps its slot, blank, for as long as the engine runs. A snapshot leaves the slot out, and keeps
    only a checksum of the name, so that the series is never trained on the pipeline's history again.
    """

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names = list(names)
        self.slots = {name: slot for slot, name in enumerate(self.names)}
        """Of the series that are not retired."""
        self.retired: dict[str, int] = {}
        self._ever_retired: set[int] = set()

    def absent(self, names: Iterable[str]) -> list[str]:
        return [name for name in dict.fromkeys(names) if name not in self.slots]

    def unknown(self, names: Iterable[str]) -> list[str]:
        """Those that have never been met."""
        absent = self.absent(names)
        return [name for name in absent if _checksum(name) not in self._ever_retired] if self._ever_retired else absent

    def slots_of(self, names: Sequence[str]) -> Ints:
        """Those that are absent are added."""
        try:
            return np.fromiter(map(self.slots.__getitem__, names), dtype=np.int64, count=len(names))
        except KeyError:
            for name in self.absent(names):
                self.slots[name] = self.retired.pop(name, len(self.names))
                if self.slots[name] == len(self.names):
                    self.names.append(name)
            return self.slots_of(names)

    def retire(self, name: str) -> None:
        self.retired[name] = self.slots.pop(name)
        self._ever_retired.add(_checksum(name))

    def state(self, kept: Ints | None = None) -> Arrays:
        """With `kept`, of those slots only."""
        names = self.names if kept is None else [self.names[slot] for slot in kept.tolist()]
        arrays: Arrays = {"names": np.frombuffer(json.dumps(names).encode(), dtype=np.uint8)}
        if self._ever_retired:
            arrays["retired/checksums"] = np.array(sorted(self._ever_retired), np.uint64)
            arrays["retired/slots"] = np.flatnonzero([name in self.retired for name in names])
        return arrays

    @classmethod
    def restored(cls, arrays: Mapping[str, NDArray[Any]]) -> "SeriesIndex":
        index = cls(json.loads(arrays["names"].tobytes()))
        if "retired/checksums" in arrays:
            index._ever_retired = set(arrays["retired/checksums"].tolist())
            for slot in arrays["retired/slots"].tolist():
                index.retire(index.names[slot])
        return index


def _checksum(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest())
