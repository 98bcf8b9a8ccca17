"""A task: one input partition of one pipeline, with the order of steps that makes it exactly-once."""

import time
from collections.abc import Iterator, Sequence

import structlog

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.daemon.checkpoints import Checkpoints
from tailcast.streamer.daemon.monitor import Monitor
from tailcast.streamer.daemon.sides import SideInputs
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.errors import TailcastError
from tailcast.streamer.history import History
from tailcast.streamer.outputs.dead_letters import dead_letter_messages, log_rejections
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.outputs.records import forecast_messages
from tailcast.streamer.transport.interfaces import Chunk, Position, Sink, Source

log = structlog.get_logger()

# Kafka forgets the offsets of a group that has been idle for 7 days, and quarterly data is idle for longer.
_RECOMMIT_SECONDS = 3600


class Task:
    def __init__(
        self,
        pipeline: Pipeline,
        partition: int,
        sides: Sequence[Source],
        sink: Sink,
        checkpoints: Checkpoints,
        history: History,
        owners: SeriesOwners,
        metrics: Monitor,
    ) -> None:
        self.partition = partition
        self.engine = Engine(pipeline)
        self.sides = SideInputs(sides, self.engine)
        self.position = Position(0)
        self._sink, self._checkpoints, self._history = sink, checkpoints, history
        self._owners, self._metrics = owners, metrics
        self._unsaved = False
        self._saved_at = self._committed_at = time.monotonic()

    def recover(self, source: Source) -> Iterator[None]:
        """Bring the state to the committed position, publishing nothing. Yields between batches."""
        committed = self._sink.claim(self.partition)
        if committed is None:
            committed = self._start(source)
        source.verify(self.partition, committed)

        restored = self._checkpoints.restore(self.engine, committed)
        self.position = restored or source.origin(self.partition, committed)
        source.verify(self.partition, self.position)
        if restored:
            self._metrics.saved(self.partition, self._checkpoints.current)
        log.info("recovering", partition=self.partition, start=self.position.offset, committed=committed.offset)
        for side, chunk in self.sides.replay(restored, committed):
            self.engine.process(chunk.observations, side)
            self._unsaved = True
            yield
        for chunk in source.replay(self.partition, self.position, committed):
            self._history.train(self.engine, chunk.observations.series)
            self.engine.process(chunk.observations)
            self.position, self._unsaved = chunk.end, True
            yield
        self.position = self.sides.attach(self.position)
        self._owners.add(self.partition, self.engine, self.engine.names)
        # With several partitions, a series' own is known only when its first record arrives.
        if len(source.partitions) == 1:
            self._train(self._history.series)
        self._metrics.recovered(self.partition, self.engine)

    def process(self, chunk: Chunk, side: int | None = None) -> None:
        """If this raises, the state may have run ahead of the commit, and the task must be thrown away."""
        settings = self.engine.settings
        series = chunk.observations.series if side is None else ()
        self._train(series)
        with self._metrics.processing.time():
            result = self.engine.process(chunk.observations, side)
            self._owners.add(self.partition, self.engine, series)
            rejections = chunk.rejections + result.rejections
            forecasts = forecast_messages(settings, result)
            dead_letters = dead_letter_messages(settings.name, chunk.records, rejections)
        if side is not None:
            self.sides.positions[side] = chunk.end
        position = self.sides.attach(chunk.end if side is None else self.position)
        # Output and position commit together, so a crash leaves both or neither.
        self._commit(position, forecasts, dead_letters)
        # Only now is the state committed, and fit for a snapshot.
        self.position, self._unsaved = position, True
        self._metrics.committed(self.partition, self.engine, result, rejections, forecasts, dead_letters)
        log_rejections("dead letter", chunk.records, rejections)

    def tend(self, snapshot_seconds: float) -> None:
        now = time.monotonic()
        if now - self._saved_at >= snapshot_seconds:
            self.save()
        if now - self._committed_at >= _RECOMMIT_SECONDS:
            self._commit(self.position, [], [])

    def save(self) -> None:
        if self._unsaved:
            self._checkpoints.save(self.engine, self.sides.attach(self.position))
            self._unsaved, self._saved_at = False, time.monotonic()
            self._metrics.saved(self.partition, self._checkpoints.current)
            log.debug("saved a snapshot", snapshot=str(self._checkpoints.current))

    def _start(self, source: Source) -> Position:
        """The first commit comes before any snapshot. So a snapshot without one means that it was lost."""
        if (orphan := self._checkpoints.newest_position()) is not None:
            source.verify(self.partition, orphan)
            raise TailcastError(
                f"pipeline {self.engine.settings.name!r} has a snapshot, and no record of what it has published: "
                + self._sink.cure_for_lost_position(self.partition, orphan)
            )
        origin = self.sides.attach(source.origin(self.partition, None))
        self._commit(origin, [], [])
        return origin

    def _train(self, series: Sequence[str]) -> None:
        # Saved before anything is published from it: a later edit of the history must not change a replay.
        if self._history.train(self.engine, series):
            self._unsaved = True
            self.save()

    def _commit(self, position: Position, forecasts: Sequence[Message], dead_letters: Sequence[Message]) -> None:
        with self._metrics.committing.time():
            self._sink.commit(self.partition, position, forecasts, dead_letters)
        self._committed_at = time.monotonic()
