"""The snapshots that a state folder or a config's mirrors hold, read without disturbing a running daemon."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot, decode
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.daemon.revisions import rank
from tailcast.streamer.daemon.snapshots import stored_engine
from tailcast.streamer.transport.interfaces import Position


@dataclass(frozen=True)
class Entry:
    """One snapshot on disk or in the mirror, with the result of verifying it."""

    name: str
    place: str
    read: Callable[[], bytes]
    written: str = ""
    size: int = 0
    manifest: Mapping[str, Any] = field(default_factory=dict)
    series: int = 0
    fault: str | None = None
    from_later_release: bool = False

    @property
    def position(self) -> Position:
        return Position(**self.manifest["position"])

    def load(self) -> Snapshot | None:
        """None if a running daemon has replaced it since."""
        with suppress(FileNotFoundError):
            return decode(self.read())
        return None


def in_folder(folder: Path) -> list[Entry]:
    entries = []
    for path in sorted([*folder.glob("*.snapshot"), *folder.glob("*/*.snapshot")]):
        with suppress(FileNotFoundError):  # A running daemon has replaced it.
            written = f"{datetime.fromtimestamp(path.stat().st_mtime, UTC):%Y-%m-%d %H:%M:%S}"
            entries.append(_verified(Entry(str(path.relative_to(folder)), str(path), path.read_bytes, written)))
    return entries


def in_mirror(config: Config, pipeline: Pipeline) -> Iterator[Entry]:
    if not (config.kafka and config.kafka.mirror and pipeline.output.topic):
        return
    from tailcast.streamer.transport.kafka.mirror import mirrored_snapshots

    for name, data in mirrored_snapshots(config.kafka, pipeline):
        yield _verified(Entry(name, name, partial(bytes, data)))


def newest(entries: Sequence[Entry]) -> list[Entry]:
    """The furthest sound one of each partition."""
    sound = sorted((entry for entry in entries if not entry.fault), key=lambda entry: rank(entry.position))
    latest = {(entry.manifest["pipeline"], entry.manifest["partition"]): entry for entry in sound}
    return [latest[key] for key in sorted(latest)]


def _verified(entry: Entry) -> Entry:
    """Its checksum, its format, and that its arrays fit the models that it names."""
    try:
        data = entry.read()
        entry, snapshot = replace(entry, size=len(data)), decode(data)
        del data
        return replace(entry, manifest=snapshot.manifest, series=len(stored_engine(snapshot).names))
    except (DamagedError, NewerFormatError, PermissionError, IsADirectoryError) as error:
        return replace(entry, fault=str(error), from_later_release=isinstance(error, NewerFormatError))
    except (ValueError, KeyError) as error:
        return replace(entry, fault=f"this release cannot read its state ({str(error).splitlines()[0]})")
