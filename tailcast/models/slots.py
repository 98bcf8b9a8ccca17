"""Named arrays with one slot per series, which grow as series arrive."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Arrays = dict[str, NDArray[Any]]

_CACHE_LINE = 64


class SlotTable:
    """Holds a set of named arrays, and grows, resets and restores them together."""

    def __init__(self, blank: Mapping[str, ArrayLike]) -> None:
        self._blank = {name: np.asarray(value) for name, value in blank.items()}
        self._storage = {name: np.empty((0, *value.shape), value.dtype) for name, value in self._blank.items()}
        self.state: Arrays = dict(self._storage)
        self.size = 0

    def resize(self, size: int) -> None:
        """Grow to `size` slots. Room doubles, so that adding series one by one costs linear time."""
        if size <= self.size:
            return
        for name, blank in self._blank.items():
            if size > len(self._storage[name]):
                self._storage[name] = _allocate(max(size, 2 * self.size), blank)
                self._storage[name][: self.size] = self.state[name]
            self._storage[name][self.size : size] = blank
            self.state[name] = self._storage[name][:size]
        self.size = size

    def reset(self, slot: int | NDArray[np.int64]) -> None:
        for name, blank in self._blank.items():
            self.state[name][slot] = blank

    def restore(self, arrays: Mapping[str, NDArray[Any]], optional: Collection[str] = ()) -> None:
        """Take copies of `arrays`. Kernels do not check bounds, so every shape is checked here.

        An `optional` array that is not among them starts blank.
        """
        size = len(next(iter(arrays.values()), ()))
        blanks = {name: value for name, value in self._blank.items() if name in optional}
        arrays = {name: np.broadcast_to(value, (size, *value.shape)) for name, value in blanks.items()} | dict(arrays)
        expected = {name: ((size, *value.shape), value.dtype) for name, value in self._blank.items()}
        found = {name: (array.shape, array.dtype) for name, array in arrays.items()}
        if found != expected:
            odd = sorted(name for name in {*found, *expected} if found.get(name) != expected.get(name))
            raise ValueError(f"stored arrays do not fit the model: {', '.join(odd)}")
        self._storage = {name: _allocate(size, blank) for name, blank in self._blank.items()}
        for name, array in self._storage.items():
            array[...] = arrays[name]
        self.state = dict(self._storage)
        self.size = size


def _allocate(slots: int, blank: NDArray[Any]) -> NDArray[Any]:
    """Starting on a cache line, since a vector that straddles two costs two reads."""
    memory = np.empty(slots * blank.nbytes + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + slots * blank.nbytes].view(blank.dtype).reshape(slots, *blank.shape)
