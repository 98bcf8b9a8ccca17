"""From a file's bytes to its table: the format, the records, and the lines that are something else."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import msgspec
import numpy as np

from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.fields import AmbiguityError, Reading
from tailcast.streamer.inputs.files.dialect import find_dialect
from tailcast.streamer.inputs.files.encodings import Encoding, detect_encoding
from tailcast.streamer.inputs.files.grid import Grid
from tailcast.streamer.inputs.files.header import Header
from tailcast.streamer.inputs.files.lines import Lines, line_end
from tailcast.streamer.inputs.files.outline import Outline, Skipped, find_outline
from tailcast.streamer.inputs.files.sheets import parquet_text, workbook_text
from tailcast.streamer.inputs.files.transposing import turned_upright
from tailcast.streamer.inputs.files.unpacking import BINARY_STARTS, OLD_EXCEL, PARQUET, ZIP, unpack
from tailcast.streamer.inputs.formats import DelimitedFormat, DelimitedRows, Format, JsonFormat, Rows
from tailcast.streamer.inputs.limits import LONGEST_RECORD, MOST_COLUMNS, MOST_LINES
from tailcast.streamer.inputs.observations import RESTATEMENT_START


@dataclass(frozen=True)
class Content:
    form: Format
    lines: Lines  # the records
    rows: Rows
    encoding: Encoding
    newline: bytes
    header: Header | None = None
    skipped: Sequence[Skipped] = ()
    missing: tuple[float, ...] = ()  # numbers that stand for a missing value
    container: str | None = None  # what the table came out of, if it was not plain text
    other_sheets: Sequence[str] = field(default_factory=list)
    followable: bool = True  # whether its records are lines of the file itself


def open_content(name: str, data: bytes, reading: Reading, wanted: Sequence[str] = ()) -> Content | None:
    """None if there is no row of data. `wanted` are columns that the user expects, which help to find the header."""
    inner, unpacked = unpack(name, data)
    others: list[str] = []
    if unpacked.startswith((ZIP, OLD_EXCEL)):
        text, sheet, others = workbook_text(name, unpacked, reading)
        container = f"a workbook, sheet {sheet!r}"
    elif unpacked.startswith(PARQUET):
        text, container = parquet_text(name, unpacked), "Parquet"
    elif reading.sheet:
        raise UsageError(
            f"{name} is not a workbook, so it has no sheets; leave out {reading.option('sheet', reading.sheet)}"
        )
    else:
        found = text_content(inner, unpacked, reading, wanted)
        return found and replace(found, followable=found.followable and unpacked is data)
    found = _delimited(name, Lines.split(text), Encoding("utf-8"), b"\n", reading, wanted, "\t")
    return found and replace(found, container=container, other_sheets=others, followable=False)


def text_content(name: str, data: bytes, reading: Reading, wanted: Sequence[str]) -> Content | None:
    encoding = detect_encoding(data, reading.encoding)
    text = encoding.narrowed(data[encoding.mark :])
    start = text[:4096].lstrip()
    if data.startswith((*BINARY_STARTS, b"%PDF")) or start.count(0) > 8 + len(start) // 20:
        raise UsageError(f"{name} is neither text, a workbook nor Parquet; export it as CSV")
    if re.match(rb"(?i)<(!doctype|\?xml|html|table|head)\b", start):
        raise UsageError(f"{name} is a web page or XML, perhaps an error page; export the data as CSV or xlsx")
    newline = line_end(text)
    if len(text) > MOST_LINES and text.count(newline[-1:]) > MOST_LINES:
        raise UsageError(f"{name} is over the limit of {MOST_LINES:,} lines; split it")
    if re.match(rb"\[\s*\{", start) and (items := _array_items(text)):
        form = JsonFormat(encoding.of_cells)
        return Content(form, items, form.rows(items), encoding, newline, container="a JSON array", followable=False)
    lines = Lines.split(text, newline)
    if not _is_json_lines(name, lines):
        return _delimited(name, lines.with_quoted_breaks_joined(), encoding, newline, reading, wanted, None)
    form, lines = JsonFormat(encoding.of_cells), lines.not_blank()
    return Content(form, lines, form.rows(lines), encoding, newline) if lines else None


def _array_items(text: bytes) -> Lines | None:
    try:
        return Lines.of([bytes(item) for item in msgspec.json.decode(text, type=list[msgspec.Raw])])
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None


def _is_json_lines(name: str, lines: Lines) -> bool:
    head = [line[:100].lstrip() for line in lines[:200].not_blank()[:50]]
    objects = sum(line.startswith(b"{") for line in head)
    restating = sum(line.startswith(RESTATEMENT_START) for line in head)
    if name.lower().endswith((".jsonl", ".ndjson")) or (head and head[0].startswith(b"{")):
        return True
    return 2 * (objects - restating) >= len(head) > 0


def _delimited(
    name: str,
    lines: Lines,
    encoding: Encoding,
    newline: bytes,
    reading: Reading,
    wanted: Sequence[str],
    separator: str | None,
    turned: bool = False,
) -> Content | None:
    lines = lines.not_blank()
    try:
        dialect = find_dialect(lines, encoding.of_cells, reading, separator)
    except AmbiguityError as error:
        raise AmbiguityError(f"{name}: {error}") from None
    if dialect is None:
        if len(lines) and (lines.ends - lines.starts).max() > LONGEST_RECORD:
            raise UsageError(f"{name} has a line over the limit of {LONGEST_RECORD // 2**20} MiB, and no row of data")
        return None
    if len(dialect.kinds) > MOST_COLUMNS:
        raise UsageError(f"{name} is over the limit of {MOST_COLUMNS:,} columns; give each row a series instead")
    grid = Grid(lines, dialect.separator, encoding.of_cells)
    if not turned and (upright := turned_upright(grid)):
        found = _delimited(name, Lines.split(upright), Encoding("utf-8"), newline, reading, wanted, "\t", turned=True)
        return found and replace(found, container="a table with its times along the header", followable=False)
    if (outline := find_outline(grid, dialect, wanted, reading.habits.columns)) is None:
        return None
    header, body = outline.header, grid.keep(outline.rows)
    named = max((i + 1 for i, labels in enumerate(header.labels) if labels and labels[0]), default=len(header.names))
    usual = len(dialect.kinds)
    form = DelimitedFormat(
        header.names,
        dialect.separator,
        encoding.of_cells,
        frozenset({usual, max(named, min(usual, len(header.names)))} - {len(header.names)}),
        header.main.number if header.main else None,
        int(body.lines.numbers[0]),
    )
    one_line_each = not np.any(body.lines.numbers[1:] - body.lines.numbers[:-1] > 1) or not any(
        b"\n" in r for r in body.lines
    )
    rows = DelimitedRows(form, body)
    return Content(
        form,
        body.lines,
        rows,
        encoding,
        newline,
        header,
        outline.skipped,
        _sentinels(outline),
        followable=one_line_each,
    )


def _sentinels(outline: Outline) -> tuple[float, ...]:
    """As in "Missing data are indicated by -99.99 or -999"."""
    notes = [text for line in outline.above if "missing" in (text := " ".join(line.cells).lower())]
    return tuple(float(number) for note in notes for number in re.findall(r"-9{2,9}(?:\.9{1,9})?(?!\d)", note))
