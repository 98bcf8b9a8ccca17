"""Writing a partition's snapshots behind the stream: to disk, then to the mirror. Either may fail, and the
stream goes on, since the input can still be replayed."""

import threading
import time
from collections import deque
from concurrent.futures import Future, wait
from pathlib import Path
from typing import NamedTuple

import structlog

from tailcast.state_store.codec import Snapshot, decode, encode
from tailcast.state_store.folder import SnapshotFiles, read
from tailcast.streamer.core.background import in_background
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.transport.interfaces import Mirror, Parts

log = structlog.get_logger()

MIRROR_SECONDS = 15.0


class _Unmirrored(NamedTuple):
    """A snapshot that the mirror lacks. One that has to wait is read back from the disk, and takes no memory."""

    content: Parts | Path
    rank: list[int]


class SnapshotWriter:
    """Writes one partition's snapshots in the background, and keeps track of where the last one is.

    Every snapshot goes to disk. The mirror takes the newest one whenever its daily limit allows, and at once for
    `hurry` and `finish`, or if the disk fails.
    """

    def __init__(self, files: SnapshotFiles, mirror: Mirror | None) -> None:
        self._files = files
        self._mirror = mirror
        self.keep: Path | None = None
        """The last snapshot known to be sound, which the next one must not remove."""
        self.news: deque[Path | None] = deque()
        """For the loop's thread: each snapshot written, and None for each failure."""
        self.disk_failure: str | None = None
        self.mirror_failure: str | None = None
        self._writing: Future[None] | None = None
        self._mirroring: Future[None] | None = None
        self._lock = threading.Lock()
        self._unmirrored: _Unmirrored | None = None
        self._due_at = 0.0
        self._urgent = False
        self._draining = False
        self._is_superseded = False
        """Whether a newer snapshot than `_unmirrored` is on its way to the disk."""
        self._closed = False

    @property
    def busy(self) -> bool:
        return self.busy_on_disk or self._draining

    @property
    def busy_on_disk(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def unmirrored(self) -> bool:
        """Whether there is a mirror, and it lacks the last snapshot."""
        return self._unmirrored is not None

    @property
    def unmirrored_rank(self) -> list[int] | None:
        waiting = self._unmirrored
        return waiting.rank if waiting else None

    @property
    def lost(self) -> bool:
        """Whether the last snapshot is nowhere."""
        return self.disk_failure is not None and (self._mirror is None or self.unmirrored)

    def start(self, snapshot: Snapshot, rank: list[int], is_live: bool = False) -> None:
        """With `is_live` the arrays are the engine's own, so they are not kept once the disk has been tried."""
        self.wait_for_disk()
        self._urgent = False
        self._is_superseded = True
        self._writing = in_background(lambda: self._write(snapshot, rank, is_live), "snapshot")

    def mirror_if_due(self) -> None:
        with self._lock:
            if self._mirror and self._has_one_to_mirror() and not self._draining:
                mirror = self._mirror
                self._draining = True
                self._mirroring = in_background(lambda: self._drain(mirror), "mirror")

    def hurry(self) -> None:
        """Mirror the last snapshot now, whatever the limit."""
        self._urgent = True
        self.mirror_if_due()

    def wait_for_disk(self) -> None:
        if self._writing:
            self._writing.result()

    def finish(self, mirror_seconds: float = MIRROR_SECONDS) -> None:
        self.wait_for_disk()
        self.hurry()
        if self._mirroring and wait([self._mirroring], mirror_seconds).done:
            self._mirroring.result()

    def close(self) -> None:
        """No file is written after this, when another process may hold the folder."""
        self._closed = True
        wait([self._writing] if self._writing else [])
        if self._mirror:
            self._mirror.close()

    def _has_one_to_mirror(self) -> bool:
        return self.unmirrored and self._is_due() and not self._is_superseded and not self._closed

    def _is_due(self) -> bool:
        return self._urgent or time.monotonic() >= self._due_at

    def _write(self, snapshot: Snapshot, rank: list[int], is_live: bool) -> None:
        parts = encode(snapshot)
        path = None
        try:
            path = self.keep = self._files.write(parts, self.keep)
            self.disk_failure = None
            log.debug("saved a snapshot", snapshot=str(path))
        except OSError as error:
            self.disk_failure = f"cannot write {error.filename}: {error.strerror}"
            self._urgent = True
            log.error("no snapshot was written; free some space, or make it writable", reason=self.disk_failure)
        self.news.append(path)
        if self._mirror:
            content: Parts | Path = parts if path is None or self._is_due() else path
            if is_live:
                content = path or list(map(bytes, parts))
            with self._lock:
                self._unmirrored = _Unmirrored(content, rank)
                self._is_superseded = False
            self.mirror_if_due()

    def _drain(self, mirror: Mirror) -> None:
        """A slow mirror skips to the newest snapshot, so that copies of the state do not pile up."""
        while True:
            stored = self._mirror_newest(mirror)
            with self._lock:
                if not stored or not self._has_one_to_mirror():
                    self._draining = False
                    return

    def _mirror_newest(self, mirror: Mirror) -> bool:
        taken = None

        def load() -> tuple[Parts, list[int]]:
            nonlocal taken
            taken = self._unmirrored
            assert taken
            if not isinstance(taken.content, Path):
                return taken.content, taken.rank
            data = read(taken.content)
            decode(data)  # A file that was damaged since must not replace a sound copy.
            return [memoryview(data)], taken.rank

        try:
            pause = mirror.store(load)
        except Exception as error:  # Closing the mirror in mid-write raises whatever the client likes.
            if not self._closed:
                self.mirror_failure = str(error) if isinstance(error, TailcastError) else repr(error)
                self._urgent = False
                self._due_at = time.monotonic() + MIRROR_SECONDS
                self.news.append(None)
                log.warning("a snapshot was not mirrored, so a takeover would replay more", reason=self.mirror_failure)
            return False
        with self._lock:
            self.mirror_failure = None
            self._due_at = time.monotonic() + pause
            if self._unmirrored is taken:
                self._unmirrored = None
        log.debug("mirrored a snapshot")
        return True
