"""What it takes to repeat a backtest."""

import hashlib
import platform
import shlex
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Self

import msgspec

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.engine.settings import EngineSettings


@dataclass(frozen=True)
class Provenance:
    """The command, versions, input hashes and settings that produced a backtest."""

    command: str
    versions: str
    hashes: Mapping[str, str]
    """SHA-256, by what was hashed."""
    settings: str
    """With every default filled in. The broker's are left out."""
    counts: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Path, pipelines: Sequence[EngineSettings], others: Sequence[Path] = ()) -> Self:
        files = [source, *others]
        for pipeline in pipelines:
            if isinstance(pipeline, Pipeline):
                files += filter(None, (*(read.file for read in pipeline.inputs_read), pipeline.history))
        libraries = ", ".join(f"{name} {version(name)}" for name in ("tailcast", "numpy", "scipy", "numba"))
        settings = [pipeline.model_dump(mode="json", exclude_none=True) for pipeline in pipelines]
        return cls(
            shlex.join(["tailcast", *sys.argv[1:]]).encode(errors="backslashreplace").decode(),
            f"{libraries}, Python {platform.python_version()} on {platform.system()} {platform.machine()}",
            {path.name if path == source else str(path): _sha256(path) for path in files if path.is_file()},
            msgspec.json.format(msgspec.json.encode(settings)).decode(),
        )

    def with_observations(self, digest: str, counts: Mapping[str, int]) -> Self:
        """Their hash identifies a topic or standard input, which have no file to hash."""
        return replace(self, hashes={**self.hashes, "the observations, as read": digest}, counts=counts)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
