"""The state folder: a lock, and a sub-folder of snapshots for each pipeline."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import filelock

from tailcast.state_store.codec import Snapshot, decode, encode
from tailcast.state_store.durable import sync_folder, write_atomically


class FolderInUseError(Exception):
    """Another process holds the folder's lock."""


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder. The system frees the lock however the process ends, so none is ever stale."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise FolderInUseError(str(folder)) from None
    try:
        yield
    finally:
        lock.release()


def pipeline_folder(state: Path, name: str) -> Path:
    """Escaped, so that no name can leave the state folder or meet its lock."""
    folder = state / quote(name, safe="").replace(".", "%2E")
    if not folder.is_dir():
        folder.mkdir()
        sync_folder(state)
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
        """Write a new snapshot, then remove all others but `keep`, the last one known to be sound."""
        older = self.newest_first()
        sequence = int(older[0].stem.rpartition("-")[2]) + 1 if older else 1
        path = self.folder / f"{self._partition}-{sequence:012d}.snapshot"
        write_atomically(path, encode(snapshot))
        for other in older:
            if other != keep:
                other.unlink(missing_ok=True)
        return path


def load(path: Path) -> Snapshot:
    return decode(path.read_bytes())
