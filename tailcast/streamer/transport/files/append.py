"""Adding observations to a followed file, as lines in that file's own format."""

import csv
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import COMMA, Fields
from tailcast.streamer.core.observations import ADJUST, RETIRE, Records
from tailcast.streamer.core.positions import ONLY_BOOK, WHOLE_BOOK, Positions
from tailcast.streamer.core.times import FIRST_TIME, NO_TIME, format_briefly, format_times
from tailcast.streamer.decoding.columns import alike_field, flattened, look_up, usual_field
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import DelimitedFormat, JsonFormat
from tailcast.streamer.decoding.grid import split_line
from tailcast.streamer.decoding.lines import line_end
from tailcast.streamer.decoding.parsing.cells import plain_text
from tailcast.streamer.decoding.parsing.vocabulary import TIME_NAMES
from tailcast.streamer.decoding.spelling import Spelling
from tailcast.streamer.sniffing.following import FileLayout, learn_layout, whole_lines
from tailcast.streamer.sniffing.layout.encodings import Encoding, detect_encoding
from tailcast.streamer.sniffing.layout.unpacking import BINARY_SUFFIXES

_HEAD_BYTES = 2**16
Posted = Sequence[Mapping[str, Any]]


def append_observations(path: Path, fields: Fields, observations: Posted) -> None:
    """Threads must take turns."""
    if not any(map(_is_control, observations)):
        return append_bytes(path, observation_lines(path, fields, observations))
    if fields.whole or not _head(path):
        raise UsageError(f"{path} is empty or is read whole, so no series in it can be adjusted or retired")
    parts = []
    for is_control, rows in groupby(observations, _is_control):
        if is_control:  # The key that marks the line as JSON comes first.
            first = [dict(sorted(row.items(), key=lambda item: item[0] not in (ADJUST, RETIRE))) for row in rows]
            parts.append(_own_lines(path, [json.dumps(row).encode() for row in first]))
        else:
            parts.append(observation_lines(path, fields, list(rows)))
    append_bytes(path, b"".join(parts))


def _is_control(row: Mapping[str, Any]) -> bool:
    return ADJUST in row or RETIRE in row


def append_json_lines(path: Path, lines: Sequence[bytes]) -> None:
    """Controls, or a restatement's records. They are JSON in a file of any format."""
    append_bytes(path, _own_lines(path, lines))


def _own_lines(path: Path, lines: Sequence[bytes]) -> bytes:
    head = _head(path)
    if not head:
        raise UsageError(f"{path} is missing or empty, so it has no past to restate, adjust or retire")
    encoding = detect_encoding(head)
    newline = line_end(encoding.narrowed(head)).decode()
    # In ASCII, which every code page shares. `_restate` must stay the first key.
    text = "".join(json.dumps(json.loads(line), separators=(",", ":")) + newline for line in lines)
    return text.encode(encoding.name)


def append_bytes(path: Path, lines: bytes) -> None:
    """In one write, so that no other writer's line falls among them."""
    try:
        with path.open("ab", buffering=0) as file:
            if file.write(lines) < len(lines):
                raise UsageError(
                    f"{path} took only part of the lines; free some space, end its last line, and try again"
                )
    except OSError as error:
        raise UsageError(f"cannot append to {path}: {error.strerror}") from None


def observation_lines(path: Path, fields: Fields, observations: Posted) -> bytes:
    """One line each, after a header if the file is yet to be started. Raises UsageError if it cannot take them."""
    if fields.whole:
        raise UsageError(f"{path} is read whole, so nothing can be appended to it; replace the file instead")
    head = _head(path)
    layout = learn_layout(path.name, head, fields, check_order=False)
    if layout is None:
        return _first_lines(path, head, fields, observations)
    return _lines(path, layout, fields, observations)


