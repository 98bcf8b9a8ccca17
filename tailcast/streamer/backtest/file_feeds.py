"""A whole file, in time order, as what a backtest replays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import structlog

from tailcast.streamer.backtest.feeds import Feed, Piece, Share
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.inputs.doubts import warn_of_doubts
from tailcast.streamer.inputs.observations import Observations, Records, Rejection
from tailcast.streamer.inputs.roles import file_fields
from tailcast.streamer.inputs.table import Table
from tailcast.streamer.inspection.series import split_series
from tailcast.streamer.inspection.suspicions import PRICE_TRANSFORMS, price_suspicions

log = structlog.get_logger()

_ROWS_AT_ONCE = 20_000
_MOST_WARNINGS = 5


def file_feeds(table: Table, groups: Sequence[Forecasting], time: str | None, series: str | None) -> Iterator[Feed]:
    """A feed per group of targets, so that a bad value in one column costs no other its row."""
    warn_of_doubts(table)
    for number, settings in enumerate(groups):
        name = settings.target[0].field if len(settings.target) == 1 else table.stem
        values = [table.column(field, "a predictor") for field in settings.value_fields]
        observations, rejections = table.observe(file_fields(table, values, time, series, name))
        if series is not None and len(groups) > 1:
            observations = replace(observations, series=[f"{given}:{name}" for given in observations.series])
        observations = observations.in_time_order()
        if settings.target[0].transform in PRICE_TRANSFORMS and not settings.target[0].max_step:
            _warn_of_suspicions(observations, table)
        yield Feed(settings, _pieces(table.records, observations, rejections, Share(number, len(groups))))


def _warn_of_suspicions(observations: Observations, table: Table) -> None:
    """A split, or gross returns, would give a plausible forecast and no error."""
    every = split_series(observations, table.content.lines.numbers)
    found = (text for series in every if (series.values > 0).all() for text in price_suspicions(series))
    for text in islice(found, _MOST_WARNINGS):
        log.warning(text, file=table.name)


def _pieces(records: Records, observations: Observations, rejections: list[Rejection], share: Share) -> Iterator[Piece]:
    rows = len(observations)
    for start in range(0, max(rows, 1), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, rows)
        yield Piece(records, observations.take(np.arange(start, end)), [] if start else rejections, share.at(end, rows))
