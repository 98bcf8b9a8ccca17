"""A whole file, in time order, as what a backtest replays."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tailcast.streamer.backtest.feeds import Feed, Piece, Share
from tailcast.streamer.config.schema import Forecasting
from tailcast.streamer.inputs.decoder import Fields, decode
from tailcast.streamer.inputs.observations import Observations, Records, Rejection
from tailcast.streamer.inputs.table import Table

_ROWS_AT_ONCE = 20_000


def file_feeds(table: Table, groups: Sequence[Forecasting], time: str | None, series: str | None) -> Iterator[Feed]:
    """A feed per group of targets, so that a bad value in one column costs no other its row."""
    for number, settings in enumerate(groups):
        name = settings.target[0].field if len(settings.target) == 1 else Path(table.name).stem
        values = [table.column(field, "a predictor") for field in settings.value_fields]
        observations, rejections = decode(table.records, table.form, Fields(values, time, series, name))
        if series is not None and len(groups) > 1:
            observations = replace(observations, series=[f"{given}:{name}" for given in observations.series])
        yield Feed(
            settings, _pieces(table.records, observations.in_time_order(), rejections, Share(number, len(groups)))
        )


def _pieces(records: Records, observations: Observations, rejections: list[Rejection], share: Share) -> Iterator[Piece]:
    rows = len(observations)
    for start in range(0, max(rows, 1), _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, rows)
        yield Piece(records, observations.take(np.arange(start, end)), [] if start else rejections, share.at(end, rows))
