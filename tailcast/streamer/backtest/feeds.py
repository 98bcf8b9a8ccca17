"""What a backtest replays: a whole file in time order, or a config's inputs as the daemon would read them."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
import structlog

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.observations import Observations, Records, Rejection
from tailcast.streamer.core.times import END_OF_INPUT
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.intent import FirstValues, settings_warnings, value_warnings
from tailcast.streamer.sniffing.macro import suitable_for_macro
from tailcast.streamer.sniffing.roles import file_fields, is_adjusted, without_vintages
from tailcast.streamer.sniffing.series import latest_vintage, split_series
from tailcast.streamer.sniffing.suspicions import PRICE_TRANSFORMS, jump_suspicions
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.sniffing.trades import advice_on_bars
from tailcast.streamer.transport.endpoints import (
    committed_positions,
    open_sides,
    open_source,
    open_stray_finder,
    read_marks,
)
from tailcast.streamer.transport.interfaces import Mark, Position, Source
from tailcast.streamer.transport.marks import Cursor, interleaved

log = structlog.get_logger()

_ROWS_AT_ONCE = 20_000
_MOST_WARNINGS = 5


@dataclass(frozen=True)
class Piece:
    """A batch of decoded input, with the records that it came from."""

    records: Records
    observations: Observations
    rejections: list[Rejection]
    done: float  # the share of the whole backtest, from 0 to 1, that ends with this piece
    side: int | None = None
    mark: int | None = None
    """In place of input: it is complete through this time."""

    @classmethod
    def of_mark(cls, through: int, done: float) -> "Piece":
        nothing = np.empty(0, np.int64)
        observations = Observations([], nothing, np.empty((0, 1)), nothing, nothing)
        return cls(Records({}, [], []), observations, [], done, mark=through)


@dataclass(frozen=True)
class Feed:
    """All the input of one engine."""

    settings: EngineSettings
    pieces: Iterator[Piece]
    partition: int = 0
    history: TrainingHistory | None = None
    advice: str | None = None
    """What to say if most rows cannot be used."""


@dataclass(frozen=True)
class Share:
    """One feed's place in the progress bar."""

    number: int
    feeds: int

    def at(self, done: int, total: int) -> float:
        return (self.number + min(done / max(total, 1), 1)) / self.feeds


def config_feeds(config: Config) -> Iterator[Feed]:
    """Reads only: it joins no group, commits nothing and leaves the state folder alone."""
    for number, pipeline in enumerate(config.pipeline):
        for text in settings_warnings(pipeline):
            log.warning(text, pipeline=pipeline.name)
        history = TrainingHistory(pipeline)
        with closing(open_source(config, pipeline)) as source:
            partitions = source.partitions
        for partition in partitions:
            share = Share(number * len(partitions) + partition, len(config.pipeline) * len(partitions))
            yield Feed(pipeline, _replayed(config, pipeline, partition, share), partition, history)


def _replayed(config: Config, pipeline: Pipeline, partition: int, share: Share) -> Iterator[Piece]:
    """With sources of its own, since feeds are read on several threads."""
    with closing(open_source(config, pipeline)) as source, open_sides(config, pipeline) as sides:
        for j, side in enumerate(() if pipeline.marks_its_sides else sides):
            for chunk in side.replay(0, side.origin(0, None), None):
                yield Piece(chunk.records, chunk.observations, chunk.rejections, share.at(0, 1), j)
        start = source.origin(partition, None)
        end = source.end_offset(partition)
        first_values = FirstValues(pipeline)
        finder = open_stray_finder(config, pipeline, len(source.partitions))
        cursor = Cursor(source, partition, start, None, bool(pipeline.input.topic), finder.screened if finder else iter)
        marks = _marks_of_the_daemon(config, pipeline, source, partition) if pipeline.has_marks else []
        cursors = [cursor]
        for j, side in enumerate(sides if pipeline.marks_its_sides else ()):
            cursors.append(Cursor(side, 0, side.origin(0, None), None, pipeline.side_is_topic(j)))
        for item in interleaved(cursors, marks or []):
            done = share.at(cursor.position.offset - start.offset, end - start.offset)
            if isinstance(item, Mark):
                yield Piece.of_mark(item.through, done)
                continue
            number, chunk = item
            for text in first_values.add(chunk.observations):
                log.warning(text, pipeline=pipeline.name)
            yield Piece(chunk.records, chunk.observations, chunk.rejections, done, number - 1 if number else None)
        if marks is None:
            yield Piece.of_mark(END_OF_INPUT, share.at(1, 1))
        for text in first_values.finish():
            log.warning(text, pipeline=pipeline.name)