def _head(path: Path) -> bytes:
    if path.suffix.lower() in BINARY_SUFFIXES:
        raise UsageError(f"{path} is a workbook or is packed, so nothing can be appended to it; replace it instead")
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
            file.seek(max(file.seek(0, io.SEEK_END) - 4, 0))
            if head and not file.read().rstrip(b"\0").endswith((b"\n", b"\r")):
                raise UsageError(f"{path} ends in an unfinished line; finish that first")
            file.seek(len(head))
            return whole_lines(head + file.read(0 if b"\n" in head[len(head) // 2 :] else 64 * _HEAD_BYTES), None)
    except FileNotFoundError:
        return b""
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None


def _first_lines(path: Path, head: bytes, fields: Fields, observations: Posted) -> bytes:
    """For a file that has at most a header. A made-up row shows what its layout will be."""
    encoding = detect_encoding(head, fields.reading.encoding)
    lines = [line for line in encoding.narrowed(head[encoding.mark :]).splitlines() if line.strip()]
    if not lines and path.suffix.lower() not in (".csv", ".tsv"):
        return _json_lines(observations, Encoding("utf-8"), b"\n")
    start = b""
    if not lines:
        names = [fields.time or "time", *filter(None, [fields.series]), *fields.values]
        separator = "\t" if path.suffix.lower() == ".tsv" else ","
        start = _encoded(path, _delimited([list(dict.fromkeys(names))], separator, "\n"), encoding)
        lines = [encoding.narrowed(start).rstrip()]
    separator = max(",;\t|", key=lambda mark: len(split_line(lines[-1], mark, encoding.of_cells)))
    cells = split_line(lines[-1], separator, encoding.of_cells)
    time = alike_field(fields.time, cells) if fields.time else usual_field(TIME_NAMES, cells)
    row = separator.join("2000-01-01" if cell == time else "1" for cell in cells)
    made = head + start + (row + line_end(encoding.narrowed(head + start)).decode()).encode(encoding.name)
    if (layout := learn_layout(path.name, made, fields, check_order=False)) is None:
        raise UsageError(f"{path} has no header that can be read; start it with one, such as date,close")
    return start + _lines(path, layout, fields, observations)


def _lines(path: Path, layout: FileLayout, fields: Fields, observations: Posted) -> bytes:
    form, own = layout.form, layout.fields
    records = Records(
        {"file": "the request"}, [msgspec.json.encode(row) for row in observations], range(len(observations))
    )
    spelling = replace(Spelling.of_messages(fields), numbered=layout.spelling.numbered)
    found, rejections = decode(records, JsonFormat(), fields, spelling)
    if rejections or (found.time == NO_TIME).any():
        reason = rejections[0].reason if rejections else "a restatement is sent with `tailcast send --restate`"
        raise UsageError(f"an observation cannot be written to {path}: {reason}")
    if isinstance(found, Positions):
        return _position_lines(path, layout, observations, found)
    times = format_times(found.time) if layout.spelling.time_parts else format_briefly(found.time)
    rows = []
    for row, time, name, values in zip(observations, times, found.series, found.values.tolist(), strict=True):
        given: dict[str, Any] = {n: None if np.isnan(v) else v for n, v in zip(own.values, values, strict=True)}
        for place, _ in own.choices:  # It is text, and stays as it was posted.
            given[own.values[place]] = look_up(own.values[place], row, "")
        given |= dict.fromkeys(layout.spelling.time_parts.values())
        given |= ({own.time: time} if own.time else {}) | ({own.series: name} if own.series else {})
        if isinstance(form, DelimitedFormat):
            if len(name.splitlines()) > 1:
                raise UsageError(f"{path} cannot take the series {brief(name)}, whose name has a line break")
            flat = flattened(row)
            given = {column: look_up(column, flat, "") for column in form.columns} | given
        rows.append(given if isinstance(form, DelimitedFormat) else {**row, **given})
    if not isinstance(form, DelimitedFormat):
        return _json_lines(rows, layout.encoding, layout.newline)
    return _table_lines(path, layout, form, rows)


def _position_lines(path: Path, layout: FileLayout, messages: Posted, found: Positions) -> bytes:
    form, own = layout.form, layout.fields
    if not isinstance(form, DelimitedFormat):
        return _json_lines(messages, layout.encoding, layout.newline)
    assert own.positions
    if len(found) > len(messages) or WHOLE_BOOK in found.instrument:
        raise UsageError(f"{path} has a row for each position, so it cannot take several legs as one; use JSON lines")
    if ((found.time >= FIRST_TIME) != bool(own.time)).any():
        raise UsageError(f"{path} has {'a' if own.time else 'no'} column of times, and the positions must match it")
    if not own.positions.book and (found.book != ONLY_BOOK).any():
        raise UsageError(f"{path} has no column of books, so its positions cannot name one")
    names = own.time, own.positions.book, own.positions.instrument, own.values[0]
    columns = format_briefly(found.time), found.book.tolist(), found.instrument.tolist(), found.values[:, 0].tolist()
    blank = dict.fromkeys(form.columns, "")
    rows = [
        blank | {name: cell for name, cell in zip(names, row, strict=True) if name}
        for row in zip(*columns, strict=True)
    ]
    return _table_lines(path, layout, form, rows)


def _table_lines(path: Path, layout: FileLayout, form: DelimitedFormat, rows: Posted) -> bytes:
    table = [[_cell(row[column], column, layout) for column in form.columns] for row in rows]
    separator = "\t" if form.separator.isspace() or not form.separator else form.separator
    return _encoded(path, _delimited(table, separator, layout.newline.decode()), layout.encoding)


def _cell(value: object, column: str, layout: FileLayout) -> str:
    text = " ".join(plain_text(value).splitlines())
    aligned = isinstance(layout.form, DelimitedFormat) and layout.form.separator in ("", " ", "  ")
    if (form := layout.spelling.numbers.get(column)) and text:
        return (text.replace(".", ",") if form.decimal == COMMA else text) + "%" * bool(form.percent)
    return text or "NA" * aligned


def _delimited(rows: Sequence[Sequence[str]], separator: str, newline: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=newline).writerows(rows)
    return text.getvalue()


def _json_lines(rows: Posted, encoding: Encoding, newline: bytes) -> bytes:
    return "".join(json.dumps(row, separators=(",", ":")) + newline.decode() for row in rows).encode(encoding.name)


def _encoded(path: Path, text: str, encoding: Encoding) -> bytes:
    try:
        return text.encode(encoding.name)
    except UnicodeEncodeError as error:
        raise UsageError(
            f"{path} is in {encoding.name}, which lacks {error.object[error.start]!r}; use UTF-8"
        ) from None
