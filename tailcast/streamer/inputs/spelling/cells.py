"""A column of cells, grouped by shape: the text with every digit as 0.

A million dates or prices have a handful of shapes. Each shape is parsed once, which says where its digits
go, and the digits of all its cells are then added up by numpy.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Ints

Bytes = NDArray[np.uint8]

_LONGEST_SHAPE = 128
_ROWS_AT_ONCE = 2**16
_ZEROED = str.maketrans("123456789", "0" * 9)
_SPACES = " \t\r\n\xa0\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"


class Shape(NamedTuple):
    text: str
    rows: Ints
    digits: Bytes  # (digits, rows)

    def number(self, part: slice) -> Ints:
        """The whole number that these of its digits make, in each cell."""
        total = np.zeros(len(self.rows), np.int64)
        for digit in self.digits[part]:
            total *= 10
            total += digit
        return total


def shape_of(text: str) -> str:
    return text.translate(_ZEROED) if len(text) <= _LONGEST_SHAPE else "?"


def unquoted(cell: str) -> str:
    cell = cell.strip(_SPACES)
    if cell.endswith('"') and cell.startswith(('"', '="')) and len(cell) > 1:
        return cell[cell.index('"') + 1 : -1].replace('""', '"').strip(_SPACES)
    return cell


def plain_text(value: object) -> str:
    """A typed value as a cell that means the same under either decimal mark."""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() and 0 < abs(value) < 1e19 else repr(value)
        return text + "0" if text[-4:-3] == "." else text  # 1.234 could be a thousand and more; 1.2340 cannot.
    return "" if value is None else str(value)


class Cells:
    def __init__(self, data: bytes, starts: Ints, ends: Ints, encoding: str = "utf-8") -> None:
        self._data, self._starts, self._ends, self._encoding = data, starts, ends, encoding

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        encoded = [text.encode(errors="replace") for text in texts]
        sizes = np.fromiter(map(len, encoded), np.int64, len(encoded))
        ends = np.cumsum(sizes)
        return cls(b"".join(encoded), ends - sizes, ends)

    def __len__(self) -> int:
        return len(self._starts)

    def text(self, row: int) -> str:
        return self._decode(self._data[self._starts[row] : self._ends[row]])

    def texts(self) -> list[str]:
        raw = [self._data[start:end] for start, end in zip(self._starts.tolist(), self._ends.tolist(), strict=True)]
        decoded = {cell: self._decode(cell) for cell in set(raw)}
        return [decoded[cell] for cell in raw]

    def take(self, rows: Ints) -> "Cells":
        return Cells(self._data, self._starts[rows], self._ends[rows], self._encoding)

    def keep(self, kept: Flags) -> "Cells":
        """As `take`, but shapes that are known already need not be found again."""
        cells = self.take(np.flatnonzero(kept))
        if "shapes" in vars(self):
            place, cells.shapes = np.cumsum(kept) - 1, []
            for text, rows, digits in self.shapes:
                if (chosen := kept[rows]).all():
                    cells.shapes.append(Shape(text, place[rows], digits))
                elif chosen.any():
                    cells.shapes.append(Shape(text, place[rows[chosen]], digits[:, chosen]))
        return cells

    @cached_property
    def shapes(self) -> list[Shape]:
        """Every row is in one. The same text may recur, since rows are taken in blocks that fit the cache."""
        found: list[Shape] = []
        buffer = np.frombuffer(self._data, np.uint8)
        for first in range(0, len(self), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            sizes = np.minimum(self._ends[block] - self._starts[block], _LONGEST_SHAPE + 1)
            for size in np.flatnonzero(np.bincount(sizes)).tolist():
                rows = first + np.flatnonzero(sizes == size)
                if 0 < size <= _LONGEST_SHAPE:
                    found.extend(self._shapes_among(rows, sliding_window_view(buffer, size)[self._starts[rows]]))
                else:
                    found.append(Shape("?" if size else "", rows, np.empty((0, len(rows)), np.uint8)))
        return found

    def _shapes_among(self, rows: Ints, cells: Bytes) -> Iterator[Shape]:
        digits = cells - ord("0")
        zeroed = cells - digits * (digits < 10)
        groups: dict[bytes, list[int]] = defaultdict(list)
        if (zeroed == zeroed[0]).all():
            yield Shape(self._decode(zeroed[0].tobytes()), rows, np.ascontiguousarray(digits.T[digits[0] < 10]))
            return
        keys, left = zeroed.view(f"S{cells.shape[1]}")[:, 0], np.arange(len(rows))
        chosen: list[Ints] = []
        # Comparing is quicker while a shape takes many rows, and hashing after that.
        while len(left) > 64 and (len(chosen) < 4 or 30 * len(chosen[-1]) > len(left)):
            same = keys[left] == keys[left[0]]
            chosen.append(left[same])
            left = left[~same]
        for row, key in zip(left.tolist(), keys[left].tolist(), strict=True):
            groups[key].append(row)
        for among in (*chosen, *map(np.array, groups.values())):
            own = np.ascontiguousarray(digits[among].T[digits[among[0]] < 10])
            yield Shape(self._decode(zeroed[among[0]].tobytes()), rows[among], own)

    def _decode(self, cell: bytes) -> str:
        # Bytes that do not fit the encoding do no harm in a column that is not used, and are refused in one that is.
        return unquoted(cell.decode(self._encoding, "surrogateescape"))
