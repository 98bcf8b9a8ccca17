"""What a pipeline's loop tells those who watch it. Every call comes from that loop's own thread."""

from collections.abc import Sequence

from tailcast.streamer.daemon.metrics import PipelineMetrics
from tailcast.streamer.engine.engine import Engine, Result
from tailcast.streamer.inputs.observations import Rejection
from tailcast.streamer.outputs.messages import Message


class Monitor(PipelineMetrics):
    def replayed(self, partition: int, engine: Engine, result: Result) -> None:
        """A batch that an earlier run committed."""

    def recovered(self, partition: int, engine: Engine) -> None:
        """The partition is this process's, and `engine` is at its committed position."""

    def committed(
        self,
        partition: int,
        engine: Engine,
        result: Result,
        rejections: Sequence[Rejection],
        forecasts: Sequence[Message],
        dead_letters: Sequence[Message],
    ) -> None:
        self.count(result, rejections)

    def released(self, partition: int) -> None:
        """The partition is no longer this process's."""
