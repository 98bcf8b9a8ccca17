"""Paths in a config, which are relative to its folder."""

from pathlib import Path
from typing import Annotated

from pydantic import (
    AfterValidator,
    ValidationInfo,
)


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return (info.context or {}).get("folder", Path()) / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
