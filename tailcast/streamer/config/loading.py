"""Reading a config file."""

import tomllib
from pathlib import Path

from pydantic import ValidationError

from tailcast.models.options import explain
from tailcast.streamer.config.schema import Config
from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.files.encodings import detect_encoding
from tailcast.streamer.inputs.files.unpacking import read_bytes


def load_config(path: Path) -> Config:
    data = read_bytes(path)
    encoding = detect_encoding(data)
    try:
        given = tomllib.loads(
            "\n".join(line.decode() for line in encoding.narrowed(data[encoding.mark :]).splitlines())
        )
    except RecursionError:
        raise UsageError(f"{path} is not a valid TOML config: its brackets are nested too deeply") from None
    except UnicodeDecodeError as error:
        raise UsageError(f"{path} is not UTF-8 text, at {error.object[:60]!r}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not a valid TOML config: {error}") from None
    try:
        return Config.model_validate(given, context={"folder": path.parent})
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {line}" for line in explain(error).splitlines())) from None
