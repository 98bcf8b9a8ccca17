"""Whole lines from a place in an open file, in bounded memory."""

import zlib
from typing import BinaryIO, NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.limits import LONGEST_RECORD
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.sniffing.layout.encodings import Encoding
from tailcast.streamer.transport.interfaces import BATCH_RECORDS

_FINGERPRINT_BYTES = 1024
_BLOCK = 2**18


class Read(NamedTuple):
    """The complete lines that one read of a file returned."""

    lines: Lines
    edges: Ints  # the byte at which each line starts, and that after the last
    size: int | None = None  # the true size of a lone line that was too long to hold


def fingerprint(file: BinaryIO, offset: int, most: int = _FINGERPRINT_BYTES) -> int | None:
    """A checksum of the bytes just before `offset`, or None if the file is shorter. Leaves the file there."""
    size = min(offset, most)
    file.seek(offset - size)
    data = file.read(size)
    return zlib.crc32(data) if len(data) == size else None


def read_lines(
    file: BinaryIO, start: int, limit: int, number: int, encoding: Encoding, newline: bytes, unfinished: bool
) -> Read | None:
    """Up to a batch of them, the first having `number`. With `unfinished`, the last may lack its end."""
    file.seek(start)
    data, reached, ends = b"", start, np.empty(0, np.int64)
    while not len(ends) and (block := file.read(min(_BLOCK, limit - reached))):
        ends = reached + _line_ends(block, encoding, newline)[:BATCH_RECORDS]
        if len(data) <= LONGEST_RECORD * encoding.unit:
            data += block
        reached += len(block)
    if not len(ends):
        if not unfinished or not data:
            return None
        ends = np.array([reached])
    if ends[-1] - start > len(data):
        held = Lines.of([encoding.narrowed(data)])
        return Read(
            Lines(held.data, held.starts, held.ends, np.array([number])),
            np.array([start, ends[0]]),
            int(ends[0]) - start,
        )
    text = encoding.narrowed(data[encoding.mark * (start == 0) : ends[-1] - start])
    return Read(Lines.split(text or b"\n", newline, number), np.append(start, ends))


def _line_ends(block: bytes, encoding: Encoding, newline: bytes) -> Ints:
    units = encoding.units(block)
    ends = units == 10
    if newline == b"\r":
        ends |= (units == 13) & ~np.append(ends[1:], False)
    return (np.flatnonzero(ends) + 1) * encoding.unit
