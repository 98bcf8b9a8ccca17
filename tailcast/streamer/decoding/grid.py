"""Delimited lines, cut into cells."""

import copy
import csv
import re

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Ints, lean_kernel
from tailcast.streamer.core.limits import LONGEST_RECORD
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.decoding.parsing.cells import Cells, unquoted
from tailcast.streamer.decoding.parsing.scanning import Places, count_before, places_of

Widths = NDArray[np.int32]

ONE_COLUMN, GAPS, SPACES = "", "  ", " "
"""Separators beside the usual ones: none at all, two spaces or more, and any spaces."""

_ALIGNED = {GAPS: re.compile(rb"[ \t]{2,}|\t"), SPACES: re.compile(rb"[ \t]+")}
_QUOTED = re.compile(r'(?:(?<=[,;\t|])|^) *"(?:[^"]|"")*+"')


def split_line(line: bytes, separator: str, encoding: str) -> list[str]:
    """One line, as `Grid` would cut it."""
    if separator in _ALIGNED:
        line, separator = _ALIGNED[separator].sub(b"\t", line.strip()), "\t"
    text = line.decode(encoding, "surrogateescape")
    if separator and '"' in text:
        try:
            one_line = re.sub(r"[\r\n]+", " ", text)
            return [unquoted(cell) for cell in next(csv.reader([one_line], delimiter=separator, skipinitialspace=True))]
        except csv.Error:
            pass
    return [unquoted(cell) for cell in (text.split(separator) if separator else [text])]


class Grid:
    """Finds the cells of delimited lines without copying them, and gives them by row or by column."""

    def __init__(self, lines: Lines, separator: str, encoding: str) -> None:
        self.lines, self.separator, self.encoding = lines, separator, encoding
        if separator in _ALIGNED:
            lines, separator = Lines.of([_ALIGNED[separator].sub(b"\t", line.strip()) for line in lines]), "\t"
        self._text = lines
        self.too_long: Flags = lines.sizes > LONGEST_RECORD
        self.unpaired: Flags = np.zeros(len(lines), bool)
        self._marks = places_of(ord(separator), lines.data) if separator else np.empty(0, np.uint32)
        if lines.may_hold(b'"') and len(lines):
            self._hide_quoted_marks(separator)
        self._first, self.widths = np.empty(len(lines), np.uint32), np.empty(len(lines), np.int32)
        _share_out(self._marks, lines.starts, lines.ends, self._first, self.widths)
        self._widest = self.widths.max(initial=0)
        self._columns: dict[int, Cells] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> list[str]:
        return [""] if self.too_long[index] else split_line(self.lines[index], self.separator, self.encoding)

    def column(self, index: int) -> Cells:
        """Empty where a line is too short to have it."""
        if index not in self._columns:
            starts = self._edges(index - 1, 1) if index else self._text.starts
            ends = self._edges(index, 0) if index + 1 < self._widest else self._text.ends
            self._columns[index] = Cells(self._text.data, starts, ends, self.encoding)
        return self._columns[index]

    def keep(self, kept: Ints | Flags | slice) -> "Grid":
        grid = copy.copy(self)
        grid.lines = self.lines.take(kept)
        grid._text = grid.lines if self._text is self.lines else self._text.take(kept)
        grid._first, grid.widths = self._first[kept], self.widths[kept]
        grid.too_long, grid.unpaired = self.too_long[kept], self.unpaired[kept]
        grid._columns = {index: cells.keep(kept) for index, cells in self._columns.items()}
        return grid

    def _edges(self, mark: int, past: int) -> Ints:
        edges = np.empty(len(self), np.int64)
        _at_mark(self._marks, self._first, self.widths, self._text.ends, mark, past, edges)
        return edges

    def _hide_quoted_marks(self, separator: str) -> None:
        """A separator is inside a cell if an odd number of quotes precede it on its line."""
        lines, quotes = self._text, places_of(ord('"'), self._text.data)
        earlier = count_before(quotes, lines.starts)
        counts = count_before(quotes, lines.ends) - earlier
        line = np.maximum(count_before(lines.starts.astype(np.uint32), self._marks + np.int64(1)) - 1, 0)
        inside = (count_before(quotes, self._marks.astype(np.int64)) - earlier[line]) % 2 == 1
        # An odd quote either opens a cell that never ends or, as in 5" pipe, is only text.
        for row in np.flatnonzero((counts % 2 == 1) & ~self.too_long).tolist():
            rest = _QUOTED.sub("", lines[row].decode("latin-1"))
            self.unpaired[row] = re.search(r'(?:^|[,;\t|]) *"', rest) is not None
            if not self.unpaired[row]:
                own = slice(*np.searchsorted(self._marks, np.array([lines.starts[row], lines.ends[row]], np.uint32)))
                masked = _QUOTED.sub(lambda match: "x" * len(match[0]), lines[row].decode("latin-1"))
                inside[own] = [masked[at] == "x" for at in (self._marks[own] - lines.starts[row]).tolist()]
        self._marks = self._marks[~inside]


@lean_kernel
def _share_out(marks: Places, starts: Ints, ends: Ints, first: Places, widths: Widths) -> None:
    """Which is each line's first separator, and how many cells it has."""
    passed = 0
    for i in range(len(starts)):
        while passed < len(marks) and marks[np.uint64(passed)] < starts[i]:
            passed += 1
        first[i] = passed
        while passed < len(marks) and marks[np.uint64(passed)] < ends[i]:
            passed += 1
        widths[i] = passed - first[i] + 1


@lean_kernel
def _at_mark(marks: Places, first: Places, widths: Widths, ends: Ints, mark: int, past: int, edges: Ints) -> None:
    """Where each line has this one of its separators, or else its end."""
    for i in range(len(edges)):
        edges[i] = np.int64(marks[np.uint64(first[i] + mark)]) + past if mark + 1 < widths[i] else ends[i]
