"""Books from plain files: one of prices, one of positions, and perhaps one of instruments."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from tailcast.streamer.backtest.feeds import Feed, Piece, Share, cut_into_pieces
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import Fields, PositionFields, ReadDefaults, ReadOptions
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.positions import WHOLE_BOOK, Positions
from tailcast.streamer.core.times import END_OF_INPUT, FIRST_TIME, format_briefly
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.vocabulary import PRICE_NAMES, letters
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.sniffing import roles
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.intent import settings_warnings
from tailcast.streamer.sniffing.series import split_series
from tailcast.streamer.sniffing.suspicions import jump_suspicions
from tailcast.streamer.sniffing.table import Table

log = structlog.get_logger()

_MOST_WARNINGS = 5
_COLUMNS: tuple[str, ...] = ("time", "values", "received", "record")


@dataclass(frozen=True)
class PriceColumns:
    """What the user has said of the file of prices."""

    named: Sequence[str] = ()
    time: str | None = None
    series: str | None = None


def read_positions(path: Path, prices: ReadOptions) -> Table:
    """The flags are for the prices, so they settle only what this file leaves open."""
    habits = ReadDefaults(prices.time_format, prices.decimal)
    return Table.read(path, ReadOptions(timezone=prices.timezone, from_flags=True, habits=habits))


def _log_warning(text: str) -> None:
    log.warning(text)


def book_feed(
    settings: EngineSettings,
    prices: Table,
    columns: PriceColumns,
    positions: Table,
    warn: Callable[[str], object] = _log_warning,
) -> Feed:
    """All the positions come first, and each is set aside until its day."""
    for text in settings_warnings(settings):
        warn(text)
    held, bad_positions = _positions(positions)
    instruments = set(held.instrument.tolist())
    quotes, bad_prices = _prices(prices, columns, instruments)
    for text in islice(position_warnings(held), _MOST_WARNINGS):
        warn(f"{positions.name}: {text}")
    assert settings.books
    if not settings.books.prices[0].max_step:
        every = split_series(quotes, prices.content.lines.numbers, "", 0)
        jumps = (text for own in every if own.name in instruments for text in jump_suspicions(own, False))
        for text in islice(jumps, _MOST_WARNINGS):
            warn(f"{prices.name}: {text}")

    def pieces() -> Iterator[Piece]:
        yield Piece(positions.records, held, bad_positions, 0.0)
        for piece in cut_into_pieces(prices.records, quotes, bad_prices, Share(0, 20)):
            yield replace(piece, side=0)
        yield Piece.of_mark(END_OF_INPUT, 1.0)

    return Feed(settings, pieces())


def position_warnings(positions: Positions) -> Iterator[str]:
    """A position sets a quantity. These are the two ways in which a file may mean something else."""
    times = np.maximum(positions.time, FIRST_TIME - 1).tolist()
    keys = list(zip(positions.book.tolist(), positions.instrument.tolist(), times, strict=True))
    for (book, instrument, _), count in Counter(keys).items():
        if count > 1 and instrument != WHOLE_BOOK:
            yield (
                f"{brief(book)} has {count} rows for {brief(instrument)} at one time, and only the last counts. "
                "If they are lots or trades, add them up"
            )
            break
    listed: dict[str, dict[int, set[str]]] = {}
    for book, instrument, time in keys if positions.values.all() else ():  # No row ever closes a position.
        listed.setdefault(book, {}).setdefault(time, set()).add(instrument)
    for book, by_time in listed.items():
        ordered = sorted(by_time)
        for before, after in pairwise(ordered):
            dropped = sorted(by_time[before] - by_time[after])
            if dropped and 2 * len(by_time[after]) > len(by_time[before]) > 2:
                yield (
                    f"{brief(book)} does not list {brief(dropped[0])} on {format_briefly(np.array([after]))[0]}, so it "
                    "still holds it. If each date lists the whole book, give what was sold a quantity of 0"
                )
                return


def _positions(table: Table) -> tuple[Positions, list[Rejection]]:
    warn_of_assumptions(table)
    fields = roles.pipeline_fields(table, Fields((), None, None, "", positions=PositionFields()))
    positions, rejections = table.observe(fields)
    assert isinstance(positions, Positions)
    if not len(positions):
        first = rejections[0]
        raise UsageError(f"there is no usable position. {table.records.describe(first.record)}: {first.reason}")
    return positions, rejections


def _prices(table: Table, columns: PriceColumns, instruments: set[str]) -> tuple[Observations, list[Rejection]]:
    """A row for each instrument and time. In a wide file each column is read alone, so a bad cell costs only itself."""
    warn_of_assumptions(table)
    time = roles.time_column(table, columns.time)
    if time is None:
        raise UsageError(f"{table.name} has no column of dates, which books need; name it with --time")
    series = roles.series_column(table, columns.series, time)
    chosen = roles.value_columns(table, columns.named, time, series).columns
    if series and len(chosen) > 1:
        raise UsageError(f"{table.name} has several columns of numbers; name the prices with --column")
    if not series and not columns.named and (instruments - {time}).intersection(table.columns):
        chosen = [name for name in table.columns if name != time and name not in table.time_parts(time).values()]
        chosen = [name for name in chosen if name in instruments or table.kind(name) is Kind.NUMBER]
    parts = []
    rejections: dict[tuple[int, str], Rejection] = {}
    for column in chosen:
        name = column if column in instruments else _ticker(table, column, len(chosen))
        found, rejected = table.observe(Fields([column], time, series, name))
        parts.append(found if series else found.take(np.flatnonzero(~np.isnan(found.values[:, 0]))))
        rejections |= {(own.record, own.reason): own for own in rejected}
    if len(parts) > 1:
        arrays: dict[str, Any] = {key: np.concatenate([getattr(own, key) for own in parts]) for key in _COLUMNS}
        parts = [Observations([name for own in parts for name in own.series], **arrays)]
    return parts[0].in_time_order(), sorted(rejections.values(), key=lambda rejection: rejection.record)


def _ticker(table: Table, column: str, columns: int) -> str:
    """`SPY` from a header of `Close` over `SPY`, or from `SPY.Close`. A lone `Close` is named after its file."""
    words = [word for label in table.labels[column] for word in label.rsplit(".", 1)]
    kept = [word for word in words if letters(word) not in PRICE_NAMES]
    if len(kept) == len(words):
        return column
    return ".".join(kept) if kept else table.stem if columns == 1 else column
