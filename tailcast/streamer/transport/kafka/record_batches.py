"""The records within a Kafka record batch (format 2), read and written a whole batch at a time in compiled code.

A record is its length and then: a byte of attributes, its timestamp and offset less the batch's own, its key and its
value, each after its length, and its headers after their count. Numbers are zigzag varints, and a length of -1 is null.
"""

from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints, inlined, lean_kernel
from tailcast.streamer.outputs.messages import Message

Bytes = NDArray[np.uint8]

_LONGEST_VARINT = 10
_SHORTEST_RECORD = 7
_MOST_OVERHEAD = 32
"""The bytes that a record needs beside its key and value, in Kafka's format or in MessagePack."""
_DAMAGED = -1

# MessagePack's type codes.
_ARRAY, _ARRAY_OF_FOUR, _NULL, _BINARY, _INTEGER = 0xDD, 0x94, 0xC0, 0xC6, 0xD3


class Record(msgspec.Struct, array_like=True, gc=False):
    """What tailcast needs of a consumed record."""

    key: bytes | None
    value: bytes | None
    offset: int
    timestamp: int


_RECORDS = msgspec.msgpack.Decoder(list[Record])


def read_records(body: bytes | memoryview, count: int, base_offset: int, base_timestamp: int) -> list[Record]:
    """`body` is the uncompressed batch after its header. Raises ValueError if it is not `count` records.

    A kernel cannot make Python objects. So it rewrites the records as MessagePack, from which msgspec makes them.
    """
    if 0 <= count * _SHORTEST_RECORD <= len(body):
        packed = np.empty(len(body) + _MOST_OVERHEAD * (count + 1), np.uint8)
        size = _repack(_as_array(body), count, base_offset, base_timestamp, packed)
        if size != _DAMAGED:
            return _RECORDS.decode(packed.data[:size])
    raise ValueError(f"the batch at offset {base_offset} does not hold the {count} records that its header names")


class Outgoing(NamedTuple):
    """Messages as the kernel takes them: all keys joined, and all values, with where each one starts."""

    keys: Bytes
    key_starts: Ints
    has_key: NDArray[np.bool_]
    values: Bytes
    value_starts: Ints

    @classmethod
    def of(cls, messages: Sequence[Message]) -> "Outgoing":
        keys = [b"" if message.key is None else message.key.encode() for message in messages]
        has_key = np.array([message.key is not None for message in messages], np.bool_)
        values = [message.value for message in messages]
        return cls(_as_array(b"".join(keys)), _starts(keys), has_key, _as_array(b"".join(values)), _starts(values))


def write_records(outgoing: Outgoing, first: int, offset: int, timestamp: int, room: int) -> tuple[int, memoryview]:
    """As many messages as fit in `room` bytes, from the `first` on: their number, and their bytes.

    `offset` is that of the first, and `timestamp` that of all, each less the batch's own.
    """
    needed = len(outgoing.keys) + len(outgoing.values) + _MOST_OVERHEAD * (len(outgoing.has_key) - first)
    written = np.empty(max(min(room, needed), 0), np.uint8)
    count, size = _write(outgoing, first, offset, timestamp, written)
    return count, written.data[:size]


def _as_array(data: bytes | memoryview) -> Bytes:
    """Always read-only, or a kernel would be compiled twice."""
    return np.frombuffer(memoryview(data).toreadonly(), np.uint8)


def _starts(parts: Sequence[bytes]) -> Ints:
    starts = np.zeros(len(parts) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, parts), np.int64, len(parts)), out=starts[1:])
    return starts


@lean_kernel
def _repack(body: Bytes, count: int, base_offset: int, base_timestamp: int, packed: Bytes) -> int:
    """Return the size of what was packed."""
    at = 0
    size = _pack_number(packed, 0, _ARRAY, count, 4)
    for _ in range(count):
        length, at = _read_varint(body, at, len(body))
        if at == _DAMAGED or not 0 < length <= len(body) - at:
            return _DAMAGED
        end = at + length
        timestamp, at = _read_varint(body, at + 1, end)
        offset, at = _read_varint(body, at, end)
        packed[size] = _ARRAY_OF_FOUR
        size += 1
        for _ in range(2):  # The key, and the value.
            length, at = _read_varint(body, at, end)
            if at == _DAMAGED or length >= end - at:
                return _DAMAGED
            if length < 0:
                size = _pack_number(packed, size, _NULL, 0, 0)
            else:
                size = _pack_number(packed, size, _BINARY, length, 4)
                size = _copy(body, at, at + length, packed, size)
                at += length
        size = _pack_number(packed, size, _INTEGER, base_offset + offset, 8)
        size = _pack_number(packed, size, _INTEGER, base_timestamp + timestamp, 8)
        at = end  # Past the headers.
    return size if at == len(body) else _DAMAGED


@lean_kernel
def _write(outgoing: Outgoing, first: int, offset: int, timestamp: int, written: Bytes) -> tuple[int, int]:
    size = 0
    count = 0
    for i in range(first, len(outgoing.has_key)):
        key_start, key_end = outgoing.key_starts[i], outgoing.key_starts[i + 1]
        value_start, value_end = outgoing.value_starts[i], outgoing.value_starts[i + 1]
        key_length = key_end - key_start if outgoing.has_key[i] else -1
        value_length = value_end - value_start
        length = 2 + key_end - key_start + value_length
        for number in (timestamp, offset + count, key_length, value_length):
            length += _varint_size(number)
        if size + _varint_size(length) + length > len(written):
            break
        for number in (length, 0, timestamp, offset + count, key_length):  # The 0 is the attributes.
            size = _write_varint(written, size, number)
        size = _copy(outgoing.keys, key_start, key_end, written, size)
        size = _write_varint(written, size, value_length)
        size = _copy(outgoing.values, value_start, value_end, written, size)
        size = _write_varint(written, size, 0)  # There are no headers.
        count += 1
    return count, size


@inlined
def _read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The number, and the place after it. Once that is _DAMAGED, it stays so."""
    bits = 0
    for i in range(min(end - at, _LONGEST_VARINT) if at != _DAMAGED else 0):
        bits |= (data[at + i] & 0x7F) << 7 * i
        if data[at + i] < 0x80:
            return ((bits >> 1) & 0x7FFF_FFFF_FFFF_FFFF) ^ -(bits & 1), at + i + 1
    return 0, _DAMAGED


@inlined
def _varint_size(number: int) -> int:
    bits = (number << 1) ^ (number >> 63)
    size = 1
    while bits >= 0x80:
        bits >>= 7
        size += 1
    return size


@inlined
def _write_varint(data: Bytes, at: int, number: int) -> int:
    bits = (number << 1) ^ (number >> 63)
    while bits >= 0x80:
        data[at] = bits & 0x7F | 0x80
        bits >>= 7
        at += 1
    data[at] = bits
    return at + 1


@inlined
def _pack_number(data: Bytes, at: int, code: int, number: int, width: int) -> int:
    data[at] = code
    for i in range(width):
        data[at + width - i] = number >> 8 * i & 0xFF
    return at + 1 + width


@inlined
def _copy(source: Bytes, start: int, end: int, target: Bytes, at: int) -> int:
    # Unsigned indexes need no test for a negative one, which lets the compiler copy many bytes at once.
    for i in range(end - start):
        target[np.uint64(at + i)] = source[np.uint64(start + i)]
    return at + end - start
