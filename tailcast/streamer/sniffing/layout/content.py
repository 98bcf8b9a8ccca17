"""What a file turned out to hold."""

from collections.abc import Sequence
from dataclasses import dataclass

from tailcast.streamer.decoding.formats import Format, Rows
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.sniffing.layout.encodings import Encoding
from tailcast.streamer.sniffing.layout.header import Header
from tailcast.streamer.sniffing.layout.outline import Skipped


@dataclass(frozen=True)
class Content:
    """A file's table of records, with its header, its encoding and the lines that were skipped."""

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
