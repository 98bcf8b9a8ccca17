"""From records to named fields: JSON objects, or lines of delimited text."""

import codecs
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.limits import DEEPEST_NESTING, LONGEST_RECORD, MOST_COLUMNS, TOO_LONG
from tailcast.streamer.core.observations import RESTATEMENT_START
from tailcast.streamer.decoding.columns import Row, find_field, flattened, look_up
from tailcast.streamer.decoding.grid import Grid
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.decoding.parsing.cells import Cells, plain_text
from tailcast.streamer.decoding.parsing.numbers import UNREADABLE, NumberFormat, read_numbers, within_limit

_ABSENT = object()
_DECODE = msgspec.json.Decoder().decode
_MOST_FORMS = 50
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STRING_OR_NOT_FINITE = re.compile(_STRING.pattern + rb"|NaN|-?Infinity", re.DOTALL)


@dataclass(frozen=True)
class JsonFormat:
    """Records that are each one JSON object."""

    encoding: str = "utf-8"
    body_line: int = 1  # the first that may be a record

    def rows(self, records: Sequence[bytes | None]) -> "JsonRows":
        if (decoded := self.objects(records)) is not None:
            return JsonRows(decoded, {})
        objects: list[Row] = []
        faults = {}
        for data in records:
            try:
                objects.append(self.split(data))
            except ValueError as error:
                faults[len(objects)] = str(error)
                objects.append({})
        return JsonRows(objects, faults)

    def objects(self, records: Sequence[bytes | None]) -> list[Row] | None:
        """All at once. None if there is any doubt, which is then settled a record at a time."""
        with suppress(TypeError, ValueError, msgspec.DecodeError):
            if self.encoding == "utf-8" and max(map(len, records)) <= 2 * DEEPEST_NESTING:  # type: ignore[arg-type]
                decoded = list(map(_DECODE, records))  # type: ignore[arg-type]
                if set(map(type, decoded)) == {dict}:
                    return decoded
        return None

    def split(self, data: bytes | None) -> Row:
        row = self.parse(data)
        if not isinstance(row, dict):
            raise ValueError(f"JSON, but not an object: {brief(row)}; send one JSON object for each observation")
        return row

    def parse(self, data: bytes | None) -> object:
        if data is None:
            raise ValueError("the message has no value (a tombstone); send a JSON object")
        if len(data) > 2 * DEEPEST_NESTING:
            check_json_limits(data)
        try:
            text = data.removeprefix(codecs.BOM_UTF8) if self.encoding == "utf-8" else data.decode(self.encoding)
            return msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            if (strict := _STRING_OR_NOT_FINITE.sub(_strictly, data)) != data:
                return self.parse(strict)
            raise ValueError(f"not valid JSON ({error}); send one JSON object") from None


def _strictly(token: re.Match[bytes]) -> bytes:
    """Python writes NaN and Infinity, which JSON lacks. In a field that is not used, they must do no harm."""
    return token[0] if token[0].startswith(b'"') else b"null" if token[0] == b"NaN" else b'"%s"' % token[0]


def check_json_limits(data: bytes) -> None:
    if len(data) > LONGEST_RECORD:
        raise ValueError(TOO_LONG)
    if data.count(b"{") + data.count(b"[") > DEEPEST_NESTING:
        marks = np.frombuffer(_STRING.sub(b"", data), np.uint8) | 0x20  # Square brackets become curly ones.
        if np.cumsum((marks == ord("{")).astype(np.int32) - (marks == ord("}"))).max(initial=0) > DEEPEST_NESTING:
            raise ValueError(f"the JSON is nested beyond the limit of {DEEPEST_NESTING} levels; send a flatter object")


