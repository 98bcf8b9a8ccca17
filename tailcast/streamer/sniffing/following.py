"""The layout of a file that is still growing: learnt once from its start, and then applied to each new line."""

from dataclasses import dataclass, replace

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import COUNT, POINT, Fields, ReadDefaults
from tailcast.streamer.core.observations import Observations, Records, Rejection
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.decoding.columns import alike_field, no_such_field
from tailcast.streamer.decoding.decoder import Decoded, observe
from tailcast.streamer.decoding.formats import DelimitedFormat, DelimitedRows, Format, JsonFormat
from tailcast.streamer.decoding.grid import ONE_COLUMN, split_line
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.decoding.parsing.vocabulary import letters
from tailcast.streamer.decoding.spelling import Spelling
from tailcast.streamer.sniffing.layout.encodings import Encoding, detect_encoding
from tailcast.streamer.sniffing.layout.header import Line
from tailcast.streamer.sniffing.layout.opening import text_content
from tailcast.streamer.sniffing.layout.unpacking import BINARY_STARTS
from tailcast.streamer.sniffing.number_format import Evidence
from tailcast.streamer.sniffing.roles import pipeline_fields, time_column, without_vintages
from tailcast.streamer.sniffing.table import Table

READ_WHOLE = "Set `whole = true` on the input, and it is read whole and sorted each time that it changes"
_MOST_LINES_WITHOUT_DATA = 1000
_LEAST_ROWS = 4
_MOST_REMEMBERED = 600


@dataclass(frozen=True)
class FileLayout:
    """All that is needed to decode further lines of a followed file."""

    encoding: Encoding
    newline: bytes
    form: Format
    fields: Fields
    spelling: Spelling
    header: tuple[tuple[str, ...], ...] = ()

    @property
    def habits(self) -> ReadDefaults:
        """Defaults for a file that replaces this one. They are stored in every commit, so long names are left out."""
        columns = self.form.columns if isinstance(self.form, DelimitedFormat) else ()
        decimal = next((form.decimal for form in self.spelling.numbers.values() if form.decimal), None)
        return ReadDefaults(self.spelling.time.kind, decimal, columns if len(ascii(columns)) < _MOST_REMEMBERED else ())

    def records(self, lines: Lines) -> Lines:
        one_column = isinstance(self.form, DelimitedFormat) and self.form.separator == ONE_COLUMN
        return lines.take(lines.numbers >= self.form.body_line).not_blank(one_column)

    def with_decimal(self, decimal: str | None) -> "FileLayout":
        """For the columns that had only whole numbers when the layout was learnt."""
        numbers = {name: replace(f, decimal=f.decimal or decimal) for name, f in self.spelling.numbers.items()}
        return replace(self, spelling=replace(self.spelling, numbers=numbers))

    def first_decimal(self, lines: Lines) -> tuple[int, str] | None:
        """The number of the first line that shows the decimal mark of such a column, and the mark."""
        undecided = [name for name, form in self.spelling.numbers.items() if form.decimal is None]
        if not undecided or not isinstance(self.form, DelimitedFormat) or self.form.separator == ",":
            return None
        rows = self.form.rows(lines)
        sound = np.setdiff1d(np.arange(len(rows)), [*rows.faults, *rows.restating])
        found = [
            (int(lines.numbers[sound[row]]), mark)
            for name in undecided
            for (proven, mark), row in Evidence.of(rows.cells(name).take(sound)).rows.items()
            if proven or mark == POINT
        ]
        return min(found, default=None)

    def decode(self, records: Records, rows_before: int, ended: bool) -> tuple[Decoded, bool]:
        """`ended` says that another table's header has been met, and this one's not since. It is also returned."""
        rows = self.form.rows(records.data)
        observations, rejections = observe(rows, records, self.fields, replace(self.spelling, rows_before=rows_before))
        if not isinstance(rows, DelimitedRows) or not (rejections or ended):
            return (observations, rejections), ended
        foreign, repeats = np.full(len(rows), ended), set()
        for row in (rejection.record for rejection in rejections):
            line = Line(row, 0, rows.grid.row(row), False)
            if tuple(map(letters, line.cells)) in self.header:
                repeats.add(row)
                foreign[row:] = False
            elif (
                line.is_a_header(self.header[0] if self.header else ()) and not line.has_values and len(line.cells) > 1
            ):
                foreign[row:] = True
        reason = "the line is in a second table, with another header; repeat the first header, or start a new file"
        rejections = [r for r in rejections if r.record not in repeats and not foreign[r.record]]
        rejections += [Rejection(row, "unreadable", reason) for row in np.flatnonzero(foreign).tolist()]
        kept = observations.take(np.flatnonzero(~foreign[observations.record]))
        return (kept, sorted(rejections)), bool(foreign[-1]) if len(foreign) else ended


