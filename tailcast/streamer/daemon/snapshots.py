"""A partition's snapshots: what goes into one, and which one recovery may start from."""

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import NamedTuple

import structlog

from tailcast.state_store.codec import LARGE_BYTES, DamagedError, NewerFormatError, Snapshot, decode
from tailcast.state_store.folder import SnapshotFiles, load
from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.errors import DeniedError, TailcastError, UnavailableError
from tailcast.streamer.daemon.compatibility import recorded_input, recorded_settings
from tailcast.streamer.daemon.editions import stored_settings
from tailcast.streamer.daemon.revisions import Revisions, rank
from tailcast.streamer.daemon.snapshot_writer import SnapshotWriter
from tailcast.streamer.engine.choosing import new_engine
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.transport.interfaces import Mirror, Position
from tailcast.streamer.transport.marks import marks_made
from tailcast.version import __version__

log = structlog.get_logger()


class Found(NamedTuple):
    """A snapshot that has been read, and where it came from."""

    snapshot: Snapshot
    path: Path | None  # None is the mirror

    @property
    def position(self) -> Position:
        return Position(**self.snapshot.manifest["position"])


class Snapshots:
    """Takes one partition's snapshots, and chooses the one that recovery starts from."""

    def __init__(self, pipeline: Pipeline, folder: Path, partition: int, mirror: Mirror | None) -> None:
        self._files, self._mirror = SnapshotFiles(folder, partition), mirror
        self._identity = {
            "release": __version__,
            "pipeline": pipeline.name,
            "partition": partition,
            "input": recorded_input(pipeline),
        }
        self.writer = SnapshotWriter(self._files, mirror)
        self.everywhere = False
        """Whether the disk and the mirror both hold the snapshot that `find` gave."""
        self.mirror_outage: UnavailableError | None = None
        """Why `find` could not look in the mirror, which may hold a later snapshot than the one that it gave."""

    def save(self, engine: Engine, position: Position) -> None:
        """The stream waits only for this copy. The rest is done in the background.

        A large state is not copied, so the stream waits until it is on disk.
        """
        self.writer.wait_for_disk()
        manifest = self._identity | {"settings": recorded_settings(engine.settings), "position": asdict(position)}
        live = engine.state()
        if engine.retired or sum(array.nbytes for array in live.values()) < LARGE_BYTES:
            self.writer.start(Snapshot(manifest, engine.snapshot()), rank(position))
        else:
            self.writer.start(Snapshot(manifest, live), rank(position), is_live=True)
            self.writer.wait_for_disk()

    def find(self, committed: Position | None) -> Found | None:
        """The newest sound snapshot that holds committed state only; with None, the newest sound one."""
        self.writer.finish()
        best = next((found for found in self._on_disk() if _usable(found, committed)), None)
        self.writer.keep = best.path if best else None
        self.everywhere = False
        self.mirror_outage = None
        try:
            mirrored = self._mirrored_rank()
            self.everywhere = best is not None and (self._mirror is None or mirrored == rank(best.position))
            if self._mirror and mirrored and (best is None or mirrored > rank(best.position)):
                mirror = self._mirror
                found = _opened(lambda: decode(mirror.fetch()), None)
                best = found if found and _usable(found, committed) else best
        except UnavailableError as error:
            if best is None:
                raise
            self.mirror_outage = error
            log.warning("cannot read the mirrored snapshot, so the one on disk is used", reason=str(error))
        return best

    def is_mirrored(self, wanted: list[int]) -> bool:
        """Whether the mirror is known to hold the snapshot of that rank, or a later one."""
        try:
            return (self._mirrored_rank() or []) >= wanted
        except UnavailableError:
            return False

    def _on_disk(self) -> Iterator[Found]:
        return filter(None, (_opened(partial(load, path), path) for path in self._files.newest_first()))

    def _mirrored_rank(self) -> list[int] | None:
        try:
            return self._mirror.rank() if self._mirror else None
        except DeniedError as error:
            log.warning("cannot read the mirrored snapshots", reason=str(error))
            return None


def stored_engine(snapshot: Snapshot) -> Engine:
    """A snapshot holds its own settings, so it opens without the config."""
    engine = new_engine(stored_settings(snapshot.manifest))
    engine.restore(snapshot.arrays)
    return engine


def _opened(read: Callable[[], Snapshot], path: Path | None) -> Found | None:
    where = str(path or "the mirrored snapshot")
    try:
        return Found(read(), path)
    except (DamagedError, OSError) as error:
        log.warning("skipping a damaged snapshot", snapshot=where, reason=str(error))
        return None
    except NewerFormatError as error:
        raise TailcastError(f"{where} is from a later release: {error}. Upgrade tailcast") from None


def is_usable(snapshot: Position, committed: Position) -> bool:
    return not _is_void(snapshot, committed) and not _is_ahead(snapshot, committed)


def _is_void(snapshot: Position, committed: Position) -> bool:
    return Revisions.of(snapshot).revision < Revisions.of(committed).void_before


def _is_ahead(snapshot: Position, committed: Position) -> bool:
    if not committed.detail:  # An offset that another tool has set says nothing of revisions or sides.
        return snapshot.offset > committed.offset
    if marks_made(snapshot) > marks_made(committed):
        return True
    return any(own > limit for own, limit in zip(rank(snapshot), rank(committed), strict=False))


def _usable(found: Found, committed: Position | None) -> bool:
    if committed and not _is_void(found.position, committed) and _is_ahead(found.position, committed):
        where = str(found.path or "the mirrored snapshot")
        log.warning("skipping a snapshot that is ahead of the committed position", snapshot=where)
    return committed is None or is_usable(found.position, committed)
