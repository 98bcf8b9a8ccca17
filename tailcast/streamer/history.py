"""A warm start: training series on a file before their live observations."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.config.schema import BookPipeline, Pipeline
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.core.fields import KEY, TIMESTAMP, Fields, ReadDefaults, ReadOptions
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.preprocessor import Preprocessor
from tailcast.streamer.outputs.dead_letters import log_rejections
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.roles import pipeline_fields, series_column, time_column
from tailcast.streamer.sniffing.table import Table

if TYPE_CHECKING:
    from tailcast.streamer.engine.books.engine import BookEngine

_ROWS_AT_ONCE = 100_000


class TrainingHistory:
    """A pipeline's `history` file, read once, from which each new series is trained."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._rows: dict[str, Ints] = {}
        if pipeline.history is None:
            return
        wanted = replace(pipeline.fields, values=pipeline.input_fields + pipeline.side_fields, vintage=None)
        if isinstance(pipeline, BookPipeline):
            wanted = pipeline.price_fields
        table = Table.read(pipeline.history, _reading(wanted.reading), wanted.values)
        observations, rejections = table.observe(_fields(table, wanted))
        if 4 * len(rejections) > len(table.rows) or not len(observations):
            first = f" {table.records.describe(rejections[0].record)}: {rejections[0].reason}" if rejections else ""
            raise UsageError(f"{len(rejections)} of the history's {len(table.rows)} rows cannot be used.{first}")
        warn_of_assumptions(table)
        log_rejections("history row left out", table.records, rejections)
        self._records = table.records
        self._observations = observations.in_time_order()
        self._rows = self._observations.rows_by_series()

    @property
    def series(self) -> list[str]:
        return list(self._rows)

    def train(self, engine: Engine | Preprocessor, series: Iterable[str]) -> bool:
        """Train those of `series` that the engine has never met. Return whether there were any."""
        if self._rows and engine.settings.books:  # The history is of prices, and trains the market as a whole.
            rejections = cast("BookEngine", engine).learn_prices(self._observations)
            log_rejections("history row left out", self._records, rejections or ())
            return rejections is not None
        names = [name for name in engine.unknown(series) if name in self._rows] if self._rows else []
        if not names:
            return False
        rows = np.concatenate([self._rows[name] for name in names])
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            result = engine.process(self._observations.take(rows[start : start + _ROWS_AT_ONCE]), is_history=True)
            log_rejections("history row left out", self._records, result.rejections)
        engine.end_history(names)
        return True


def _reading(live: ReadOptions) -> ReadOptions:
    """The history may come from another vendor, so the input's options settle only what it leaves open."""
    return ReadOptions(timezone=live.timezone, habits=ReadDefaults(live.time_format, live.decimal))


def _fields(table: Table, wanted: Fields) -> Fields:
    """A file has no keys or timestamps, so columns with the usual names stand in for them."""
    time = time_column(table, None) if wanted.time == TIMESTAMP else wanted.time
    series = series_column(table, None, time) if wanted.series == KEY else wanted.series
    if (wanted.time and not time) or (wanted.series and not series):
        raise UsageError(f"the history {table.name} needs a column named {'series' if time else 'date'}")
    return pipeline_fields(table, replace(wanted, time=time, series=series))
