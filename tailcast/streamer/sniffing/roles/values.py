"""Which of a table's columns are to be forecast."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import structlog

from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.vocabulary import (
    ADJUSTED_NAMES,
    CLOSE_NAMES,
    LAST_NAMES,
    TIME_NAMES,
    fold,
    letters,
)
from tailcast.streamer.sniffing.roles.adjusted import adjusted_column
from tailcast.streamer.sniffing.roles.bars import closing_column
from tailcast.streamer.sniffing.roles.series import series_parts
from tailcast.streamer.sniffing.roles.times import index_column, is_a_ticker
from tailcast.streamer.sniffing.roles.volumes import without_volumes
from tailcast.streamer.sniffing.table import Table

_ADJUSTED = "the adjusted close"
log = structlog.get_logger()

_NOT_THE_CLOSE = re.compile(r"prev\w*|prior|vortag|time|date|change|chg|ret|returns?|var|pct|vol|volume|diff|lag|log")


class Choice(NamedTuple):
    """The columns to forecast, and why they were chosen."""

    columns: list[str]
    why: str


def value_columns(
    table: Table, named: Sequence[str], time: str | None, series: str | None, taken: Sequence[str] = ()
) -> Choice:
    """Those named; else the one that is plainly the price, which may also be `taken`; else every column of numbers."""
    if named:
        found = (column for name in named for column in _named(table, name))
        return Choice(list(dict.fromkeys(found)), "named with --column")
    used = {time, *series_parts(table, series), *(table.time_parts(time).values() if time else ())}
    filled = [name for name in table.columns if name not in used and table.kind(name) in (Kind.NUMBER, Kind.TEXT)]
    numeric = [name for name in filled if table.kind(name) is Kind.NUMBER and name not in taken]
    if price := _price(table, filled):
        if time and price.why != _ADJUSTED and len(price.columns) == 1:
            others = [name for name in numeric if name not in price.columns]
            if adjusted := adjusted_column(table, price.columns[0], others, time, series):
                return Choice([adjusted], f"{_ADJUSTED}, judged by how it moves beside {price.columns[0]}")
        return price
    if time and numeric and not any(map(table.is_named, numeric)) and (close := closing_column(table, time, numeric)):
        return Choice([close], "the close, judged by its place among open, high and low")
    # An unnamed first column beside the dates is the index that pandas writes.
    numeric = [name for name in numeric if name != index_column(table) and letters(name) != "unnamed0"]
    numeric = [name for name in numeric if letters(name) not in TIME_NAMES or is_a_ticker(table, name)]
    if series:  # A code that is the same in every row, such as a unit's multiplier.
        numeric = [name for name in numeric if len(table.sample.cells(name).distinct()[0]) > 1] or numeric
    if numeric and (prices := without_volumes(table, numeric, time, series)) != numeric:
        return Choice(prices, "a price, where the other numbers are volumes")
    if numeric:
        return Choice(numeric, "the only column of numbers" if len(numeric) == 1 else "no column is plainly the price")
    if predictors := [name for name in filled if name in taken and table.kind(name) is Kind.NUMBER]:
        if len(predictors) > 1:
            log.warning(f"every column is a predictor, so the first, {brief(predictors[0])}, is forecast; see --column")
        return Choice(predictors[:1], "the first column of numbers, which is also its own predictor")
    if empty := [name for name in table.columns if table.kind(name) is Kind.MISSING and table.is_named(name)]:
        raise UsageError(f"{table.name} has no column of numbers: {brief(empty[0])} is empty throughout")
    example = brief(table.content.lines[0][:400].decode(errors="replace"), 200)
    raise UsageError(f"{table.name} has no column of numbers; its first row reads {example}. Name one with --column")


def is_price(table: Table, column: str) -> bool:
    """Whether its name says that it is a close, or the last price."""
    return _price(table, [column]) is not None


def is_adjusted(column: str) -> bool:
    return letters(column) in ADJUSTED_NAMES or has_word(column, ADJUSTED_NAMES)


def _named(table: Table, name: str) -> list[str]:
    """Under a header of several rows, a field's name gives every ticker's, and a ticker gives its price."""
    labelled = [column for column, labels in table.labels.items() if fold(name) in map(fold, labels)]
    if name in table.labels or len(labelled) < 2 or any(len(table.labels[column]) < 2 for column in labelled):
        return [table.column(name, "--column")]
    price = _price(table, labelled)
    return price.columns if price else labelled


def _price(table: Table, columns: Sequence[str]) -> Choice | None:
    tiers = ((ADJUSTED_NAMES, _ADJUSTED), (CLOSE_NAMES, "the close"), (LAST_NAMES, "the price"))
    labels = {column: {letters(text) for text in (column, *table.labels[column])} for column in columns}
    for names, why in tiers:
        for name in names:
            if found := [column for column in columns if name in labels[column]]:
                numeric = [column for column in found if table.kind(column) is Kind.NUMBER]
                return Choice(numeric or found, why)
        # As in SPY.Close and "Close price SPY".
        if names is not LAST_NAMES and (
            found := [c for c in columns if table.kind(c) is Kind.NUMBER and has_word(c, names)]
        ):
            return Choice(found, why)
    by_letter = {table.labels[column][0].lower(): column for column in columns if table.is_named(column)}
    return Choice([by_letter["c"]], "the close") if by_letter.keys() >= set("ohlc") else None


def has_word(column: str, names: Sequence[str]) -> bool:
    words = re.findall(r"[^\W_]+", fold(column[:200]))
    pairs = [first + second for first, second in pairwise(words)]
    found = {*words, *pairs}.intersection(names) - ({"adjusted"} if not column.endswith(".Adjusted") else set())
    return bool(found) and not any(map(_NOT_THE_CLOSE.fullmatch, words)) and "%" not in column
