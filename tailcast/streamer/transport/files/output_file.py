"""An append-only file that can take the same lines twice and hold them once."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from tailcast.state_store.durable import sync_folder
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.transport.files.line_reading import fingerprint

_RECORD_START = b'{"schema"'
_BLOCK = 1 << 20


class Extent(NamedTuple):
    """Where the next lines belong, and a fingerprint of what comes before them."""

    size: int = 0
    fingerprint: int | None = 0


class OutputFile:
    """A file that is only appended to, and that gets each line once even after a crash."""

    def __init__(self, path: Path, link: Path) -> None:
        """While lines are being appended, `link` is a second name for the file. After a crash it shows
        how many of them arrived, even if the user has since moved the file or deleted it."""
        self._path = path
        self._link = link

    def create(self) -> None:
        if not self._path.exists():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            self._path.touch()
            sync_folder(self._path.parent)

    def locate(self, extent: Extent, lines: bytes) -> Extent:
        """Where `lines` belong: at `extent`, or at the end of another file that has taken this one's place."""
        if _arrived(self._path, extent, b"") is None:
            self._drop_unfinished_line()
            extent = self._mark_at(self._path.stat().st_size) if self._path.exists() else Extent()
        if _arrived(self._path, extent, lines) is None:
            self._drop_unfinished_line()
            if _arrived(self._path, extent, lines) is None:
                raise UsageError(
                    f"{self._path} already holds other lines than those that this pipeline gives, and nothing "
                    "is overwritten. Move it away, or choose another `output`"
                )
        return extent

    def append(self, extent: Extent, lines: bytes) -> Extent:
        """Add what is not there yet. A line that a crash cut short is finished, never taken back."""
        if not lines:
            return extent
        self.create()
        self.release()
        with suppress(OSError):  # There are no links from one file system to another.
            os.link(self._path.resolve(), self._link)
        try:
            with self._path.open("ab+") as file:
                file.write(lines[max(file.tell() - extent.size, 0) :])
                file.flush()
                os.fsync(file.fileno())
                return Extent(extent.size + len(lines), fingerprint(file, extent.size + len(lines)))
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._path)) from None

    def release(self) -> None:
        self._link.unlink(missing_ok=True)

    def still_owed(self, extent: Extent, lines: bytes) -> tuple[Extent, bytes]:
        """Of lines that were being appended at a crash: those that a moved file did not take with it."""
        here, moved = _arrived(self._path, extent, lines), _arrived(self._link, extent, lines)
        if moved is None or (here is not None and here >= moved):
            return extent, lines
        return Extent(), lines[lines.rfind(b"\n", 0, moved) + 1 :]

    def _mark_at(self, size: int) -> Extent:
        with self._path.open("rb") as file:
            return Extent(size, fingerprint(file, size))

    def _drop_unfinished_line(self) -> None:
        """Only one that looks like ours, or like the zeros that a power cut leaves."""
        with suppress(FileNotFoundError), self._path.open("rb+") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _BLOCK, 0))
            unfinished = file.read().rpartition(b"\n")[2]
            if unfinished and _RECORD_START.startswith(unfinished.rstrip(b"\0")[: len(_RECORD_START)]):
                file.truncate(size - len(unfinished))


def _arrived(path: Path, extent: Extent, lines: bytes) -> int | None:
    """How many bytes of `lines` the file holds from `extent` on, or None if it holds something else."""
    try:
        with path.open("rb") as file:
            if fingerprint(file, extent.size) != extent.fingerprint:
                return None
            found = file.read(len(lines))
    except FileNotFoundError:
        return None if extent.size else 0
    return len(found) if lines.startswith(found) else None
