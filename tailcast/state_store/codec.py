"""The bytes of a snapshot: a signature, a format version, a SHA-256 checksum, then a safetensors body.

The body's metadata holds the manifest, as JSON. Nothing is pickled, so opening one runs no code.
"""

import hashlib
import json
import mmap
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT_VERSION = 1
LARGE_BYTES = 2**29
"""A state of this size is never held twice."""
_SIGNATURE = b"TAILCAST"
_HEADER = struct.Struct("<8sI32s")
_BODY_HEADER_SIZE = struct.Struct("<Q")


class DamagedError(Exception):
    """The bytes are not those that were written."""


class NewerFormatError(Exception):
    """The bytes are sound, and were written by a later release."""


@dataclass(frozen=True)
class Snapshot:
    """Named arrays, with a manifest that says what they are."""

    manifest: Mapping[str, Any]
    arrays: Mapping[str, NDArray[Any]]


def encode(snapshot: Snapshot) -> list[bytes | memoryview]:
    """In parts, most of them the arrays' own memory.

    `safetensors.save` would copy a large state twice, and stop every other thread while it did.
    """
    index: dict[str, Any] = {"__metadata__": {"manifest": json.dumps(snapshot.manifest)}}
    data: list[bytes | memoryview] = []
    end = 0
    # The widest items first, so that every array is aligned.
    for name, array in sorted(snapshot.arrays.items(), key=lambda item: -item[1].itemsize):
        kind = "BOOL" if array.dtype == np.bool_ else f"{array.dtype.kind.upper()}{8 * array.itemsize}"
        index[name] = {"dtype": kind, "shape": array.shape, "data_offsets": (end, end := end + array.nbytes)}
        data.append(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).reshape(-1).view(np.uint8).data)
    text = json.dumps(index, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    body = [_BODY_HEADER_SIZE.pack(len(text)) + text, *data]
    return [_HEADER.pack(_SIGNATURE, FORMAT_VERSION, _checksum(FORMAT_VERSION, body)), *body]


def decode(data: bytes | mmap.mmap) -> Snapshot:
    """The arrays are read-only views of `data`, since a state may be a large part of memory."""
    if len(data) < _HEADER.size or data[: len(_SIGNATURE)] != _SIGNATURE:
        raise DamagedError("it does not start as a snapshot does")
    _, version, checksum = _HEADER.unpack_from(data)
    body = memoryview(data)[_HEADER.size :]
    if checksum != _checksum(version, [body]):
        raise DamagedError("its checksum does not match, so it was cut short or altered")
    if version > FORMAT_VERSION:
        raise NewerFormatError(f"it has format {version}, and this release reads up to {FORMAT_VERSION}")
    start = _BODY_HEADER_SIZE.size + _BODY_HEADER_SIZE.unpack_from(body)[0]
    index = json.loads(bytes(body[_BODY_HEADER_SIZE.size : start]))
    manifest = json.loads(index.pop("__metadata__")["manifest"])
    return Snapshot(manifest, {name: _array(body[start:], **entry) for name, entry in index.items()})


def release_pages(array: NDArray[Any]) -> None:
    """If it was decoded from a mapped file, give back the memory of all that has been read of that file."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    if isinstance(owner, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        owner.madvise(mmap.MADV_DONTNEED)


def _array(data: memoryview, dtype: str, shape: list[int], data_offsets: list[int]) -> NDArray[Any]:
    kind = "?" if dtype == "BOOL" else f"<{dtype[0].lower()}{int(dtype[1:]) // 8}"
    return np.frombuffer(data[slice(*data_offsets)], kind).reshape(shape)


def _checksum(version: int, body: Iterable[bytes | memoryview]) -> bytes:
    # The version is covered too, so that a flipped bit in it is not taken for a later release.
    digest = hashlib.sha256(version.to_bytes(4, "little"))
    for part in body:
        digest.update(part)
    return digest.digest()
