"""A file's bytes: from disk or standard input, out of gzip or zip, and within the limits."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.limits import FREELY_UNPACKED, LARGEST_FILE, MOST_EXPANSION

STANDARD_INPUT = Path("-")
ZIP, PARQUET, OLD_EXCEL = b"PK\3\4", b"PAR1", b"\xd0\xcf\x11\xe0"
_STREAMS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda packed: gzip.GzipFile(fileobj=packed),
    **{b"BZh%d1AY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ": lzma.LZMAFile,
}
BINARY_STARTS = (ZIP, PARQUET, OLD_EXCEL, *_STREAMS)
BINARY_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".gz", ".bz2", ".xz", ".zip")
_BLOCK = 2**22


def read_bytes(path: Path) -> bytes:
    try:
        if path == STANDARD_INPUT:
            if sys.stdin is None or sys.stdin.isatty():
                raise UsageError("standard input is a terminal; pipe a file into the command, or name one")
            return _read_stream(sys.stdin.buffer, "standard input")
        if path.is_file():
            check_size(str(path), path.stat().st_size, None)
            return path.read_bytes()
        with path.open("rb") as pipe:
            return _read_stream(pipe, str(path))
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None


def unpack(name: str, data: bytes) -> tuple[str, bytes]:
    """The name and the content of what is inside. A workbook, though it is a zip, stays as it is."""
    with damage_reported(name):
        for start, opener in _STREAMS.items():
            if data.startswith(start):
                inner = Path(name).stem if Path(name).suffix.lower() in BINARY_SUFFIXES else name
                return inner, _inflate(name, opener, data)
        if not data.startswith(ZIP):
            return name, data
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = [m for m in archive.namelist() if not m.endswith("/") and not m.startswith("__MACOSX/")]
        if "[Content_Types].xml" in members or "mimetype" in members:
            return name, data
        if len(members) != 1:
            raise UsageError(f"{name} holds {len(members)} files; unpack it, and name the one to read")
        check_size(name, size := archive.getinfo(members[0]).file_size, len(data))
        return Path(members[0]).name, archive.open(members[0]).read(size)


def blocks(name: str, stream: IO[bytes] | io.BufferedIOBase, packed: int | None, before: int = 0) -> Iterator[bytes]:
    while block := stream.read(_BLOCK):
        before += len(block)
        check_size(name, before, packed)
        yield block


@contextmanager
def damage_reported(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise UsageError(f"{name} is damaged, cut short or encrypted ({error}); export it again") from None


def _read_stream(stream: IO[bytes], name: str) -> bytes:
    kept = io.BytesIO()
    kept.writelines(blocks(name, stream, None))
    return kept.getvalue()


def _inflate(name: str, opener: Callable[[IO[bytes]], io.BufferedIOBase], data: bytes) -> bytes:
    """A large file is measured before it is kept, so that refusing one takes little memory."""
    packed, size = io.BytesIO(data), 0
    stream = opener(packed)
    while block := stream.read(_BLOCK):
        if not size and len(block) < _BLOCK:
            return block
        size += len(block)
        check_size(name, size, packed.tell())
    return opener(io.BytesIO(data)).read(size)


def check_size(name: str, size: int, packed: int | None) -> None:
    if size > LARGEST_FILE:
        raise UsageError(
            f"{name} is over the limit of {LARGEST_FILE // 2**30} GiB{' when unpacked' * bool(packed)}; "
            "split it, or name it as a config's input, which is read piece by piece"
        )
    if packed and size > max(FREELY_UNPACKED, MOST_EXPANSION * packed):
        raise UsageError(
            f"{name} unpacks to over the limit of {MOST_EXPANSION} times its size; if it is sound, unpack it first"
        )
