"""The loops over a file's bytes, compiled. Each takes many bytes at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Ints, inlined, kernel, lean_kernel

Bytes = NDArray[np.uint8]
Places = NDArray[np.uint32]

TOO_LARGE = -1
_LANES = 64
_EACH_BYTE = 0x0101010101010101
_MIXER = 0x2545F4914F6CDD1D
_QUICK_SIZE = 24


def count_of(byte: int, data: bytes) -> int:
    return _find(byte, np.frombuffer(data, np.uint8), np.empty(0, np.uint32))


def places_of(byte: int, data: bytes) -> Places:
    # Room that is never written to costs nothing, and saves a pass to count.
    buffer, places = np.frombuffer(data, np.uint8), np.empty(len(data) // 4, np.uint32)
    if (count := _find(byte, buffer, places)) > len(places):
        _find(byte, buffer, places := np.empty(count, np.uint32))
    return places[:count]


def count_before(places: Places, edges: Ints) -> Ints:
    """As `searchsorted`, for edges that are in order."""
    counts = np.empty(len(edges), np.int64)
    _merge(places, np.ascontiguousarray(edges), counts)
    return counts


def group_alike(data: bytes, starts: Ints, ends: Ints, longest: int, any_digit: bool) -> tuple[Ints, Ints]:
    """Each cell's group, and each group's first cell. Cells over `longest` are all alike, and so may digits be."""
    groups = np.empty(len(starts), np.int64)
    return groups, _group(np.frombuffer(data, np.uint8), starts, ends, longest, any_digit, groups)


def _load(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.load(builder.bitcast(builder.gep(start, [arguments[1]]), kind.as_pointer()), align=1)


@intrinsic  # type: ignore[untyped-decorator]
def _eight_bytes(_: Any, buffer: Any, at: Any) -> Any:
    """As one little-endian word."""
    return types.uint64(buffer, types.int64), lambda *call: _load(*call, ir.IntType(64))  # type: ignore[call-arg]


@intrinsic  # type: ignore[untyped-decorator]
def _matches(_: Any, buffer: Any, at: Any, byte: Any) -> Any:
    """A bit for each of the next 64 bytes, set where it is `byte`. numba would not vectorise this itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes, index = ir.VectorType(ir.IntType(8), _LANES), ir.IntType(32)
        one = builder.insert_element(lanes(None), arguments[2], index(0))
        wanted = builder.shuffle_vector(one, one, ir.VectorType(index, _LANES)(None))
        equal = builder.icmp_unsigned("==", _load(context, builder, signature, arguments, lanes), wanted)
        return builder.bitcast(equal, ir.IntType(_LANES))

    return types.uint64(buffer, types.int64, types.uint8), generate


@lean_kernel
def _find(byte: int, buffer: Bytes, places: Places) -> int:
    """Counts them all, and notes as many as there is room for."""
    found = 0
    for at in range(0, len(buffer), _LANES):
        hits = np.uint64(0)
        if at + _LANES <= len(buffer):
            hits = _matches(buffer, at, byte)
        else:
            for lane in range(len(buffer) - at):
                hits |= np.uint64(buffer[at + lane] == byte) << np.uint64(lane)
        while hits:
            if found < len(places):
                places[np.uint64(found)] = at + np.int64(trailing_zeros(hits))
            found += 1
            hits &= hits - np.uint64(1)
    return found


@lean_kernel
def _merge(places: Places, edges: Ints, counts: Ints) -> None:
    passed = 0
    for i in range(len(edges)):
        while passed < len(places) and places[np.uint64(passed)] < edges[i]:
            passed += 1
        counts[i] = passed


@inlined
def _word(buffer: Bytes, at: int, left: int, any_digit: bool) -> np.uint64:
    """The `left` bytes from `at` on, or eight of them."""
    word, each = np.uint64(0), np.uint64(_EACH_BYTE)
    if left <= 0:
        return word
    if at + 8 <= len(buffer):
        word = _eight_bytes(buffer, at) & (~np.uint64(0) >> np.uint64(64 - 8 * min(left, 8)))
    else:
        for place in range(left):
            word |= np.uint64(buffer[at + place]) << np.uint64(8 * place)
    # A digit's value is under 10, so adding 118 to it leaves its byte's top bit clear.
    value, low = word ^ (each * np.uint64(0x30)), each * np.uint64(0x7F)
    digits = ~(((value & low) + each * np.uint64(118)) | value | low) >> np.uint64(7)
    return word & ~(digits * np.uint64(0x0F * any_digit))


