"""A file as a table: its records, its columns, and the format of each column."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import AmbiguityError, Fields, ReadOptions
from tailcast.streamer.core.observations import ADJUST, RESTATE, RETIRE, Records
from tailcast.streamer.decoding.columns import alike_field, no_such_field
from tailcast.streamer.decoding.decoder import Decoded, observe
from tailcast.streamer.decoding.formats import DelimitedRows, JsonRows, Rows
from tailcast.streamer.decoding.parsing.cell_types import Kind, prevailing_kind
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.datetimes import TimeFormat
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.numbers import NumberFormat
from tailcast.streamer.decoding.parsing.vocabulary import TIME_NAMES, letters
from tailcast.streamer.decoding.spelling import Spelling
from tailcast.streamer.sniffing.layout.content import Content
from tailcast.streamer.sniffing.layout.opening import open_content
from tailcast.streamer.sniffing.layout.unpacking import BINARY_SUFFIXES, STANDARD_INPUT, read_bytes
from tailcast.streamer.sniffing.number_format import Evidence, decide_number_format, quoted
from tailcast.streamer.sniffing.time_format import TimeJudge
from tailcast.streamer.sniffing.time_parts import time_parts

_SAMPLE_ROWS, _LEADING_ROWS = 2000, 100


class Table:
    """A file's records and columns. Decides each column's type and format when it is first needed."""

    def __init__(self, name: str, content: Content, reading: ReadOptions, growing: bool = False) -> None:
        """Only the file's name is kept, so output does not depend on its folder."""
        self.name, self.content, self.reading, self._growing = name, content, reading, growing
        self.form, self.rows = content.form, content.rows
        self.records = Records({"file": name}, content.lines, content.lines.numbers)
        sound = np.ones(len(self.rows), bool)
        sound[list(self.rows.faults)] = False
        if isinstance(self.rows, DelimitedRows):
            sound[self.rows.restating] = False
        else:
            sound &= np.array([RESTATE not in row for row in self.rows.objects]) | (not growing and self._all_restated)
            sound &= np.array([RETIRE not in row and (ADJUST not in row or len(row) > 3) for row in self.rows.objects])
        self._sound = sound
        self.evidence: Rows = self.rows if sound.all() else self.rows.keep(np.flatnonzero(sound))
        """The rows that may show how the file is written."""
        self._kinds: dict[str, Kind] = {}
        self._parts: dict[str, dict[str, str]] = {}
        self._times: dict[str, TimeFormat] = {}
        self._numbers: dict[str, NumberFormat] = {}

    @classmethod
    def read(cls, path: Path, reading: ReadOptions = ReadOptions(), wanted: Sequence[str] = ()) -> "Table":  # noqa: B008
        return cls.of("stdin" if path == STANDARD_INPUT else path.name, read_bytes(path), reading, wanted)

    @classmethod
    def of(cls, name: str, data: bytes, reading: ReadOptions, wanted: Sequence[str] = ()) -> "Table":
        name = name.encode(errors="replace").decode()
        if (content := open_content(name, data, reading, wanted)) is None:
            raise UsageError(
                f"{name} has no rows of data: " + ("no line holds a date or a number" if data else "it is empty")
            )
        table = cls(name, content, reading)
        if len(table.rows.faults) == len(table.rows):
            raise UsageError(f"{name} has no readable row. Line {table.records.numbers[0]}: {table.rows.faults[0]}")
        return table

    @property
    def stem(self) -> str:
        stem = Path(self.name).stem
        return Path(stem).stem if self.name.lower().endswith(BINARY_SUFFIXES[-4:]) else stem

    @cached_property
    def columns(self) -> list[str]:
        return [name for name in self.evidence.columns if name not in (RESTATE, ADJUST, RETIRE)]

    @cached_property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """All that the header says of each column, or the last step of its path."""
        header = self.content.header
        if header is None:
            return {name: (name.rpartition(".")[2],) for name in self.columns}
        return dict(zip(header.names, header.labels, strict=True))

    def is_named(self, column: str) -> bool:
        return bool(self.labels[column] and self.labels[column][0])

    def kind(self, column: str) -> Kind:
        if column not in self._kinds:
            kind = prevailing_kind(self.sample.cells(column))
            rare = kind is Kind.MISSING and self.sample is not self.evidence
            self._kinds[column] = prevailing_kind(self.evidence.cells(column)) if rare else kind
        return self._kinds[column]

    def column(self, name: str, asked_by: str) -> str:
        """By its name, by another line of the header, or by its place: `column 5` or `5`."""
        if (found := name if name in self.labels else alike_field(name, self.columns)) is not None:
            return found
        labelled = [column for column, labels in self.labels.items() if any(alike_field(name, [x]) for x in labels)]
        if len(labelled) > 1:
            raise UsageError(
                f"{self.name}, {asked_by}: {name!r} may be {' or '.join(map(repr, labelled[:6]))}; name one"
            )
        place = name.removeprefix("column ")
        if not labelled and isinstance(self.rows, DelimitedRows) and place.isdecimal() and len(place) < 6:
            labelled = self.columns[int(place) - 1 : int(place)] if int(place) else []
        if not labelled and isinstance(self.evidence, JsonRows) and self.kind(name) is not Kind.MISSING:
            labelled = [name]  # A path through a list.
        if labelled:
            return labelled[0]
        cure = "; or add a header" * bool(self.content.header and not self.content.header.main)
        raise UsageError(f"{self.name}, {asked_by}: {no_such_field(name, self.columns)}{cure}")

    def time_format(self, column: str) -> TimeFormat:
        if column not in self._times:
            cells = joined_time(self.evidence.cells, column, self.time_parts(column))
            name = column if column not in self.labels or self.is_named(column) else ""
            judge = TimeJudge(cells, name, self.reading, partial(self._quote, cells), self._growing)
            try:
                self._times[column] = judge.decide(typed=isinstance(self.rows, JsonRows))
            except AmbiguityError as error:
                raise AmbiguityError(f"{self.name}, column {column!r}: {error}") from None
        return self._times[column]

    def time_parts(self, column: str) -> dict[str, str]:
        if column not in self._parts:
            self._parts[column] = time_parts(column, self.columns, self.kind, self.sample.cells)
        return self._parts[column]

    def number_format(self, column: str) -> NumberFormat:
        if column not in self._numbers:
            cells, others = self.evidence.cells(column), partial(self._marks_beside, column)
            try:
                form = decide_number_format(cells, others, self.reading, partial(self._quote, cells))
            except AmbiguityError as error:
                raise AmbiguityError(f"{self.name}, column {column!r}: {error}") from None
            self._numbers[column] = replace(form, missing=self.content.missing)
        return self._numbers[column]

    def spelling(self, fields: Fields) -> Spelling:
        """`fields` are as this file names them. Without a time, the rows are numbered."""
        texts = dict(fields.choices)
        numbers = {name: self.number_format(name) for place, name in enumerate(fields.values) if place not in texts}
        if fields.time is None:
            return Spelling(TimeFormat(), numbers, numbered=True)
        vintage = self.time_format(fields.vintage) if fields.vintage else None
        return Spelling(self.time_format(fields.time), numbers, self.time_parts(fields.time), vintage=vintage)

    def one_vintage(self, column: str) -> "Table":
        """A view without that column, and with only the rows of its largest vintage, in which to find the others."""
        _, groups = self.evidence.cells(column).distinct()
        is_kept = groups == np.bincount(groups).argmax()
        view = Table(self.name, self.content, self.reading, self._growing)
        view._sound = self._sound.copy()
        view._sound[self._sound] = is_kept
        view.evidence = self.evidence.keep(np.flatnonzero(is_kept))
        view.columns = [name for name in self.columns if name != column]
        return view

    def observe(self, fields: Fields) -> Decoded:
        return observe(self.rows, self.records, replace(fields, reading=self.reading), self.spelling(fields))

    @property
    def _all_restated(self) -> bool:
        return isinstance(self.rows, JsonRows) and all(RESTATE in row or not row for row in self.rows.objects)

    @cached_property
    def sample(self) -> Rows:
        """The first rows, and others from all over the table."""
        if len(self.evidence) <= _SAMPLE_ROWS:
            return self.evidence
        kept = np.zeros(len(self.evidence), bool)
        kept[np.random.default_rng(0).integers(len(kept), size=_SAMPLE_ROWS)] = True  # A stride could hit one series.
        kept[:_LEADING_ROWS] = True
        return self.evidence.keep(np.flatnonzero(kept))

    def _marks_beside(self, column: str) -> set[str]:
        return {mark for mark, columns in self._columns_by_mark.items() if len(columns) > 1 or column not in columns}

    @cached_property
    def _columns_by_mark(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.columns:
            is_amount = letters(name) not in TIME_NAMES and self.kind(name) is Kind.NUMBER
            if is_amount and (mark := Evidence.of(self.evidence.cells(name)).verdict):
                found.setdefault(mark, []).append(name)
        return found

    @cached_property
    def dated(self) -> list[str]:
        return [name for name in self.columns if self.kind(name) is Kind.DATE]

    def _quote(self, cells: Cells, row: int) -> str:
        return quoted(cells.text(row), int(self.content.lines.numbers[self._sound][row]))
