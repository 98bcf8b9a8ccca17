"""Which of a table's columns name each row's series."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.vocabulary import (
    IDENTIFIER_NAMES,
    SERIES_NAMES,
    letters,
)
from tailcast.streamer.sniffing.table import Table

_MOST_DIMENSIONS = 30


def series_column(table: Table, named: str | None, time: str | None) -> str | None:
    """By name; or else, where times repeat, the columns that tell their rows apart, separated by commas."""
    if named is not None:
        return named_series(table, named, "--series")
    parts = (time, *table.time_parts(time).values()) if time else ()
    labels = [name for name in table.columns if name not in parts and _could_be_names(table, name)]
    found = _one_column(table, labels, time)
    if time is None or len(labels) < 2:
        return found
    return _several_columns(table, [label for label in labels if "," not in label], time, found) or found


def named_series(table: Table, named: str, asked_by: str) -> str:
    """One column, or several separated by commas, as this file spells them."""
    if named in table.labels or "," not in named:
        return table.column(named, asked_by)
    return ",".join(table.column(part.strip(), asked_by) for part in named.split(","))


def series_parts(table: Table, series: str | None) -> list[str]:
    if series is None:
        return []
    return [series] if series in table.labels else series.split(",")


def _several_columns(table: Table, labels: list[str], time: str, first: str | None) -> str | None:
    """The fewest that leave one row for each time, as a statistical office's dimensions do. None if one is enough."""
    times = joined_time(table.evidence.cells, time, table.time_parts(time)).distinct()[1]
    codes: dict[str, Ints] = {}

    def distinct(columns: Sequence[str]) -> int:
        keys = times
        for name in columns:
            if name not in codes:
                codes[name] = table.evidence.cells(name).distinct()[1]
            keys = np.unique(keys * (codes[name].max() + 1) + codes[name], return_inverse=True)[1]
        return int(keys.max()) + 1

    chosen = [first] if first else []
    if distinct(chosen) > 0.95 * len(times):
        return None
    # A flag is blank in most rows, and an identifier differs in most. Neither is part of a name.
    labels = [name for name in labels if _is_dimension(table, name)][:_MOST_DIMENSIONS]
    while distinct(chosen) < len(times) and (others := [name for name in labels if name not in chosen]):
        best = max(others, key=lambda name: distinct([*chosen, name]))
        if distinct([*chosen, best]) == distinct(chosen):
            break
        chosen.append(best)
    for name in chosen[::-1]:
        if name != first and distinct(fewer := [other for other in chosen if other != name]) == distinct(chosen):
            chosen = fewer
    if len(chosen) < 2 or distinct(chosen) < 0.99 * len(times):
        return None
    return ",".join(sorted(chosen, key=table.columns.index))


def _is_dimension(table: Table, column: str) -> bool:
    texts = table.sample.cells(column).distinct()[0]
    return all(texts) and len(texts) <= len(table.sample) / 2


def _one_column(table: Table, labels: list[str], time: str | None) -> str | None:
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