def _marks_of_the_daemon(config: Config, pipeline: Pipeline, source: Source, partition: int) -> list[Mark] | None:
    """None if no daemon has read this input. Its end then closes what is open, as a plain file's does."""
    committed: Position | None = committed_positions(config, pipeline).get(partition)
    start = source.origin(partition, None)
    if committed is None or committed.offset > source.end_offset(partition):
        return None
    is_replaced = pipeline.input.file and source.origin(partition, committed).offset != start.offset
    if is_replaced or committed.detail.get("topic_id") != start.detail.get("topic_id"):
        return None
    return read_marks(config, pipeline, partition, start, committed)


def file_feeds(
    table: Table, groups: Sequence[EngineSettings], time: str | None, series: str | None, vintage: str | None = None
) -> Iterator[Feed]:
    """A feed per group of targets, so that a bad value in one column does not drop the row from the others."""
    warn_of_assumptions(table)
    for text in settings_warnings(groups[0]):
        log.warning(text)
    for number, settings in enumerate(groups):
        name = settings.target[0].field if len(settings.target) == 1 else table.stem
        values = [table.column(field, "a predictor") for field in settings.input_fields]
        fields = file_fields(without_vintages(table, vintage), values, time, series, name)
        fields = replace(fields, choices=settings.choices, optional=settings.optional_places, vintage=vintage)
        observations, rejections = table.observe(fields)
        if series is not None and len(groups) > 1:
            observations = replace(observations, series=[f"{given}:{name}" for given in observations.series])
        observations = observations.in_time_order()
        latest = latest_vintage(observations) if vintage else observations
        for text in islice(_suspicions(settings, latest, table), _MOST_WARNINGS):
            log.warning(text, file=table.name)
        share = Share(number, len(groups))
        pieces = cut_into_pieces(table.records, observations, rejections, share)
        yield Feed(
            settings,
            chain(pieces, [Piece.of_mark(END_OF_INPUT, share.at(1, 1))] * bool(settings.bars or vintage)),
            advice=_advice(settings, latest),
        )


def _advice(settings: EngineSettings, observations: Observations) -> str | None:
    series = split_series(observations, np.zeros(int(observations.record.max(initial=0)) + 1, np.int64))
    suits = suitable_for_macro(series[0], settings.target[0].field) if series else None
    return suits and f"Use {suits.flags}"


def _suspicions(settings: EngineSettings, observations: Observations, table: Table) -> Iterator[str]:
    """A split, or prices taken for returns, would give a plausible forecast and no error."""
    columns = [(target, column) for target in settings.target for column in target.columns]
    adjusted = set() if observations.control is None else set(np.array(observations.series)[observations.control > 0])
    for place, (target, column) in enumerate(columns):
        suffix = f":{column}" * (len(columns) > 1)
        for series in split_series(observations, table.content.lines.numbers, suffix, place):
            yield from advice_on_bars(series, settings.bars, table.reading)
            yield from value_warnings(series, target, table.reading)
            if suitable_for_macro(series, column):
                continue
            if target.transform in PRICE_TRANSFORMS and not target.max_step and series.name not in adjusted:
                yield from jump_suspicions(series, is_adjusted(column))


def cut_into_pieces(
    records: Records, observations: Observations, rejections: list[Rejection], share: Share
) -> Iterator[Piece]:
    rows = len(observations)
    for start in range(0, max(rows, 1), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, rows)
        yield Piece(records, observations.take(np.arange(start, end)), [] if start else rejections, share.at(end, rows))