class JsonRows:
    """Decoded objects, read a field at a time. `faults` has the reason for each row that could not be decoded."""

    def __init__(self, objects: list[Row], faults: dict[int, str]) -> None:
        self.objects, self.faults = objects, faults

    def __len__(self) -> int:
        return len(self.objects)

    @property
    def columns(self) -> list[str]:
        """The fields of the commonest forms of row. Others can still be asked for by name."""
        forms = list(map(tuple, self.objects))
        last = dict(zip(forms, self.objects, strict=True))
        examples = [*self.objects[:_MOST_FORMS], *(last[form] for form, _ in Counter(forms).most_common(_MOST_FORMS))]
        return list(dict.fromkeys(field for row in examples for field in flattened(row)))[:MOST_COLUMNS]

    def keep(self, kept: Ints) -> "JsonRows":
        return JsonRows([self.objects[i] for i in kept.tolist()], {})

    def value(self, field: str, row: int) -> object:
        """Raises ValueError if the row has no such field."""
        return look_up(field, self.objects[row])

    def values(self, field: str) -> list[Any]:
        with suppress(KeyError):
            return list(map(itemgetter(field), self.objects))
        found = [row.get(field, _ABSENT) for row in self.objects]
        for row in [row for row, value in enumerate(found) if value is _ABSENT]:
            found[row] = look_up(field, self.objects[row], _ABSENT)
        return found

    def cells(self, field: str) -> Cells:
        return Cells.of([v if type(v) is str else "" if v is _ABSENT else plain_text(v) for v in self.values(field)])

    def numbers(self, field: str, form: NumberFormat) -> Floats:
        if set(map(type, given := self.values(field))) == {float}:
            return within_limit(np.array(given))
        found = np.array([value if type(value) is float else _not_a_float(value) for value in given], np.float64)
        if texts := [row for row, value in enumerate(given) if type(value) is str]:
            found[texts] = read_numbers(Cells.of([given[row] for row in texts]), form)
        return within_limit(found)


def _not_a_float(value: object) -> float:
    if type(value) is int:
        return float(value) if abs(value) < 10**300 else UNREADABLE
    return np.nan if value is None else UNREADABLE


@dataclass(frozen=True)
class DelimitedFormat:
    """Records that are each one line of fields, separated by a character such as a comma."""

    columns: tuple[str, ...]
    separator: str = ","
    encoding: str = "utf-8"
    other_widths: frozenset[int] = frozenset()  # as where every row, but not the header, ends in a separator
    header_line: int | None = 1
    body_line: int = 2

    def rows(self, records: Sequence[bytes | None]) -> "DelimitedRows":
        return DelimitedRows(self, Grid(Lines.of(records), self.separator, self.encoding))


class DelimitedRows:
    """Lines split into fields, read a column at a time. `faults` has the reason for each malformed line."""

    def __init__(self, form: DelimitedFormat, grid: Grid) -> None:
        self._form, self.grid, self.columns = form, grid, list(form.columns)
        self._places = {name: place for place, name in enumerate(form.columns)}
        self.restating = grid.lines.starting_with(RESTATEMENT_START)
        width = len(form.columns)
        bad = grid.too_long | grid.unpaired | np.all([grid.widths != w for w in (width, *form.other_widths)], axis=0)
        for extra in range(width, max(form.other_widths, default=0)):
            for shape in grid.column(extra).shapes:
                bad[shape.rows] |= bool(shape.text)
        bad[self.restating] = False
        self.faults = {row: self._fault(row) for row in np.flatnonzero(bad).tolist()}

    def __len__(self) -> int:
        return len(self.grid)

    def keep(self, kept: Ints) -> "DelimitedRows":
        return DelimitedRows(self._form, self.grid.keep(kept))

    def value(self, field: str, row: int) -> object:
        return self.cells(field).text(row)

    def values(self, field: str) -> list[Any]:
        return self.cells(field).texts()

    def cells(self, field: str) -> Cells:
        return self.grid.column(self._places[find_field(field, self._places)])

    def numbers(self, field: str, form: NumberFormat) -> Floats:
        return read_numbers(self.cells(field), form)

    def _fault(self, row: int) -> str:
        if self.grid.too_long[row]:
            return TOO_LONG
        if self.grid.unpaired[row]:
            return "the line's quotes do not pair up"
        form, width = self._form, int(self.grid.widths[row])
        usual = f"the header, on line {form.header_line}," if form.header_line else "the usual line"
        cure = "; a number with a comma in it needs quotes" * (form.separator == "," and width > len(form.columns))
        return f"the line has {width} fields and {usual} has {len(form.columns)}{cure}"


Format = JsonFormat | DelimitedFormat
Rows = JsonRows | DelimitedRows
