"""Lines, held as places in one buffer."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import overload

import numpy as np

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.decoding.parsing.cells import as_run
from tailcast.streamer.decoding.parsing.scanning import count_before, places_of

_LF, _CR = 10, 13
# Spreadsheets write an empty row as its separators. Old programs end a file with Ctrl-Z.
_BLANK = b' \t\r,;|"\x1a'
_RULES = (b"----", b"====", b"____", b"|---", b"|:--")
_MAY_BE_BLANK = np.isin(np.arange(256), list(_BLANK + b"\n-=+:_"))
_OPENS_A_CELL = re.compile(rb'(?:^|[,;\t|]) ?"(?:[^"]|"")*$')
_CLOSES_A_CELL = re.compile(rb'(?:[^"]|"")*"(?:[,;\t|]|$)')
_STARTS_A_ROW = re.compile(rb'"?\d+[-./,;\t]\d|.*?[,;\t|]"?\d{1,4}[-./]\d\d?[-./]\d')
_MOST_LINES_IN_A_CELL = 50


def line_end(data: bytes) -> bytes:
    """The usual one. Where that is not CR alone, a lone CR is a stray byte within its line."""
    head = data[: 2**16]
    feeds = head.count(b"\n")
    if len(re.findall(rb"\r[^\r\n]", head)) > feeds:
        return b"\r"
    return b"\r\n" if 2 * head.count(b"\r\n") > feeds else b"\n"


def _is_blank(line: bytes) -> bool:
    return not line.strip(_BLANK) or (not line.strip(b"-=+:|_ \t") and any(rule in line for rule in _RULES))


@dataclass(frozen=True)
class Lines(Sequence[bytes]):
    """A sequence of lines, stored as offsets into one buffer, each with its line number."""

    data: bytes
    starts: Ints
    ends: Ints
    numbers: Ints
    _held: dict[bytes, bool] = field(default_factory=dict)  # shared by all that have this buffer

    @classmethod
    def split(cls, data: bytes, newline: bytes = b"\n", first_number: int = 1) -> "Lines":
        buffer, breaks = np.frombuffer(data, np.uint8), places_of(_LF, data)
        if newline == b"\r":
            returns = places_of(_CR, data)
            breaks = np.union1d(breaks, returns[~np.isin(returns + 1, breaks)])
        count = len(breaks) + (len(data) > (int(breaks[-1]) + 1 if len(breaks) else 0))
        starts, ends = np.empty(count, np.int64), np.empty(count, np.int64)
        starts[:1], ends[-1:] = 0, len(data)
        ends[: len(breaks)] = breaks
        np.add(ends[:-1], 1, out=starts[1:])
        for _ in range(2 * (b"\r" in data)):  # Python's csv module on Windows is known for CR CR LF.
            ends -= (buffer.take(ends - 1) == _CR) & (ends > starts)
        return cls(data, starts, ends, np.arange(first_number, first_number + count))

    @classmethod
    def of(cls, lines: Sequence[bytes | None]) -> "Lines":
        if isinstance(lines, Lines):
            return lines
        sizes = np.array([len(line or b"") for line in lines], np.int64)
        ends = np.cumsum(sizes + 1) - 1
        return cls(
            b"\n".join([*(line or b"" for line in lines), b""]), ends - sizes, ends, np.arange(1, len(lines) + 1)
        )

    def __len__(self) -> int:
        return len(self.starts)

    @overload
    def __getitem__(self, index: int) -> bytes: ...
    @overload
    def __getitem__(self, index: slice) -> "Lines": ...
    def __getitem__(self, index: int | slice) -> "bytes | Lines":
        return self.take(index) if isinstance(index, slice) else self.data[self.starts[index] : self.ends[index]]

    def __iter__(self) -> Iterator[bytes]:
        return (self.data[start:end] for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True))

    def take(self, rows: Ints | Flags | slice) -> "Lines":
        return Lines(self.data, self.starts[rows], self.ends[rows], self.numbers[rows], self._held)

    @cached_property
    def sizes(self) -> Ints:
        return self.ends - self.starts

    def may_hold(self, byte: bytes) -> bool:
        if byte not in self._held:
            self._held[byte] = byte in self.data
        return self._held[byte]

    def starting_with(self, prefix: bytes) -> Ints:
        if not self.may_hold(prefix[:1]):
            return np.empty(0, np.int64)
        rows = np.flatnonzero(self.sizes >= len(prefix))
        for place, byte in enumerate(prefix):
            rows = rows[np.frombuffer(self.data, np.uint8)[self.starts[rows] + place] == byte]
        return rows

    def not_blank(self, one_column: bool = False) -> "Lines":
        """In a file of one column, a pair of quotes is a missing value."""
        buffer = np.frombuffer(self.data or b"\n", np.uint8)
        rows = np.flatnonzero(_MAY_BE_BLANK.take(buffer.take(self.starts, mode="clip")))
        for place in range(1, 4):
            at = self.starts[rows] + place
            rows = rows[_MAY_BE_BLANK[buffer.take(at, mode="clip")] | (at >= self.ends[rows])]
        kept = np.ones(len(self), bool)
        kept[rows] = [not _is_blank(line) or (one_column and line == b'""') for line in self.take(rows)]
        return self.take(as_run(kept))

    def with_quoted_breaks_joined(self) -> "Lines":
        """A quoted cell may span lines, but not swallow a row of data: a stray quote must cost one line, no more."""
        if not self.may_hold(b'"'):
            return self
        quotes = places_of(ord('"'), self.data)
        odd = np.flatnonzero(np.diff(count_before(quotes, np.append(self.starts, len(self.data)))) % 2).tolist()
        ends, kept = self.ends.copy(), np.ones(len(self), bool)
        for first, last in pairwise(odd):
            if last - first > _MOST_LINES_IN_A_CELL or self.ends[last] - self.starts[first] > 2**14:
                continue
            if not _OPENS_A_CELL.search(self[first]) or not _CLOSES_A_CELL.match(self[last]) or not kept[first]:
                continue
            if not any(_STARTS_A_ROW.match(line) for line in self[first + 1 : last + 1]):
                ends[first], kept[first + 1 : last + 1] = ends[last], False
        return Lines(self.data, self.starts, ends, self.numbers, self._held).take(as_run(kept))
