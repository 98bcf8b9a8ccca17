"""A warm start: training series on a file before their live observations."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.engine.intake import Intake
from tailcast.streamer.errors import UsageError
from tailcast.streamer.inputs.decoder import decode
from tailcast.streamer.inputs.table import Table
from tailcast.streamer.outputs.dead_letters import log_rejections

_ROWS_AT_ONCE = 100_000


class History:
    def __init__(self, pipeline: Pipeline) -> None:
        self._rows: dict[str, list[int]] = defaultdict(list)
        if pipeline.history is None:
            return
        table = Table.read(pipeline.history)
        observations, rejections = decode(
            table.records,
            table.form,
            table.pipeline_fields(replace(pipeline.fields, values=pipeline.value_fields + pipeline.side_fields)),
        )
        if not len(observations):
            first = rejections[0]
            raise UsageError(f"the history has no usable row. {table.records.describe(first.record)}: {first.reason}")
        log_rejections("history row left out", table.records, rejections)
        self._records = table.records
        self._observations = observations.in_time_order()
        for row, name in enumerate(self._observations.series):
            self._rows[name].append(row)

    @property
    def series(self) -> list[str]:
        return list(self._rows)

    def train(self, engine: Intake, series: Iterable[str]) -> bool:
        """Train those of `series` that the engine has never met. Return whether there were any."""
        names = [name for name in engine.unknown(series) if name in self._rows] if self._rows else []
        if not names:
            return False
        rows = np.concatenate([self._rows[name] for name in names])
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            result = engine.process(self._observations.take(rows[start : start + _ROWS_AT_ONCE]))
            log_rejections("history row left out", self._records, result.rejections)
        engine.mark_covered(names)
        return True
