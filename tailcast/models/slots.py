"""Named arrays with one slot per series, which grow as series arrive."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Arrays = dict[str, NDArray[Any]]


class SlotTable:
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
                self._storage[name] = np.empty((max(size, 2 * self.size), *blank.shape), blank.dtype)
                self._storage[name][: self.size] = self.state[name]
            self._storage[name][self.size : size] = blank
            self.state[name] = self._storage[name][:size]
        self.size = size

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        """Take copies of `arrays`. Kernels do not check bounds, so every shape is checked here."""
        size = len(next(iter(arrays.values()), ()))
        expected = {name: ((size, *value.shape), value.dtype) for name, value in self._blank.items()}
        found = {name: (array.shape, array.dtype) for name, array in arrays.items()}
        if found != expected:
            odd = sorted(name for name in {*found, *expected} if found.get(name) != expected.get(name))
            raise ValueError(f"stored arrays do not fit the model: {', '.join(odd)}")
        self._storage = {name: np.array(arrays[name], order="C") for name in self._blank}
        self.state = dict(self._storage)
        self.size = size