@inlined
def _mixed(key: np.uint64, word: np.uint64) -> np.uint64:
    return (key ^ (key >> np.uint64(32)) ^ word) * np.uint64(_MIXER)


@kernel
def _group(buffer: Bytes, starts: Ints, ends: Ints, longest: int, any_digit: bool, groups: Ints) -> Ints:
    """A hash table. It keeps each group's size and first three words, which are the whole of most cells."""
    bits, count, group = 1, 0, 0
    while 1 << bits < 2 * len(starts):
        bits += 1
    table, firsts = np.zeros(1 << bits, np.int32), np.empty(len(starts), np.int64)
    heads, before = np.empty((len(starts), 4), np.uint64), (~np.uint64(0), np.uint64(0), np.uint64(0), np.uint64(0))
    for i in range(len(starts)):
        start, size = starts[i], min(ends[i] - starts[i], longest + 1)
        left = size if size <= longest else 0
        head = (
            np.uint64(size),
            _word(buffer, start, left, any_digit),
            _word(buffer, start + 8, left - 8, any_digit),
            _word(buffer, start + 16, left - 16, any_digit),
        )
        if head != before or left > _QUICK_SIZE:
            key, before = _mixed(_mixed(_mixed(head[0], head[1]), head[2]), head[3]), head
            for at in range(_QUICK_SIZE, left, 8):
                key = _mixed(key, _word(buffer, start + at, left - at, any_digit))
            slot = np.int64(key >> np.uint64(64 - bits))
            while table[slot]:
                group = table[slot] - 1
                same = head == (heads[group, 0], heads[group, 1], heads[group, 2], heads[group, 3])
                for at in range(_QUICK_SIZE, left * same, 8):
                    own = _word(buffer, start + at, left - at, any_digit)
                    same &= own == _word(buffer, starts[firsts[group]] + at, left - at, any_digit)
                if same:
                    break
                slot = (slot + 1) & (len(table) - 1)
            if not table[slot]:
                group, firsts[count], table[slot], count = count, i, count + 1, count + 1
                heads[group, 0], heads[group, 1], heads[group, 2], heads[group, 3] = head
        groups[i] = group
    return firsts[:count]


@lean_kernel
def sort_by_group(groups: Ints, first_row: int, edges: Ints, rows: Ints) -> None:
    """`edges` come as zeros, one more than there are groups, and leave as each group's end among the `rows`."""
    for group in groups:
        edges[group + 1] += 1
    for group in range(1, len(edges)):
        edges[group] += edges[group - 1]
    for i in range(len(groups)):
        rows[edges[groups[i]]] = first_row + i
        edges[groups[i]] += 1


@lean_kernel
def add_up_digits(buffer: Bytes, starts: Ints, offsets: Ints, totals: Ints) -> None:
    """The whole number that the digits at these offsets make in each cell, or TOO_LARGE."""
    if len(offsets) == 2:  # As most parts of a time are.
        tens, ones = offsets[0], offsets[1]
        for i in range(len(starts)):
            totals[i] = 10 * (buffer[np.uint64(starts[i] + tens)] & 15) + (buffer[np.uint64(starts[i] + ones)] & 15)
        return
    done = 0
    for i in range(len(starts)):
        totals[i] = 0
    while done < len(offsets):
        # Up to eight digits that stand together are one word, and three multiplications add them up.
        offset, run = offsets[done], 1
        while run < 8 and done + run < len(offsets) and offsets[done + run] == offset + run:
            run += 1
        done, shift, scale = done + run, np.uint64(64 - 8 * run), 10**run
        most = (2**63 - 1) // scale
        for i in range(len(starts)):
            word = (_word(buffer, starts[i] + offset, run, False) << shift) & np.uint64(0x0F * _EACH_BYTE)
            word = (word * np.uint64(1 + (10 << 8)) >> np.uint64(8)) & np.uint64(0x00FF00FF00FF00FF)
            word = (word * np.uint64(1 + (100 << 16)) >> np.uint64(16)) & np.uint64(0x0000FFFF0000FFFF)
            word = word * np.uint64(1 + (10_000 << 32)) >> np.uint64(32)
            totals[i] = totals[i] * scale + np.int64(word) if 0 <= totals[i] < most else TOO_LARGE
