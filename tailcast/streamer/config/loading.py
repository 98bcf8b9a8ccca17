"""Reading a config file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from tailcast.models.options import explain
from tailcast.streamer.config.schema import Config
from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.text import read_as_utf8


def load_config(path: Path) -> Config:
    try:
        given = tomllib.loads("\n".join(line.decode() for line in read_as_utf8(path).splitlines()))
    except UnicodeDecodeError as error:
        raise UsageError(f"{path} is not UTF-8 text, at {error.object[:60]!r}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not a valid TOML config: {error}") from None
    try:
        return Config.model_validate(given, context={"folder": path.parent})
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {line}" for line in explain(error).splitlines())) from None
