"""What a backtest replays: a whole file in time order, or a config's inputs as the daemon would read them."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import structlog

from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.observations import Observations, Records, Rejection
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.intent import FirstValues, settings_warnings, value_warnings
from tailcast.streamer.sniffing.roles import file_fields, is_adjusted
from tailcast.streamer.sniffing.series import split_series
from tailcast.streamer.sniffing.suspicions import PRICE_TRANSFORMS, jump_suspicions
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.transport.endpoints import open_sides, open_source, open_stray_finder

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


@dataclass(frozen=True)
class Feed:
    """All the input of one engine."""

    settings: EngineSettings
    pieces: Iterator[Piece]
    partition: int = 0
    history: TrainingHistory | None = None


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
        for j, side in enumerate(sides):
            for chunk in side.replay(0, side.origin(0, None), None):
                yield Piece(chunk.records, chunk.observations, chunk.rejections, share.at(0, 1), j)
        start = source.origin(partition, None)
        end = source.end_offset(partition)
        first_values = FirstValues(pipeline)
        chunks = source.replay(partition, start, None)
        if finder := open_stray_finder(config, pipeline, len(source.partitions)):
            chunks = finder.screened(chunks)
        for chunk in chunks:
            for text in first_values.add(chunk.observations):
                log.warning(text, pipeline=pipeline.name)
            done = share.at(chunk.end.offset - start.offset, end - start.offset)
            yield Piece(chunk.records, chunk.observations, chunk.rejections, done)
        for text in first_values.finish():
            log.warning(text, pipeline=pipeline.name)


def file_feeds(table: Table, groups: Sequence[EngineSettings], time: str | None, series: str | None) -> Iterator[Feed]:
    """A feed per group of targets, so that a bad value in one column does not drop the row from the others."""
    warn_of_assumptions(table)
    for text in settings_warnings(groups[0]):
        log.warning(text)
    for number, settings in enumerate(groups):
        name = settings.target[0].field if len(settings.target) == 1 else table.stem
        values = [table.column(field, "a predictor") for field in settings.value_fields]
        observations, rejections = table.observe(file_fields(table, values, time, series, name))
        if series is not None and len(groups) > 1:
            observations = replace(observations, series=[f"{given}:{name}" for given in observations.series])
        observations = observations.in_time_order()
        for text in islice(_suspicions(settings, observations, table), _MOST_WARNINGS):
            log.warning(text, file=table.name)
        yield Feed(settings, _pieces(table.records, observations, rejections, Share(number, len(groups))))


def _suspicions(settings: EngineSettings, observations: Observations, table: Table) -> Iterator[str]:
    """A split, or prices taken for returns, would give a plausible forecast and no error."""
    columns = [(target, column) for target in settings.target for column in target.columns]
    for target, column in columns:
        suffix = f":{column}" * (len(columns) > 1)
        for series in split_series(
            observations, table.content.lines.numbers, suffix, settings.value_fields.index(column)
        ):
            yield from value_warnings(series, target, table.reading)
            if target.transform in PRICE_TRANSFORMS and not target.max_step:
                yield from jump_suspicions(series, is_adjusted(column))


def _pieces(records: Records, observations: Observations, rejections: list[Rejection], share: Share) -> Iterator[Piece]:
    rows = len(observations)
    for start in range(0, max(rows, 1), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, rows)
        yield Piece(records, observations.take(np.arange(start, end)), [] if start else rejections, share.at(end, rows))
