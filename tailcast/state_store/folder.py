"""The state folder: a lock, and a sub-folder of snapshots for each pipeline."""

import errno
import mmap
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import quote

import filelock

from tailcast.state_store.codec import LARGE_BYTES, Snapshot, decode, encode
from tailcast.state_store.durable import make_folder, write_atomically


class FolderInUseError(Exception):
    """Another process holds the folder's lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock however the process ends, so none is ever stale."""
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(folder / ".lock").acquire(blocking=False))
        except filelock.Timeout:
            raise FolderInUseError(str(folder)) from None
        except OSError as error:
            # A full or read-only disk is no reason not to start: its snapshots can still be read.
            if error.errno not in (errno.EROFS, errno.ENOSPC, errno.EDQUOT):
                raise
        if os.name == "posix" and folder.is_dir():
            stack.enter_context(_flocked(folder))
        yield


@contextmanager
def _flocked(folder: Path) -> Iterator[None]:
    """Unlike the lock file, which network disks need, this takes no write, and outlasts a careless `rm`."""
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderInUseError(str(folder)) from None
        except OSError:  # The file system locks only what is open for writing.
            pass
        yield
    finally:
        os.close(descriptor)


def pipeline_folder(state: Path, name: str, create: bool = True) -> Path:
    """Escaped, so that no name can leave the state folder or meet its lock."""
    folder = state / quote(name, safe="").replace(".", "%2E")
    if create:
        with suppress(OSError):  # Each write tries again, and reports it.
            make_folder(folder)
    return folder


class SnapshotFiles:
    """The snapshots of one partition, `<partition>-<sequence>.snapshot`. Two are kept."""

    def __init__(self, folder: Path, partition: int) -> None:
        self.folder = folder
        self._partition = partition

    def newest_first(self) -> list[Path]:
        paths = self.folder.glob(f"{self._partition}-{'[0-9]' * 12}.snapshot")
        return sorted(paths, reverse=True)

    def save(self, snapshot: Snapshot, keep: Path | None) -> Path:
        return self.write(encode(snapshot), keep)

    def write(self, parts: Sequence[bytes | memoryview], keep: Path | None) -> Path:
        """Write a new snapshot, then remove all others but `keep`, the last one known to be sound."""
        older = self.newest_first()
        sequence = int(older[0].stem.rpartition("-")[2]) + 1 if older else 1
        path = self.folder / f"{self._partition}-{sequence:012d}.snapshot"
        write_atomically(path, parts)
        for other in older:
            if other != keep:
                other.unlink(missing_ok=True)
        return path


def load(path: Path) -> Snapshot:
    return decode(read(path))


def read(path: Path) -> bytes | mmap.mmap:
    if path.stat().st_size < LARGE_BYTES:
        return path.read_bytes()
    with path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
