"""What a file turned out to hold."""

from collections.abc import Sequence
from dataclasses import dataclass

from tailcast.streamer.inputs.files.encodings import Encoding
from tailcast.streamer.inputs.files.header import Header
from tailcast.streamer.inputs.files.lines import Lines
from tailcast.streamer.inputs.files.outline import Skipped
from tailcast.streamer.inputs.formats import Format, Rows


@dataclass(frozen=True)
class Content:
    form: Format
    lines: Lines  # the records
    rows: Rows
    header: Header | None = None
    skipped: Sequence[Skipped] = ()
    missing: tuple[float, ...] = ()  # numbers that stand for a missing value
    encoding: Encoding = Encoding("utf-8")  # noqa: RUF009
    newline: bytes = b"\n"
    container: str | None = None  # what the table came out of, if it was not plain text
    other_sheets: Sequence[str] = ()
    followable: bool = True  # whether its records are lines of the file itself