def learn_layout(name: str, head: bytes, wanted: Fields, check_order: bool = True) -> FileLayout | None:
    """From whole lines at the file's start. None while they hold no row of data."""
    if head.startswith(BINARY_STARTS):
        raise UsageError(f"{name} is a workbook or is packed, so it cannot be followed line by line. {READ_WHOLE}")
    content = text_content(name, head, wanted.reading, wanted.values)
    if content is None:
        _check_header(name, head, wanted)
        return None
    if content.container:
        raise UsageError(f"{name} is {content.container}, so it cannot be followed line by line. {READ_WHOLE}")
    table = Table(name, content, wanted.reading, growing=True)
    if isinstance(table.form, JsonFormat):
        # Lines may differ in their fields, so one that lacks a field is a dead letter, as a message is.
        if wanted.positions:
            fields = pipeline_fields(table, wanted)
        else:
            fields = replace(wanted, time=wanted.time or time_column(without_vintages(table, wanted.vintage), None))
        spelling = table.spelling(fields) if len(table.evidence) else Spelling.of_messages(fields)
        if spelling.time.kind == COUNT and not wanted.reading.time_format:
            spelling = replace(spelling, time=replace(spelling.time, kind=None, counts=True))
    else:
        try:
            fields = pipeline_fields(table, wanted)
        except UsageError:
            main = content.header and content.header.main
            if len(table.rows) < _LEAST_ROWS and not (main and main.names_a_time):
                return None  # So far it may be all title.
            raise
        spelling = table.spelling(fields)
    if (
        check_order
        and not wanted.vintage
        and runs_newest_first(observe(table.rows, table.records, fields, spelling)[0])
    ):
        raise UsageError(f"{name} runs newest first, and a pipeline takes rows as they come. {READ_WHOLE}")
    header = tuple(tuple(map(letters, line.cells)) for line in content.header.rows) if content.header else ()
    return FileLayout(content.encoding, content.newline, table.form, fields, spelling, header)


def whole_lines(head: bytes, named: str | None) -> bytes:
    encoding = detect_encoding(head[:4096], named)
    units = encoding.units(head)
    ends = np.flatnonzero((units == 10) | (units == 13))
    return head[: (ends[-1] + 1) * encoding.unit] if len(ends) else b""


def runs_newest_first(observations: Observations) -> bool:
    marks = np.flatnonzero(observations.time == NO_TIME)  # A restatement goes back on purpose.
    head = observations.take(np.arange(min(marks[0] if len(marks) else len(observations), 20_000)))
    steps = steps_within_series(head)
    return bool((steps < 0).sum() >= 2 and (steps < 0).sum() > 4 * (steps > 0).sum())


def steps_within_series(observations: Observations) -> Ints:
    steps = (np.diff(observations.time[rows]) for rows in observations.rows_by_series().values())
    return np.concatenate([np.empty(0, np.int64), *steps])


def _check_header(name: str, head: bytes, wanted: Fields) -> None:
    """A header that lacks a field is refused at once, and not when its first row comes."""
    encoding = detect_encoding(head, wanted.reading.encoding)
    lines = encoding.narrowed(head[encoding.mark :]).splitlines()
    if len(lines) > _MOST_LINES_WITHOUT_DATA:
        raise UsageError(f"{name} has no rows of data: no line holds a date or a number")
    if len(lines) == 1:
        cells = max((split_line(lines[0], mark, encoding.of_cells) for mark in ",;\t|"), key=len)
        absent = [field for field in wanted.values if field not in cells and not alike_field(field, cells)]
        if absent and not wanted.positions and len(cells) > 1 and all(cells) and Line(0, 1, cells, False).names_a_time:
            raise UsageError(f"{name}, `target` or a predictor: {no_such_field(absent[0], cells)}")
