"""A file, or the start of one, as a table: its format, its records and which column is which."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from tailcast.streamer.errors import UsageError, brief
from tailcast.streamer.inputs.cells import is_missing, is_number, looks_like_date
from tailcast.streamer.inputs.columns import PRICE_NAMES, SERIES_NAMES, find_field, time_field, usual_field
from tailcast.streamer.inputs.decoder import Fields, split_records
from tailcast.streamer.inputs.formats import DelimitedFormat, Format, Row, detect_format, is_blank
from tailcast.streamer.inputs.observations import RESTATE, Records, Rejection
from tailcast.streamer.inputs.text import read_as_utf8

_SAMPLE_ROWS = 2000


def file_records(name: str, lines: Sequence[bytes], first_line: int, form: Format) -> Records:
    """The lines that hold data. Only the file's name is kept, so output does not depend on its folder."""
    kept = [i for i, line in enumerate(lines) if first_line + i > form.header_line and not is_blank(line)]
    return Records({"file": name}, [lines[i] for i in kept], [first_line + i for i in kept])


@dataclass(frozen=True)
class Table:
    name: str
    form: Format
    records: Records
    sample: list[Row]  # readable rows from all over the table, starting with the first

    @classmethod
    def from_lines(cls, name: str, lines: Sequence[bytes]) -> "Table | None":
        if (form := detect_format(name, lines)) is None:
            return None
        records = file_records(name, lines, 1, form)
        spread = replace(records, data=records.data[:: len(records.data) // _SAMPLE_ROWS + 1])
        return cls(
            name,
            form,
            records,
            [row for row in split_records(spread, form) if isinstance(row, dict) and RESTATE not in row],
        )

    @classmethod
    def read(cls, path: Path) -> "Table":
        table = cls.from_lines(path.name, read_as_utf8(path).splitlines())
        if table is None or not table.records.data:
            raise UsageError(f"{path} has no rows of data")
        first = next(split_records(table.records, table.form))
        if not table.sample and isinstance(first, Rejection):
            raise UsageError(f"{path} has no readable row. Line {table.records.numbers[0]}: {first.reason}")
        return table

    @property
    def columns(self) -> list[str]:
        if isinstance(self.form, DelimitedFormat) and not self.sample:
            return self.form.columns
        return list(dict.fromkeys(field for row in self.sample for field in row))

    def column(self, name: str, asked_by: str) -> str:
        try:
            return find_field(name, self.columns)
        except ValueError as error:
            raise UsageError(f"{self.name}, {asked_by}: {error}") from None

    def time_column(self, named: str | None, asked_by: str = "--time") -> str | None:
        if named is not None:
            return self.column(named, asked_by)
        found = time_field(self.sample[0]) if self.sample else None
        if found is None and any(looks_like_date(cell) for row in self.sample for cell in row.values()):
            # Numbering the rows would hide a misread header, and with it the order and the series.
            raise UsageError(
                f"{self.name} has dates, but none in its first row, {brief(self.sample[0], 200)}. "
                f"Leave a single header line above the data, or name the column of times with {asked_by}"
            )
        return found

    def series_column(self, named: str | None) -> str | None:
        return usual_field(SERIES_NAMES, self.columns) if named is None else self.column(named, "--series")

    def value_columns(self, named: Sequence[str], taken: Sequence[str | None]) -> list[str]:
        """Those named; else the one that is plainly the price; else every column of numbers."""
        if named:
            return list(dict.fromkeys(self.column(name, "--column") for name in named))
        others = [column for column in self.columns if column and column not in taken]
        # The price may also be a predictor.
        if price := usual_field(PRICE_NAMES, self.columns):
            return [price]
        if numeric := [column for column in others if self._holds_numbers(column)]:
            return numeric
        raise UsageError(
            f"{self.name} has no column of numbers written as 1234.5; its first row reads {brief(self.sample[0], 200)}"
        )

    def pipeline_fields(self, wanted: Fields) -> Fields:
        """A pipeline's fields as this file spells them."""
        return replace(
            wanted,
            values=[self.column(name, "`target` or a predictor") for name in wanted.values],
            time=self.time_column(wanted.time, "`input.time`"),
            series=wanted.series and self.column(wanted.series, "`input.series`"),
        )

    def _holds_numbers(self, column: str) -> bool:
        given = [row[column] for row in self.sample if not is_missing(row.get(column))]
        return 2 * sum(map(is_number, given)) > len(given)
