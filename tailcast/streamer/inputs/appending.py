"""Adding observations to a followed file, as lines in that file's own format."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import msgspec

from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.fields import Fields
from tailcast.streamer.inputs.formats import DelimitedFormat, detect_format


def observation_lines(path: Path, fields: Fields, observations: Sequence[Mapping[str, Any]]) -> bytes:
    """One line each, after a header if the file is yet to be started. Raises UsageError if it cannot take them."""
    head = path.read_bytes()[:65536].splitlines() if path.exists() else []
    form = detect_format(path.name, head)
    if not isinstance(form, DelimitedFormat):
        return b"".join(msgspec.json.encode(row) + b"\n" for row in observations)
    text = io.StringIO()
    rows = ([str(row.get(name, "")).replace("\n", " ") for name in form.columns] for row in observations)
    csv.writer(text, delimiter=form._delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def append_observations(path: Path, fields: Fields, observations: Sequence[Mapping[str, Any]]) -> None:
    """In one write, so that no other writer's line falls among them. Threads must take turns."""
    lines = observation_lines(path, fields, observations)
    try:
        with path.open("ab", buffering=0) as file:
            file.write(lines)
    except OSError as error:
        raise UsageError(f"cannot append to {path}: {error.strerror}") from None
