"""From lines of delimited text to their table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import AmbiguityError, ReadOptions
from tailcast.streamer.core.limits import LONGEST_RECORD, MOST_COLUMNS
from tailcast.streamer.decoding.formats import DelimitedFormat, DelimitedRows
from tailcast.streamer.decoding.grid import ONE_COLUMN, Grid
from tailcast.streamer.decoding.lines import Lines
from tailcast.streamer.decoding.parsing.cells import as_run
from tailcast.streamer.sniffing.layout.content import Content
from tailcast.streamer.sniffing.layout.dialect import Dialect, find_dialect
from tailcast.streamer.sniffing.layout.outline import Outline, find_outline
from tailcast.streamer.sniffing.layout.reshaping import reshaped
from tailcast.streamer.sniffing.layout.vintage_columns import by_vintage

# A spreadsheet that took each line for one cell saves it so.
_ALL_IN_QUOTES = re.compile(rb'"((?:[^"]|"")++)"[,;\t]*')


@dataclass(frozen=True)
class DelimitedReader:
    """Finds the table in delimited text. Each method gives None where there is no row of data."""

    name: str
    reading: ReadOptions
    wanted: Sequence[str]  # columns that the user expects, which help to find the header

    def read(self, lines: Lines, encoding: str, separator: str | None = None) -> Content | None:
        filled = lines.not_blank()
        if (dialect := self._dialect(filled, encoding, separator)) is None:
            return self._unquoted(filled, encoding)
        if dialect.separator == ONE_COLUMN:
            filled = lines.not_blank(one_column=True)
        grid = Grid(filled, dialect.separator, encoding)
        if text := by_vintage(grid, self.wanted):
            return self._converted(
                Lines.split(text).not_blank(), "utf-8", "\t", "a table with a column for each vintage"
            )
        if other := reshaped(grid):
            lines = Lines.split(other[0]).not_blank()
            return self._converted(lines, "utf-8", "\t", other[1])
        return self._table(grid, dialect)

    def _dialect(self, lines: Lines, encoding: str, separator: str | None) -> Dialect | None:
        try:
            dialect = find_dialect(lines, encoding, self.reading, separator)
        except AmbiguityError as error:
            raise AmbiguityError(f"{self.name}: {error}") from None
        if dialect is None and len(lines) and lines.sizes.max() > LONGEST_RECORD:
            limit = LONGEST_RECORD // 2**20
            raise UsageError(f"{self.name} has a line over the limit of {limit} MiB, and no row of data")
        if dialect and len(dialect.kinds) > MOST_COLUMNS:
            raise UsageError(
                f"{self.name} is over the limit of {MOST_COLUMNS:,} columns; give each row a series instead"
            )
        return dialect

    def _unquoted(self, lines: Lines, encoding: str) -> Content | None:
        if not len(lines) or not _ALL_IN_QUOTES.fullmatch(lines[len(lines) // 2]):
            return None
        inner = [match[1].replace(b'""', b'"') if (match := _ALL_IN_QUOTES.fullmatch(line)) else line for line in lines]
        return self._converted(replace(Lines.of(inner), numbers=lines.numbers), encoding, None, "lines in quotes")

    def _converted(self, lines: Lines, encoding: str, separator: str | None, container: str) -> Content | None:
        dialect = self._dialect(lines, encoding, separator)
        found = self._table(Grid(lines, dialect.separator, encoding), dialect) if dialect else None
        return found and replace(found, container=container, followable=False)

    def _table(self, grid: Grid, dialect: Dialect) -> Content | None:
        outline = find_outline(grid, dialect, self.wanted, self.reading.habits.columns)
        if outline is None or not outline.rows.any():
            return None
        header, body = outline.header, grid.keep(as_run(outline.rows))
        width, usual = len(header.names), len(dialect.kinds)
        named = max((i + 1 for i, labels in enumerate(header.labels) if labels and labels[0]), default=width)
        other_widths = frozenset({usual, max(named, min(usual, width))} - {width})
        header_line, numbers = header.main.number if header.main else None, body.lines.numbers
        form = DelimitedFormat(header.names, grid.separator, grid.encoding, other_widths, header_line, int(numbers[0]))
        leaps = np.append(np.diff(numbers) > 1, True) if body.lines.may_hold(b'"') else slice(0)
        one_line_each = not any(b"\n" in line for line in body.lines.take(leaps))
        rows = DelimitedRows(form, body)
        return Content(form, body.lines, rows, header, outline.skipped, _sentinels(outline), followable=one_line_each)


def _sentinels(outline: Outline) -> tuple[float, ...]:
    """As in "Missing data are indicated by -99.99 or -999"."""
    notes = [text for line in outline.above if "missing" in (text := " ".join(line.cells).lower())]
    return tuple(float(number) for note in notes for number in re.findall(r"-9{2,9}(?:\.9{1,9})?(?!\d)", note))
