"""From one record's bytes to its named fields: a JSON object, or a line of delimited text."""

import codecs
import csv
from collections.abc import Iterable
from typing import Any

import msgspec

from tailcast.streamer.errors import UsageError, brief
from tailcast.streamer.inputs.cells import is_number, looks_like_date
from tailcast.streamer.inputs.observations import RESTATE
from tailcast.streamer.inputs.text import WIDE_MARKS

Row = dict[str, Any]

# Of xlsx, Parquet, gzip and xls.
_BINARY_STARTS = (b"PK\3\4", b"PAR1", b"\x1f\x8b", b"\xd0\xcf\x11\xe0")
_RESTATEMENT = f'{{"{RESTATE}"'.encode()


class JsonFormat:
    header_line = 0

    def split(self, data: bytes | None) -> Row:
        if data is None:
            raise ValueError("the message has no value (a tombstone); send a JSON object")
        try:
            row = msgspec.json.decode(data.removeprefix(codecs.BOM_UTF8))
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            raise ValueError(f"not valid JSON ({error}); send one flat JSON object") from None
        if not isinstance(row, dict):
            raise ValueError(f"JSON, but not an object: {brief(row)}; send one flat JSON object")
        return row


class DelimitedFormat:
    """One record a line. A quoted field cannot span lines, so a stray quote costs one line and no more."""

    def __init__(self, header: bytes, header_line: int) -> None:
        self.header_line = header_line
        text = _text(header.removeprefix(codecs.BOM_UTF8))
        unquoted = "".join(text.split('"')[::2])
        self._delimiter = max("\t;,|", key=unquoted.count) if any(mark in unquoted for mark in ",;\t|") else ","
        self.columns = [name.strip().encode(errors="replace").decode() for name in self._cells(text)]
        named = [name for name in self.columns if name]
        if any(map(looks_like_date, named)) or (named and all(map(is_number, named))):
            raise ValueError(f"line {header_line} holds values, not names; add a header such as `date,close`")
        if repeated := [name for name in named if named.count(name) > 1]:
            raise ValueError(f"two columns are named {brief(repeated[0])}; rename one")
        # Only a first column may lack a name, as an index written by pandas does.
        self._keys = [name if name or not i else f"column {i + 1}" for i, name in enumerate(self.columns)]

    def split(self, data: bytes | None) -> Row:
        if data and data.startswith(_RESTATEMENT):
            return JsonFormat().split(data)
        cells = self._cells(_text(data or b""))
        if len(cells) != len(self.columns):
            raise ValueError(
                f"the line has {len(cells)} fields and the header, on line {self.header_line}, has {len(self.columns)}"
            )
        return dict(zip(self._keys, cells, strict=True))

    def _cells(self, text: str) -> list[str]:
        if '"' not in text:
            return text.split(self._delimiter)
        try:
            return next(csv.reader([text.rstrip(" ")], delimiter=self._delimiter, skipinitialspace=True, strict=True))
        except csv.Error as error:
            raise ValueError(f"the line's quotes do not pair up ({error})") from None


Format = JsonFormat | DelimitedFormat


def is_blank(line: bytes) -> bool:
    """Spreadsheets write an empty row as its separators."""
    return not line.removeprefix(codecs.BOM_UTF8).strip(b" \t\r\n,;|")


def detect_format(name: str, lines: Iterable[bytes]) -> Format | None:
    """Judged by the first line that is not blank. None while there is no such line."""
    for number, line in enumerate(lines, 1):
        if is_blank(line):
            continue
        is_json = (
            name.lower().endswith((".jsonl", ".ndjson")) or line.removeprefix(codecs.BOM_UTF8).lstrip()[:1] == b"{"
        )
        if line.startswith((*WIDE_MARKS, *_BINARY_STARTS)) or (b"\0" in line and not is_json):
            raise UsageError(f"{name} is not UTF-8 text; save it as CSV or JSON Lines in UTF-8")
        if is_json:
            return JsonFormat()
        try:
            return DelimitedFormat(line, number)
        except ValueError as error:
            raise UsageError(f"{name}: {error}") from None
    return None


def _text(data: bytes) -> str:
    # Bytes that are not UTF-8 do no harm in a column that is not used, and are refused in one that is.
    return data.decode(errors="surrogateescape").rstrip("\r\n")
