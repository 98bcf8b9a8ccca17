"""From records to observations. Messages, followed files and whole files all pass through here."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import KEY, TIMESTAMP, ReadOptions
from tailcast.streamer.core.fields import Fields as Fields
from tailcast.streamer.core.limits import LONGEST_NAME
from tailcast.streamer.core.observations import ENDS, RESTATE, RETIREMENT, STARTS, Observations, Records, Rejection
from tailcast.streamer.core.times import NO_TIME, NUMBERED
from tailcast.streamer.decoding.columns import flattened, parse_name, time_field, usual_field
from tailcast.streamer.decoding.controls import find_controls
from tailcast.streamer.decoding.formats import DelimitedRows, Format, JsonFormat, JsonRows, Rows
from tailcast.streamer.decoding.parsing.cells import Cells, plain_text
from tailcast.streamer.decoding.parsing.datetimes import read_times, why_not_a_time
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.numbers import why_not_a_number
from tailcast.streamer.decoding.parsing.vocabulary import SERIES_NAMES
from tailcast.streamer.decoding.positions import observe_positions
from tailcast.streamer.decoding.series_names import as_names, grouped, series_cells
from tailcast.streamer.decoding.spelling import Spelling

_EXACT = 2**53

Decoded = tuple[Observations, list[Rejection]]


def decode(records: Records, form: Format, fields: Fields, spelling: Spelling | None = None) -> Decoded:
    return observe(form.rows(records.data), records, fields, spelling or Spelling.of_messages(fields))


def observe(rows: Rows, records: Records, fields: Fields, spelling: Spelling) -> Decoded:
    if fields.positions:
        return observe_positions(rows, records, fields, spelling)
    batch = _Batch(rows, records, fields, spelling)
    if isinstance(rows, DelimitedRows) and len(places := rows.restating):
        own = Records(records.source, [records.data[place] for place in places.tolist()], places)
        plain = replace(fields, reading=ReadOptions())
        batch.overwrite(places.tolist(), _Batch(JsonFormat().rows(own.data), own, plain, Spelling.of_messages(plain)))
    kept = np.ones(len(rows), bool)
    kept[list(batch.faults)] = False
    stamps = records.timestamps
    received = np.full(len(rows), NO_TIME) if stamps is None else np.array(stamps, dtype=np.int64)
    observations = Observations(batch.names, batch.time, batch.values, received, np.arange(len(rows)), batch.control)
    rejections = [Rejection(row, *fault, batch.names[row] or None) for row, fault in sorted(batch.faults.items())]
    return observations.take(np.flatnonzero(kept)) if rejections else observations, rejections


class _Batch:
    """Read a column at a time. A row is rejected for its first fault, in the order series, time, values."""

    def __init__(
        self, rows: Rows, records: Records, fields: Fields, spelling: Spelling, with_controls: bool = True
    ) -> None:
        self._rows, self._records, self._fields, self._spelling = rows, records, fields, spelling
        self.faults = {row: ("unreadable", reason) for row, reason in rows.faults.items()}
        self._restating: dict[int, object] = {}
        if isinstance(rows, JsonRows):
            self._restating = {i: row[RESTATE] for i, row in enumerate(rows.objects) if RESTATE in row}
        self._marks = {
            row: STARTS if m == "start" else ENDS for row, m in self._restating.items() if m in ("start", "end")
        }
        self.names = self._names()
        self.time = self._times()
        choices = dict(fields.choices)
        columns = [
            self._choice(name, choices[place]) if place in choices else self._numbers(name, place in fields.optional)
            for place, name in enumerate(fields.values)
        ]
        if fields.vintage:
            columns.append(self._vintages(fields.vintage))
        self.values = (
            columns[0][:, None] if len(columns) == 1 else np.column_stack([np.empty((len(rows), 0)), *columns])
        )
        for row, mark in self._marks.items():
            self.time[row], self.values[row] = NO_TIME, mark
        self.control: Floats | None = None
        if controls := dict(find_controls(rows, fields.reading.decimal)) if with_controls else None:
            self._add_controls({row: control for row, control in controls.items() if row not in rows.faults})

    def overwrite(self, places: list[int], other: "_Batch") -> None:
        self.time[places], self.values[places] = other.time, other.values
        if other.control is not None:
            self.control = np.full(len(self.time), np.nan) if self.control is None else self.control
            self.control[places] = other.control
        for row, place in enumerate(places):
            self.names[place] = other.names[row]
            self.faults.pop(place, None)
            if row in other.faults:
                self.faults[place] = other.faults[row]

    def _add_controls(self, controls: Mapping[int, float | str]) -> None:
        """A control needs no values, and a retirement no time."""
        self.control = np.full(len(self.time), np.nan)
        if isinstance(self._rows, JsonRows):
            self._take_usual_names(list(controls))
        for row, control in controls.items():
            cause = self.faults.get(row, ("",))[0]
            if isinstance(control, str):
                self.faults[row] = "bad-value", control
                continue
            self.control[row] = control
            if control == RETIREMENT and cause == "bad-time":
                cause = "bad-value"
            if cause == "bad-value" and (control == RETIREMENT or not self._has_values(row)):
                del self.faults[row]
                self.values[row] = np.nan

    def _take_usual_names(self, rows: list[int]) -> None:
        """`tailcast send` cannot know what a pipeline's fields are called, so a control may have the usual names."""
        assert isinstance(self._rows, JsonRows)
        fields = self._fields
        reading = ReadOptions(timezone=fields.reading.timezone)
        usual = Fields((), None, fields.series and KEY, fields.only_series, reading)
        own_rows, no_keys = self._rows.keep(np.array(rows, np.int64)), Records({}, [], [])
        found = _Batch(own_rows, no_keys, usual, Spelling.of_messages(usual), with_controls=False)
        for place, row in enumerate(rows):
            self.names[row] = self.names[row] or found.names[place]
            if found.time[place] != NO_TIME and (self.time[row] == NO_TIME or fields.time == TIMESTAMP):
                self.time[row] = found.time[place]
            cause = self.faults.get(row, ("",))[0]
            if cause in ("bad-series", "bad-time") and self.names[row]:
                self.faults[row] = "bad-value", "its values cannot be read"
                if self.time[row] == NO_TIME:
                    self.faults[row] = "bad-time", "an adjustment needs the time of the first price in the new units"

    def _has_values(self, row: int) -> bool:
        try:
            return bool(self._fields.values) and self._rows.value(self._fields.values[0], row) not in (None, "")
        except ValueError:
            return False

    def _choice(self, name: str, chosen: Sequence[str]) -> Floats:
        texts, groups = self._rows.cells(name).distinct()
        return np.array([text.strip() in chosen for text in texts], np.float64)[groups]

    def _reject(
        self, rows: Sequence[int], cause: str, name: Callable[[int], str], why: Callable[[object], str]
    ) -> None:
        for row in rows:
            if row not in self.faults and (cause == "bad-series" or row not in self._marks):
                try:
                    self.faults[row] = cause, f"{name(row)}: {why(self._value(name(row), row))}"
                except ValueError as error:
                    self.faults[row] = cause, str(error)

    def _value(self, name: str, row: int) -> object:
        if name == KEY:
            if (key := self._keys[row]) is None:
                raise ValueError("the record has no key; key it by its series")
            return key
        if name == self._fields.time and self._spelling.time_parts:
            return joined_time(self._rows.cells, name, self._spelling.time_parts, np.array([row])).text(0)
        if name == self._fields.series and "," in name and name not in self._rows.columns:
            parts = [self._rows.value(part.strip(), row) for part in name.split(",")]
            return next((part for part in parts if not as_names([part])[0]), ":".join(map(str, parts)))
        return self._rows.value(name, row)

    @cached_property
    def _keys(self) -> list[object]:
        if (keys := self._records.keys) is not None:
            return [None if key is None else key.decode(errors="surrogateescape") for key in keys]
        assert isinstance(self._rows, JsonRows)
        return [row.get(usual_field(SERIES_NAMES, row) or "series") for row in self._rows.objects]

    def _names(self) -> list[str]:
        if (name := self._fields.series) is None:
            names = [self._fields.only_series] * len(self._rows)
        else:
            texts, groups = grouped(as_names(self._keys)) if name == KEY else series_cells(self._rows, name)
            known = np.array(_names_or_nothing(texts), object)
            names = known[groups].tolist()
            if not known.all():
                self._reject(
                    np.flatnonzero((known == "")[groups]).tolist(), "bad-series", lambda _: name, _why_not_a_name
                )
        for row in self._rows.faults:
            names[row] = ""
        return names

    def _times(self) -> Ints:
        rows, name, spelling = self._rows, self._fields.time, self._spelling
        if name not in (None, TIMESTAMP):
            times = read_times(joined_time(rows.cells, str(name), spelling.time_parts), spelling.time)
            searched: Sequence[int] = []
        elif name == TIMESTAMP or spelling.numbered:
            counted = NUMBERED + spelling.rows_before + 1 + np.arange(len(rows))
            times = counted if spelling.numbered else np.array(self._records.timestamps, np.int64)
            searched = list(self._restating)  # A restated row has a time of its own.
            for row in set(np.flatnonzero(times == NO_TIME).tolist()) - {*searched}:
                self.faults.setdefault(row, ("bad-time", "the record has no timestamp"))
        else:
            times, searched = np.full(len(rows), NO_TIME), range(len(rows))
        found: dict[int, str] = {}
        if searched and isinstance(rows, JsonRows):
            flat = [flattened(rows.objects[row]) for row in searched]
            for own in flat if self._fields.vintage else ():
                own.pop(str(self._fields.vintage), None)
            found = {row: time_field(fields) or "time" for row, fields in zip(searched, flat, strict=True)}
            texts = [plain_text(fields.get(field)) for fields, field in zip(flat, found.values(), strict=True)]
            times[searched] = read_times(Cells.of(texts), spelling.time)
        why = partial(why_not_a_time, form=spelling.time, reading=self._fields.reading)
        self._reject(np.flatnonzero(times == NO_TIME).tolist(), "bad-time", lambda row: found.get(row, str(name)), why)
        return times

    def _vintages(self, name: str) -> Floats:
        """A double holds every microsecond of the years 1685 to 2255."""
        form = self._spelling.vintage or self._spelling.time
        if name == TIMESTAMP and self._records.timestamps is not None:
            times = np.array(self._records.timestamps, np.int64)
        else:
            times = read_times(self._rows.cells(name), form)
        is_bad = (times < -_EXACT) | (times > _EXACT)

        def why(value: object) -> str:
            if read_times(Cells.of([plain_text(value)]), form)[0] != NO_TIME:
                return f"{brief(value)} is not the date of a release"
            return why_not_a_time(value, form, self._fields.reading)

        self._reject(np.flatnonzero(is_bad).tolist(), "bad-time", lambda _: name, why)
        return times.astype(np.float64)

    def _numbers(self, name: str, is_optional: bool) -> Floats:
        form = self._spelling.numbers[name]
        numbers = self._rows.numbers(name, form)
        if is_optional:
            return np.where(np.isinf(numbers), np.nan, numbers)
        why = partial(why_not_a_number, form=form, reading=self._fields.reading)
        self._reject(np.flatnonzero(np.isinf(numbers)).tolist(), "bad-value", lambda _: name, why)
        return numbers


def _names_or_nothing(texts: list[str]) -> list[str]:
    """A batch may have as many names as rows, and they are nearly always sound as they are."""
    if "".join(texts).isascii() and max(map(len, texts), default=0) <= LONGEST_NAME:
        return list(map(str.strip, texts))
    return list(map(_name_or_nothing, texts))


def _name_or_nothing(text: str) -> str:
    try:
        return parse_name(text)
    except ValueError:
        return ""


def _why_not_a_name(value: object) -> str:
    try:
        return parse_name(value)
    except ValueError as error:
        return str(error)
