"""`tailcast inspect` and `tailcast init`."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tailcast.models.options import suggest
from tailcast.streamer.cli.terminal import console, printable, table
from tailcast.streamer.config.bar_flags import BarFlags
from tailcast.streamer.config.flags import models_from_flags, settings_from_flags
from tailcast.streamer.config.reading import reading_from_flags
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.times import format_briefly
from tailcast.streamer.engine.transforms import TRANSFORMS
from tailcast.streamer.outputs.dead_letters import log_rejections
from tailcast.streamer.outputs.spreadsheet import number_cells, text_cell
from tailcast.streamer.sniffing import suspicions
from tailcast.streamer.sniffing.assumptions import column_assumptions, file_assumptions, warn_of_assumptions
from tailcast.streamer.sniffing.description import describe_columns, describe_file
from tailcast.streamer.sniffing.macro import suitable_for_macro
from tailcast.streamer.sniffing.roles import is_adjusted
from tailcast.streamer.sniffing.series import Series
from tailcast.streamer.sniffing.spacing import duration, find_spacing
from tailcast.streamer.sniffing.starter import starter_config
from tailcast.streamer.sniffing.survey import Survey
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.sniffing.trades import advice_on_bars, are_trades

_MOST_ROWS = 60
_MOST_LINES = 20
_GAPS_SHOWN = 3
_ROWS_AT_ONCE = 50_000


def open_survey(
    path: Path,
    columns: Sequence[str] | None,
    time: str | None,
    series: str | None,
    reading: Sequence[str | None],
    vintage: str | None,
) -> Survey:
    if path.suffix.lower() == ".toml":
        raise UsageError(f"{path} is a config; give the data file, or try the config with `tailcast check`")
    return Survey(Table.read(path, reading_from_flags(*reading), columns or ()), columns or (), time, series, vintage)


def show_survey(survey: Survey, transform: str | None) -> None:
    warnings = list(_warnings(survey, _checked(transform)))
    screen, columns = console(), describe_columns(survey)
    screen.print(printable(f"{survey.table.name}: {describe_file(survey.table)}."), soft_wrap=True, end="\n\n")
    shown = [column for place, column in enumerate(columns) if place < _MOST_ROWS or column[2]][: 2 * _MOST_ROWS]
    screen.print(table(["column", "holds", "use"], [], shown))
    _say_how_many_more(len(columns) - len(shown), "columns")
    if survey.columns[0].fields.time is None:
        print("No column holds times, so the rows are numbered from 1, in the file's order.")
    if survey.vintage:
        print(
            f"Its column {printable(survey.vintage)!r} says when each value was published. Here is the latest vintage."
        )
    print()
    figures = ["values", "missing", "gaps", "lowest", "highest"]
    screen.print(table(["series", "first", "last", "frequency"], figures, map(_figures, survey.series[:_MOST_ROWS])))
    _say_how_many_more(len(survey.series) - _MOST_ROWS, "series")
    _section("Longest gaps", [gap for series in survey.series[:_MOST_ROWS] for gap in _gaps(series)])
    _section("Skipped", _skipped(survey))
    _section("Warnings", warnings)


def print_csv(survey: Survey) -> None:
    warn_of_assumptions(survey.table)
    log_rejections("row left out", survey.table.records, survey.rejections)
    time, values = (np.concatenate([getattr(s, key) for s in survey.series]) for key in ("time", "values"))
    names = np.repeat(
        np.array([text_cell(s.name) for s in survey.series], object), [len(s.time) for s in survey.series]
    )
    order = np.argsort(time, kind="stable")
    times = format_briefly(time[order])
    print("series,time,value")
    for start in range(0, len(order), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        rows = zip(names[order[block]], times[block], number_cells(values[order[block], None]), strict=True)
        sys.stdout.write("".join([f"{name},{moment},{value}\n" for name, moment, value in rows]))


def print_config(survey: Survey, path: Path, transform: str | None, flags: BarFlags) -> None:
    warn_of_assumptions(survey.table)
    log_rejections("row left out", survey.table.records, survey.rejections)
    if bars := flags.table(survey.table.column, survey.table.reading.timezone):
        settings_from_flags({"field": "price"}, models_from_flags((), ()), None, None, bars=bars)
    # A config is UTF-8, whatever the terminal's encoding.
    sys.stdout.buffer.write(
        starter_config(survey, path if path.is_file() else None, _checked(transform), bars, not flags.no_range).encode()
    )


def _checked(transform: str | None) -> str | None:
    if transform is not None and transform not in TRANSFORMS:
        raise UsageError(f"--transform: unknown transform {brief(transform)}; {suggest(transform, TRANSFORMS)}")
    return transform


def _figures(series: Series) -> list[object]:
    if not len(series.time):
        return [series.name, "", "", "", 0, f"{series.missing:,}", "", "", ""]
    spacing = find_spacing(series.time)
    counts = (f"{count:,}" for count in (len(series.time), series.missing, len(spacing.gaps)))
    edges = (f"{value:.7g}" for value in (series.values.min(), series.values.max()))
    return [series.name, *format_briefly(series.time[[0, -1]]), spacing.frequency, *counts, *edges]


def _gaps(series: Series) -> Iterator[str]:
    spacing = find_spacing(series.time)
    for row in spacing.gaps[:_GAPS_SHOWN].tolist():
        start, end = format_briefly(series.time[row : row + 2])
        length = (
            "" if spacing.frequency == "numbered" else f", {duration(int(series.time[row + 1] - series.time[row]))}"
        )
        yield f"{series.name}: from {start} to {end}{length} (lines {series.lines[row]} and {series.lines[row + 1]})"


def _skipped(survey: Survey) -> list[str]:
    numbers = survey.table.records.numbers
    found = [
        *survey.table.content.skipped,
        *((numbers[r.record], numbers[r.record], r.reason) for r in survey.rejections),
    ]
    return [
        f"line {first}: {why}" if first == last else f"lines {first} to {last}: {why}"
        for first, last, why in sorted(found)
    ]


def _warnings(survey: Survey, transform: str | None) -> Iterable[str]:
    yield from file_assumptions(survey.table)
    for column in survey.columns:
        yield from column_assumptions(survey.table, column.fields)
    for column in survey.columns:
        for series in column.series:
            yield from advice_on_bars(series, None, suspicions.FLAGS)
            if not are_trades(series.time):
                yield from suspicions.time_suspicions(series)
            suits = suitable_for_macro(series, column.name)
            if suits and transform in (None, "return", *suspicions.PRICE_TRANSFORMS):
                if series is column.series[0]:
                    yield suits.advice(column.name, suspicions.FLAGS)
            elif transform == "return":
                yield from suspicions.return_suspicions(series)
            elif transform in (None, *suspicions.PRICE_TRANSFORMS):
                returns = survey.returns_column if suspicions.has_signed_prices(series.values) else None
                yield from suspicions.price_suspicions(series, returns=returns)
                yield from suspicions.odd_prices(series)
                yield from suspicions.jump_suspicions(series, is_adjusted(column.name))


def _section(title: str, lines: Sequence[str]) -> None:
    if lines:
        print(f"\n{title}")
        for line in lines[:_MOST_LINES]:
            print(f"  {printable(line)}")
        if len(lines) > _MOST_LINES:
            print(f"  and {len(lines) - _MOST_LINES:,} more")


def _say_how_many_more(count: int, what: str) -> None:
    if count > 0:
        print(f"and {count:,} more {what}")
