"""The file that carries a board over a restart: its changes, appended as they happen.

It is a cache. Nothing is synced, a damaged end is dropped, and a disk that fails costs only the file.
Each entry is its length, its CRC-32C and a MessagePack array.
"""

import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import msgspec
import structlog
from crc32c import crc32c

log = structlog.get_logger()

_HEADER = struct.Struct("<II")
_LEAST_REWRITTEN = 4 << 20
_GROWTH = 3


class _Entry(msgspec.Struct, array_like=True, tag=True, frozen=True):
    pass


class Named(_Entry, frozen=True):
    """Series that take the next slots."""

    names: list[str]


class Stepped(_Entry, frozen=True):
    """New rows for one model's rings."""

    key: str
    slots: bytes
    rows: bytes


class Updated(_Entry, frozen=True):
    """Forecasts that news has changed between steps, as rows of one model's rings."""

    key: str
    slots: bytes
    rows: bytes


class Cleared(_Entry, frozen=True):
    """Series whose rows in one model's rings are dropped."""

    key: str
    slots: bytes


class Rejected(_Entry, frozen=True):
    """Dead letters, each with the time at which it was committed."""

    letters: list[tuple[float, bytes]]


class Heard(_Entry, frozen=True):
    """When an observation was last accepted."""

    time: float


Entry = Named | Stepped | Updated | Cleared | Rejected | Heard
_DECODER = msgspec.msgpack.Decoder(Entry)


class LogFile:
    """Appends entries, and rewrites the file when it has grown too long."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._size = 0  # of the entries that are sound
        self._failed = False

    def read(self) -> Iterator[Entry]:
        with suppress(OSError, msgspec.DecodeError), self._path.open("rb") as file:
            end = self._path.stat().st_size
            while len(header := file.read(_HEADER.size)) == _HEADER.size:
                size, checksum = _HEADER.unpack(header)
                if size > end - file.tell() or crc32c(body := file.read(size)) != checksum:
                    return
                yield _DECODER.decode(body)
                self._size = file.tell()

    def append(self, entries: Iterable[Entry], everything: Callable[[], Iterable[Entry]], full_size: int) -> None:
        """`everything` gives the whole board, in at most about `full_size` bytes, for when the file starts anew."""
        if self._failed:
            return
        try:
            if self._size > max(_GROWTH * full_size, _LEAST_REWRITTEN) or not self._extend(entries):
                self._rewrite(everything())
        except OSError as error:
            # Its room may be what the snapshots need.
            for path in (self._path, self._path.with_suffix(".partial")):
                with suppress(OSError):
                    path.unlink()
            self._failed = True
            log.warning(
                "cannot keep the dashboard's history on disk; it will be short after a restart",
                file=str(self._path),
                reason=error.strerror,
            )

    def _extend(self, entries: Iterable[Entry]) -> bool:
        with self._path.open("ab") as file:
            if file.tell() != self._size:  # Its end is damaged, or someone has removed it.
                return False
            self._size = _write(file, entries)
        return True

    def _rewrite(self, entries: Iterable[Entry]) -> None:
        partial = self._path.with_suffix(".partial")
        with partial.open("wb") as file:
            self._size = _write(file, entries)
        partial.replace(self._path)


def _write(file: BinaryIO, entries: Iterable[Entry]) -> int:
    for entry in entries:
        body = msgspec.msgpack.encode(entry)
        file.writelines((_HEADER.pack(len(body), crc32c(body)), body))
    return file.tell()
