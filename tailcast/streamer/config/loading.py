"""Reading a config file."""

import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from tailcast.models.options import explain
from tailcast.streamer.config.schema import Config
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.sniffing.layout.encodings import detect_encoding
from tailcast.streamer.sniffing.layout.unpacking import read_bytes


def load_config(path: Path) -> Config:
    data = read_bytes(path)
    encoding = detect_encoding(data)
    try:
        lines = [line.decode() for line in encoding.narrowed(data[encoding.mark :]).splitlines()]
        given = tomllib.loads("\n".join(lines))
    except RecursionError:
        raise UsageError(f"{path} is not a valid TOML config: its brackets are nested too deeply") from None
    except UnicodeDecodeError as error:
        raise UsageError(f"{path} is not UTF-8 text, at {error.object[:60]!r}; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not a valid TOML config: {error}{_at_fault(str(error), lines)}") from None
    try:
        return Config.model_validate(given, context={"folder": path.parent})
    except ValidationError as error:
        raise UsageError("\n".join(f"{path}: {line}" for line in explain(error).splitlines())) from None


def _at_fault(error: str, lines: list[str]) -> str:
    """What the parser stopped at, which may not show in an editor. The line itself could hold a secret."""
    if (place := re.search(r"line (\d+), column (\d+)", error)) is None:
        return ""
    line, column = lines[int(place[1]) - 1], int(place[2]) - 1
    if re.search(r'"[A-Za-z]:\\', line):
        return "; write a Windows path in single quotes, or with forward slashes"
    if (mark := line[column : column + 1]) and (not mark.isascii() or mark == "`"):
        return f"; remove {brief(mark)}, or type a plain space or quote in its place"
    return ""
