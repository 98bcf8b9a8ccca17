"""Writing a partition's snapshots behind the stream: to disk, then to the mirror. Either may fail, and the
stream goes on, since the input can still be replayed."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, wait
from pathlib import Path

import structlog

from tailcast.state_store.codec import Snapshot, encode
from tailcast.state_store.folder import SnapshotFiles
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.transport.interfaces import Mirror

log = structlog.get_logger()

MIRROR_SECONDS = 15.0


class SnapshotWriter:
    """Writes one partition's snapshots in the background, and keeps track of where the last one is."""

    def __init__(self, files: SnapshotFiles, mirror: Mirror | None) -> None:
        self._files, self._mirror = files, mirror
        self.keep: Path | None = None
        """The last snapshot known to be sound, which the next one must not remove."""
        self.news: deque[Path | None] = deque()
        """For the loop's thread: each snapshot written, and None for each failure."""
        self.disk_failure: str | None = None
        self._mirrored = False
        self._writing: Future[None] | None = None
        self._mirroring: Future[None] | None = None
        # A slow mirror skips to the newest snapshot, so that copies of the state do not pile up.
        self._next: tuple[Sequence[bytes | memoryview], list[int]] | None = None
        self._draining = self._closed = False
        self._lock = threading.Lock()

    @property
    def busy(self) -> bool:
        return any(work and not work.done() for work in (self._writing, self._mirroring))

    @property
    def busy_on_disk(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def lost(self) -> bool:
        """Whether the last snapshot is nowhere."""
        return self.disk_failure is not None and not self._mirrored

    def start(self, snapshot: Snapshot, rank: list[int]) -> None:
        self.wait_for_disk()
        self._mirrored = False
        self._writing = in_background(lambda: self._write(snapshot, rank), "snapshot")

    def wait_for_disk(self) -> None:
        if self._writing:
            self._writing.result()

    def finish(self, mirror_seconds: float = MIRROR_SECONDS) -> None:
        self.wait_for_disk()
        if self._mirroring and wait([self._mirroring], mirror_seconds).done:
            self._mirroring.result()

    def close(self) -> None:
        """No file is written after this, when another process may hold the folder."""
        self._closed = True
        wait([self._writing] if self._writing else [])
        if self._mirror:
            self._mirror.close()

    def _write(self, snapshot: Snapshot, rank: list[int]) -> None:
        parts = encode(snapshot)
        try:
            self.keep, self.disk_failure = self._files.write(parts, self.keep), None
            log.debug("saved a snapshot", snapshot=str(self.keep))
        except OSError as error:
            self.disk_failure = f"cannot write {error.filename}: {error.strerror}"
            log.error("no snapshot was written; free some space, or make it writable", reason=self.disk_failure)
        self.news.append(None if self.disk_failure else self.keep)
        with self._lock:
            if mirror := self._mirror:
                self._next = parts, rank
                if not self._draining:
                    self._draining, self._mirroring = True, in_background(lambda: self._drain(mirror), "mirror")

    def _drain(self, mirror: Mirror) -> None:
        while True:
            with self._lock:
                taken, self._next = self._next, None
                if taken is None or self._closed:
                    self._draining = False
                    return
            try:
                mirror.store(*taken)
                self._mirrored = self._next is None
                log.debug("mirrored a snapshot")
            except Exception as error:  # Closing the mirror in mid-write raises whatever the client likes.
                self._mirrored = False
                if self._closed:
                    continue
                self.news.append(None)
                reason = str(error) if isinstance(error, TailcastError) else repr(error)
                log.warning("a snapshot was not mirrored, so a takeover would replay more", reason=reason)
