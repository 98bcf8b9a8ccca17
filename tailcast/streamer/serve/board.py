"""A board that is filled from published records, and not from an engine."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import msgspec
import numpy as np
import structlog

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.books import BookBoard
from tailcast.streamer.monitoring.board.log_file import Heard, Rejected, Stepped, Updated
from tailcast.streamer.monitoring.board.partition import Partition
from tailcast.streamer.monitoring.board.recent import MOST_LETTERS, Recent
from tailcast.streamer.monitoring.board.rings import Rings
from tailcast.streamer.monitoring.broadcaster import Broadcaster
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.serve.rows import PublishedForecast, RowMaker

log = structlog.get_logger()

_DECODER = msgspec.json.Decoder(PublishedForecast)


class PublishedBoard(Board):
    """It holds the series of every partition as one, and keeps nothing on disk."""

    has_engines = False

    def __init__(self, config: Config, pipeline: Pipeline, folder: Path, feed: Broadcaster) -> None:
        super().__init__(config, pipeline, folder, feed)
        self._most_bytes = int(config.recent_megabytes * 2**20)
        self._blank = Engine(pipeline)
        self._has_warned = False
        self.clear()

    def clear(self) -> None:
        with self.lock:
            self.recent = Recent(self.pipeline, None, self._most_bytes)
            self.partitions = {0: Partition(self._blank)}
            self.books = BookBoard(self.pipeline) if self.pipeline.books else None
            self._makers = {name: RowMaker(self.pipeline, rings) for name, rings in self.recent.rings.items()}

    def take(self, partition: int, values: Sequence[bytes], times: Sequence[float], is_live: bool) -> None:
        """Those of other pipelines, which may share the topic, are passed over."""
        own = [(record, value) for value in values if (record := self._parsed(value))]
        if not own:
            return
        by_model = defaultdict(list)
        for record, _ in own:
            by_model[record.model].append(record)
        with self.lock:
            for name, records in by_model.items():
                self._add_records(self.recent.rings[name], records)
            for record, value in own if self.books else ():
                assert self.books
                self.books.put_record(record.series, self.pipeline.horizons.index(record.horizon), value)
            self.recent.record(Heard(max(*times, self.recent.heard or 0.0)))
        if is_live:
            self._feed.publish(self.pipeline.name, [Message(record.series, value) for record, value in own])

    def take_letters(self, values: Sequence[bytes], times: Sequence[float]) -> None:
        start = b'"pipeline":' + msgspec.json.encode(self.pipeline.name)
        own = [(time, value) for time, value in zip(times, values, strict=True) if start in value[: len(start) + 20]]
        with self.lock:
            self.recent.record(Rejected(own[-MOST_LETTERS:]))

    def _parsed(self, value: bytes) -> PublishedForecast | None:
        try:
            record = _DECODER.decode(value)
            if record.pipeline != self.pipeline.name:
                return None
            if record.model in self._makers and self._makers[record.model].fits(record):
                return record
            reason = f"its model, {record.model!r}, or its levels, target or horizon are not those of the config"
        except (msgspec.DecodeError, ValueError) as error:
            reason = str(error)
        if not self._has_warned:
            self._has_warned = True
            log.warning("some records of the output are left out", pipeline=self.pipeline.name, reason=reason)
        return None

    def _add_records(self, rings: Rings, records: list[PublishedForecast]) -> None:
        recent, kept, maker = self.recent, self.partitions[0], self._makers[rings.name]
        slots = recent.slots_of([record.series for record in records])
        kept.grow(np.arange(kept.size, len(recent.names)))
        for run in maker.runs(records, slots):
            at: Ints = slots[run]
            recent.clear(rings, at[maker.starts_afresh(records, run, at)])
            rows, scored = maker.rows([records[i] for i in run], at)
            is_update = records[run[0]].update
            recent.record((Updated if is_update else Stepped)(rings.key, at.tobytes(), rows.tobytes()))
            if not is_update:
                kept.note_steps(rings.name, at, rows["as_of"].copy(), rings.bank.warmup)
                output, closed = scored
                kept.scores[rings.name][output].add(at, ~np.isnan(closed.actual + closed.quantiles[:, 0]), closed)
