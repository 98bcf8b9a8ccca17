"""A task's snapshots: what goes into one, and which one recovery may start from."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import structlog

from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot
from tailcast.state_store.folder import SnapshotFiles, load
from tailcast.streamer.config.endpoints import Joining
from tailcast.streamer.config.schema import Forecasting, Pipeline
from tailcast.streamer.daemon.sides import is_ahead
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.errors import TailcastError, UsageError
from tailcast.streamer.transport.interfaces import Position

log = structlog.get_logger()


class Checkpoints:
    def __init__(self, pipeline: Pipeline, folder: Path, partition: int) -> None:
        self._pipeline = pipeline
        self._files = SnapshotFiles(folder, partition)
        self._identity = {
            "release": version("tailcast"),
            "pipeline": pipeline.name,
            "partition": partition,
            "input": _input(pipeline),
            "settings": _settings(pipeline),
        }
        self.current: Path | None = None
        """The snapshot that was last restored or saved."""

    def save(self, engine: Engine, position: Position) -> None:
        manifest = self._identity | {"position": asdict(position)}
        self.current = self._files.save(Snapshot(manifest, engine.state()), keep=self.current)

    def newest_position(self) -> Position | None:
        return next((position for _, _, position in self._sound()), None)

    def restore(self, engine: Engine, committed: Position) -> Position | None:
        """Load the newest sound snapshot that holds committed state only, and return its position."""
        for path, snapshot, position in self._sound():
            if is_ahead(position, committed):
                log.warning("passing over a snapshot that is ahead of the committed position", snapshot=str(path))
                continue
            self._refuse_other_settings(snapshot.manifest)
            engine.restore(snapshot.arrays)
            self.current = path
            return position
        return None

    def _sound(self) -> Iterator[tuple[Path, Snapshot, Position]]:
        for path in self._files.newest_first():
            try:
                snapshot = load(path)
            except DamagedError as error:
                log.warning("passing over a damaged snapshot", snapshot=str(path), reason=str(error))
                continue
            except NewerFormatError as error:
                raise TailcastError(f"{path} is from a later release: {error}. Upgrade tailcast") from None
            yield path, snapshot, Position(**snapshot.manifest["position"])

    def _refuse_other_settings(self, manifest: Mapping[str, Any]) -> None:
        # Stored settings go through today's classes, so that an option added since takes its default.
        stored = _comparable(Forecasting.model_validate(manifest["settings"]), manifest["input"])
        if changes := list(_differences(stored, _comparable(self._pipeline, _input(self._pipeline)), "")):
            raise UsageError(
                f"pipeline {self._pipeline.name!r} has state that was built with other settings: {'; '.join(changes)}. "
                f"Put them back; or remove the *.snapshot files in {self._files.folder}, and the state is rebuilt "
                "from the input, with nothing published twice"
            )


def stored_engine(snapshot: Snapshot) -> Engine:
    """A snapshot holds its own settings, so it opens without the config."""
    engine = Engine(Forecasting.model_validate(snapshot.manifest["settings"]))
    engine.restore(snapshot.arrays)
    return engine


def _settings(settings: Forecasting) -> dict[str, Any]:
    """As a config would give them, with every default spelt out."""
    include: dict[str, Any] = dict.fromkeys(Forecasting.model_fields, True) | {
        "side": {"__all__": set(Joining.model_fields)}
    }
    return settings.model_dump(mode="json", include=include, exclude_none=True)


def _input(pipeline: Pipeline) -> dict[str, Any]:
    """A file's path is left out, so that it may move. Its content is checked instead."""
    return pipeline.input.model_dump(exclude={"file"}, exclude_none=True)


def _comparable(settings: Forecasting, source: Mapping[str, Any]) -> dict[str, Any]:
    given = _settings(settings)
    return given | {"input": source, "model": {model["name"]: model for model in given["model"]}}


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, dict) or isinstance(new, dict):
        yield f"{key} was {'added' if old is None else 'removed'}"
    elif old != new:
        yield f"{key} was {old!r} and is now {new!r}"
