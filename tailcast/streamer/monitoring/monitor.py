"""What a pipeline's loop tells those who watch it. Every call comes from that loop's own thread."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tailcast.streamer.config.schema import Pipeline
from tailcast.streamer.core.observations import Rejection
from tailcast.streamer.engine.engine import Engine, EngineResult
from tailcast.streamer.monitoring.metrics import Metrics, PipelineMetrics
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.outputs.notices import NoticeLog

if TYPE_CHECKING:
    from tailcast.streamer.monitoring.board.board import Board


class Monitor(PipelineMetrics):
    """Passes a pipeline's events to its metrics and its board."""

    def __init__(self, metrics: Metrics, pipeline: Pipeline, board: "Board | None" = None) -> None:
        """Without `http` there is no board, and nothing is kept for readers."""
        super().__init__(metrics, pipeline)
        self._board = board
        self._notices = NoticeLog()

    def replayed(self, partition: int, engine: Engine, result: EngineResult) -> None:
        """A batch that an earlier run committed."""
        if self._board:
            self._board.replayed(engine, result)

    def recovered(self, partition: int, engine: Engine, offset: int) -> None:
        """The partition is this process's, and `engine` is at its committed position."""
        if self._board:
            self._board.recovered(partition, engine, offset)

    def committed(
        self,
        partition: int,
        engine: Engine,
        offset: int,
        result: EngineResult,
        rejections: Sequence[Rejection],
        forecasts: Sequence[Message],
        dead_letters: Sequence[Message],
    ) -> None:
        if self._board:
            self._board.committed(partition, engine, offset, result, forecasts, dead_letters)
        self.count(partition, result, rejections)
        self._notices.add(result.notices, engine.names)

    def released(self, partition: int) -> None:
        """The partition is no longer this process's."""
        self.forget(partition)
        if self._board:
            self._board.released(partition)
