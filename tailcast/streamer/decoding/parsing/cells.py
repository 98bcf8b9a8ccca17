"""A column of cells, grouped by shape: the text with every digit as 0.

A million dates or prices have a handful of shapes. Each shape is parsed once, which says where its digits
go, and the digits of all its cells are then added up in compiled code.
"""

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.limits import LONGEST_RECORD
from tailcast.streamer.decoding.parsing.scanning import Bytes, add_up_digits, group_alike, sort_by_group

_LONGEST_SHAPE = 128
_ROWS_AT_ONCE = 2**14
_ZEROED = str.maketrans("123456789", "0" * 9)
_ZEROED_BYTES = bytes.maketrans(b"123456789", b"0" * 9)
_PLAIN = re.compile(rb"[!#-~]*")  # ASCII, with nothing to strip or unquote
_SPACES = " \t\r\n\xa0\u2009\u202f\u200b\u200e\u200f\u3000\ufeff"


class Shape(NamedTuple):
    """The cells of a column that are identical but for their digits."""

    text: str
    rows: Ints
    buffer: Bytes
    starts: Ints  # of its cells in the buffer
    offsets: Ints  # of the digits in a cell

    @property
    def place(self) -> Ints | slice:
        """Its rows, as the quickest index."""
        first, last = self.rows[0], self.rows[-1]
        return slice(first, last + 1) if last - first < len(self.rows) else self.rows

    def number(self, part: slice) -> Ints:
        """The whole number that these of its digits make, in each cell, or TOO_LARGE."""
        totals = np.empty(len(self.rows), np.int64)
        add_up_digits(self.buffer, self.starts, self.offsets[part], totals)
        return totals

    def digits(self, chosen: Ints | slice = slice(None)) -> Bytes:
        """As characters, a row for each cell."""
        return self.buffer[self.starts[chosen, None] + self.offsets]


def as_run(kept: Flags) -> Flags | slice:
    """A slice where one will do, since it copies nothing."""
    first, count = int(kept.argmax()) if len(kept) else 0, np.count_nonzero(kept)
    return slice(first, first + count) if kept[first : first + count].all() else kept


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


@lru_cache(maxsize=1024)
def _offsets(shape: bytes) -> Ints:
    return np.flatnonzero(np.frombuffer(shape, np.uint8) == ord("0"))


class Cells:
    """A column of text cells, stored as offsets into one buffer."""

    def __init__(self, data: bytes, starts: Ints, ends: Ints, encoding: str = "utf-8") -> None:
        self._data, self._encoding = data, encoding
        self._starts, self._ends = np.ascontiguousarray(starts, np.int64), np.ascontiguousarray(ends, np.int64)

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Cells":
        whole = "".join(texts)
        sizes = map(len, texts if whole.isascii() else (text.encode(errors="replace") for text in texts))
        edges = np.cumsum(np.fromiter(chain([0], sizes), np.int64, len(texts) + 1))
        return cls(whole.encode(errors="replace"), edges[:-1], edges[1:])

    def __len__(self) -> int:
        return len(self._starts)

    def text(self, row: int) -> str:
        return self._decode(self._data[self._starts[row] : self._ends[row]])

    def texts(self) -> list[str]:
        texts, groups = self.distinct()
        return np.array(texts, object)[groups].tolist()

    def distinct(self) -> tuple[list[str], Ints]:
        """The text of each distinct cell, and which of them each row has."""
        groups, firsts = group_alike(self._data, self._starts, self._ends, LONGEST_RECORD, False)
        edges = zip(self._starts[firsts].tolist(), self._ends[firsts].tolist(), strict=True)
        cells = [self._data[start:end] for start, end in edges]
        if cells and _PLAIN.fullmatch(b"".join(cells)):
            return b" ".join(cells).decode().split(" "), groups
        return list(map(self._decode, cells)), groups

    def take(self, rows: Ints | Flags | slice) -> "Cells":
        return Cells(self._data, self._starts[rows], self._ends[rows], self._encoding)

    def keep(self, kept: Ints | Flags | slice) -> "Cells":
        """As `take`. Of a run of rows, shapes that are known already need not be found again."""
        cells = self.take(kept)
        if "shapes" in vars(self) and isinstance(kept, slice):
            rows, cells.shapes = np.empty(len(cells), np.int64), []
            for shape in self.shapes:
                first, end = np.searchsorted(shape.rows, (kept.start, kept.stop)).tolist()
                own, rows = np.subtract(shape.rows[first:end], kept.start, out=rows[: end - first]), rows[end - first :]
                if len(own):
                    cells.shapes.append(shape._replace(rows=own, starts=shape.starts[first:end]))
        return cells

    @cached_property
    def shapes(self) -> list[Shape]:
        """Every row is in one. The same text may recur, since rows are taken in blocks that fit the cache."""
        found, buffer = [], np.frombuffer(self._data, np.uint8)
        # Two large arrays get large pages from the system, as many small ones would not.
        all_rows, all_starts = np.arange(len(self)), np.empty(len(self), np.int64)
        for first in range(0, len(self), _ROWS_AT_ONCE):
            block = slice(first, first + _ROWS_AT_ONCE)
            starts, ends = self._starts[block], self._ends[block]
            groups, firsts = group_alike(self._data, starts, ends, _LONGEST_SHAPE, True)
            rows, edges = all_rows[block], np.zeros(len(firsts) + 1, np.int64)
            if len(firsts) > 1:
                sort_by_group(groups, first, edges, rows)
                starts = self._starts.take(rows, out=all_starts[block], mode="clip")
            edges[len(firsts) - 1] = len(rows)
            for example, (start, end) in zip(
                (first + firsts).tolist(), pairwise([0, *edges[:-1].tolist()]), strict=True
            ):
                cell = self._data[self._starts[example] : self._ends[example]]
                cell = cell.translate(_ZEROED_BYTES) if len(cell) <= _LONGEST_SHAPE else b"?"
                found.append(Shape(self._decode(cell), rows[start:end], buffer, starts[start:end], _offsets(cell)))
        return found

    def _decode(self, cell: bytes) -> str:
        # Bytes that do not fit the encoding do no harm in a column that is not used, and are refused in one that is.
        return unquoted(cell.decode(self._encoding, "surrogateescape"))
