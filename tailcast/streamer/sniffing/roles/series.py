"""Which of a table's columns names each row's series."""

from itertools import pairwise

from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.vocabulary import (
    IDENTIFIER_NAMES,
    SERIES_NAMES,
    letters,
)
from tailcast.streamer.sniffing.table import Table


def series_column(table: Table, named: str | None, time: str | None) -> str | None:
    """By name; or else, where times repeat, the column that tells their rows apart."""
    if named is not None:
        return table.column(named, "--series")
    parts = (time, *table.time_parts(time).values()) if time else ()
    labels = [name for name in table.columns if name not in parts and _could_be_names(table, name)]
    if usual := [name for wanted in SERIES_NAMES for name in labels if letters(name) == wanted]:
        return max(usual, key=lambda name: len(set(table.sample.cells(name).texts())))
    if time is None or not labels:
        return None
    times = joined_time(table.evidence.cells, time, table.time_parts(time)).texts()
    repeating = 4 * (distinct := len(set(times))) <= 3 * len(times)
    for name in sorted(labels, key=lambda name: letters(name) not in IDENTIFIER_NAMES):
        if not repeating and letters(name) not in IDENTIFIER_NAMES:
            break
        names = table.evidence.cells(name).texts()
        if not 1 < (count := len(set(names))) <= len(names) / 2:
            continue
        if repeating and len(set(zip(times, names, strict=True))) > max(distinct, 0.95 * len(times)):
            return name
        # Ticks have times of their own, and take turns. A company that changed its name does not.
        if not repeating and sum(first != second for first, second in pairwise(names)) > max(
            2 * count, len(names) / 10
        ):
            return name
    return None


def _could_be_names(table: Table, column: str) -> bool:
    if table.kind(column) is Kind.NUMBER and letters(column) in (*SERIES_NAMES, *IDENTIFIER_NAMES):
        texts = table.sample.cells(column).texts()
        return 2 * sum(map(str.isdigit, texts)) > len(texts) and (len(table.columns) > 2 or len(set(texts)) == 1)
    return table.kind(column) is Kind.TEXT
