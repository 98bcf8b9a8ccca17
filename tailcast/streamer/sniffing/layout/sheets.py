"""Workbooks and Parquet files, written out as tab-separated text so that one reader serves all. Row n is line n."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any

from tailcast.models.options import suggest
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.limits import MOST_CELLS
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.decoding.parsing.cells import plain_text
from tailcast.streamer.sniffing.layout.unpacking import ZIP, blocks, check_size, damage_reported

_ONE_LINE = str.maketrans('\t\r\n"', "   '")


def as_text(rows: Iterable[Sequence[object]]) -> bytes:
    return "".join(["\t".join(map(_cell, row)) + "\n" for row in rows]).encode(errors="replace")


def workbook_text(name: str, data: bytes, reading: ReadOptions) -> tuple[bytes, str, list[str]]:
    """One sheet's text, its name, and the names of the others."""
    from python_calamine import CalamineWorkbook

    if data.startswith(ZIP):
        _check_workbook(name, data)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = list(book.sheet_names)
        wanted = [sheet for sheet in names if reading.sheet is None or sheet.casefold() == reading.sheet.casefold()]
        sheets = {sheet: book.get_sheet_by_name(sheet).to_python(skip_empty_area=False) for sheet in wanted}
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # A panic in the Rust library is not an Exception.
        raise UsageError(f"{name} is not a workbook that can be read ({error}); save it again as xlsx or CSV") from None
    if not sheets:
        raise UsageError(f"{name} has no sheet named {brief(reading.sheet)}; {suggest(reading.sheet or '', names)}")
    sizes = {sheet: sum(any(map(_is_number, row)) for row in rows) for sheet, rows in sheets.items()}
    # The first that is not a cover or a summary.
    chosen = next(sheet for sheet, size in sizes.items() if 4 * size >= max(sizes.values()))
    return as_text(sheets[chosen]), chosen, [sheet for sheet, size in sizes.items() if size > 1 and sheet != chosen]


def parquet_text(name: str, data: bytes) -> bytes:
    try:
        import pyarrow as pa
        import pyarrow.compute as pc
        import pyarrow.parquet as pq
    except ImportError:
        raise UsageError(f"{name} is a Parquet file; to read it, run: pip install 'tailcast[parquet]'") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _check_cells(name, file.metadata.num_rows * file.metadata.num_columns)
        unpacked = sum(file.metadata.row_group(i).total_byte_size for i in range(file.metadata.num_row_groups))
        check_size(name, unpacked, len(data))
        text = io.BytesIO()
        for batch in file.iter_batches(4096):
            table = pa.Table.from_batches([batch])
            while any(pa.types.is_struct(kind) for kind in table.schema.types):
                table = table.flatten()
            names = [field.name for field in table.schema if not pa.types.is_nested(field.type)]
            if not text.tell():
                text.write(as_text([["" if n == "__index_level_0__" else n for n in names]]))
            columns = [_column_text(pa, pc, table[column]) for column in names]
            lines = pc.binary_join_element_wise(*columns, "\t", null_handling="replace")
            text.write("\n".join([*lines.to_pylist(), ""]).encode())
            check_size(name, text.tell(), None)
    except (pa.ArrowException, OSError, ValueError, KeyError) as error:
        raise UsageError(f"{name} is not a Parquet file that can be read ({error}); export it again") from None
    return text.getvalue()


def _column_text(pa: Any, pc: Any, column: Any) -> Any:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        column = column.cast(pa.timestamp(column.type.unit, "UTC"))
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        text = (column.cast(pa.float64()) if pa.types.is_floating(column.type) else column).cast(pa.string())
        return pc.replace_substring_regex(text, r"^(.*\.\d{3})$", r"\10")  # As `plain_text` does.
    return pc.replace_substring_regex(column.cast(pa.string()), '[\t\r\n"]', " ")


def _cell(value: object) -> str:
    if isinstance(value, datetime) and value.microsecond:  # A fraction of a day is good to the millisecond.
        value += timedelta(microseconds=round(value.microsecond, -3) - value.microsecond)
    return value.translate(_ONE_LINE) if isinstance(value, str) else plain_text(value)


def _is_number(value: object) -> bool:
    return isinstance(value, float | int) or (isinstance(value, str) and kind_of(value.strip()) is Kind.NUMBER)


def _check_workbook(name: str, data: bytes) -> None:
    """The library fills a rectangle up to the furthest cell, so one stray cell could take all the memory."""
    with damage_reported(name):
        archive, size = zipfile.ZipFile(io.BytesIO(data)), 0
        check_size(name, sum(member.file_size for member in archive.infolist()), len(data))
        for member in archive.infolist():
            rows, columns, tail = 0, 0, b""
            for block in blocks(name, archive.open(member), len(data), size):
                text, tail, size = tail + block, block[-200:], size + len(block)
                rows = max([rows, *map(int, set(re.findall(rb' r="[A-Za-z]*(\d{1,12})"[^<>/]*>', text)))])
                for letters in set(re.findall(rb' r="([A-Za-z]{1,6})\d+"[^<>/]*>', text)):
                    columns = max(columns, sum((c & 31) * 26**i for i, c in enumerate(reversed(letters))))
                _check_cells(name, rows * columns)


def _check_cells(name: str, cells: int) -> None:
    if cells > MOST_CELLS:
        raise UsageError(f"{name} spans over the limit of {MOST_CELLS:,} cells; export the table alone, as CSV")
