"""From a file's bytes to its table, whatever the format. None where there is no row of data."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.limits import MOST_LINES
from tailcast.streamer.core.observations import RESTATEMENT_START
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.decoding.lines import Lines, line_end
from tailcast.streamer.decoding.parsing.scanning import count_of
from tailcast.streamer.sniffing.layout.content import Content
from tailcast.streamer.sniffing.layout.delimited import DelimitedReader
from tailcast.streamer.sniffing.layout.documents import document_text
from tailcast.streamer.sniffing.layout.encodings import detect_encoding
from tailcast.streamer.sniffing.layout.sheets import parquet_text, workbook_text
from tailcast.streamer.sniffing.layout.unpacking import BINARY_STARTS, OLD_EXCEL, PARQUET, ZIP, unpack

_JSON_LINES = (".jsonl", ".ndjson")


def open_content(name: str, data: bytes, reading: ReadOptions, wanted: Sequence[str] = ()) -> Content | None:
    """`wanted` are columns that the user expects, which help to find the header."""
    inner, unpacked = unpack(name, data)
    others: list[str] = []
    if unpacked.startswith((ZIP, OLD_EXCEL)):
        text, sheet, others = workbook_text(name, unpacked, reading)
        container = f"a workbook, sheet {sheet!r}"
    elif unpacked.startswith(PARQUET):
        text, container = parquet_text(name, unpacked), "Parquet"
    elif reading.sheet:
        option = reading.option("sheet", reading.sheet)
        raise UsageError(f"{name} is not a workbook, so it has no sheets; leave out {option}")
    else:
        found = text_content(inner, unpacked, reading, wanted)
        return found and replace(found, followable=found.followable and unpacked is data)
    found = DelimitedReader(name, reading, wanted).read(Lines.split(text), "utf-8", "\t")
    return found and replace(found, container=container, other_sheets=others, followable=False)


def text_content(name: str, data: bytes, reading: ReadOptions, wanted: Sequence[str]) -> Content | None:
    encoding = detect_encoding(data, reading.encoding)
    text = encoding.narrowed(data[encoding.mark :])
    start, newline, reader = text[:4096].lstrip(), line_end(text), DelimitedReader(name, reading, wanted)
    if may_be_anything := not name.lower().endswith(_JSON_LINES):
        _check_is_a_table(name, data, start)
    if len(text) > MOST_LINES and count_of(newline[-1], text) > MOST_LINES:
        raise UsageError(f"{name} is over the limit of {MOST_LINES:,} lines; split it")
    if start.startswith((b"[", b"{") if may_be_anything else b"[") and (
        document := document_text(text, may_be_anything)
    ):
        lines = Lines.split(document[0])
        found = _objects(lines, "utf-8") if document[1] else reader.read(lines, "utf-8", "\t")
        return found and replace(found, container="a JSON document", followable=False)
    lines = Lines.split(text, newline)
    if _is_json_lines(name, lines):
        found = _objects(lines, encoding.of_cells)
    else:
        found = reader.read(lines.with_quoted_breaks_joined(), encoding.of_cells)
    return found and replace(found, encoding=encoding, newline=newline)


def _check_is_a_table(name: str, data: bytes, start: bytes) -> None:
    if data.startswith((*BINARY_STARTS, b"%PDF")) or start.count(0) > 8 + len(start) // 20:
        raise UsageError(f"{name} is neither text, a workbook nor Parquet; export it as CSV")
    if re.match(rb"(?i)<(!doctype|\?xml|html|table|head)\b", start):
        raise UsageError(f"{name} is a web page or XML, perhaps an error page; export the data as CSV or xlsx")
    if start.startswith(b"version https://git-lfs"):
        raise UsageError(f"{name} is a Git LFS pointer, not the data; fetch that with `git lfs pull`")


def _objects(lines: Lines, encoding: str) -> Content | None:
    form, lines = JsonFormat(encoding), lines.not_blank()
    return Content(form, lines, form.rows(lines)) if lines else None


def _is_json_lines(name: str, lines: Lines) -> bool:
    head = [line[:100].lstrip() for line in lines[:200].not_blank()[:50]]
    objects = sum(line.startswith(b"{") for line in head)
    restating = sum(line.startswith(RESTATEMENT_START) for line in head)
    if name.lower().endswith(_JSON_LINES) or (head and head[0].startswith(b"{")):
        return True
    return 2 * (objects - restating) >= len(head) > 0
