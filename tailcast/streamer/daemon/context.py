"""What the tasks of one pipeline share, from one connection until the next."""

import hashlib
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon.signals import InterruptibleRunner
from tailcast.streamer.daemon.snapshot_writer import MIRROR_SECONDS
from tailcast.streamer.daemon.snapshots import Snapshots
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.transport.endpoints import open_sink, open_source
from tailcast.streamer.transport.interfaces import Sink, Source


@dataclass(frozen=True)
class PipelineContext:
    """The input, output and snapshots that all tasks of a pipeline share."""

    config: Config
    pipeline: Pipeline
    history: TrainingHistory
    compute: InterruptibleRunner
    source: Source
    sink: Sink
    folder: Path
    _on_close: Callable[[Callable[[], None]], object]
    _snapshots: dict[int, Snapshots] = field(default_factory=dict)

    @property
    def identity(self) -> str:
        """The state folder's lock keeps any other running process from having it."""
        place = f"{socket.gethostname()}\0{self.folder.resolve()}"
        return "tailcast-" + hashlib.sha256(place.encode(errors="replace")).hexdigest()[:16]

    def snapshots(self, partition: int) -> Snapshots:
        """They outlive a task, whose last snapshot may still be under way when the partition comes back."""
        if partition not in self._snapshots:
            made = Snapshots(self.pipeline, self.folder, partition, self.sink.mirror(partition))
            self._snapshots[partition] = made
            self._on_close(made.writer.close)
        return self._snapshots[partition]

    def finish_snapshots(self) -> None:
        deadline = time.monotonic() + MIRROR_SECONDS
        writers = [snapshots.writer for snapshots in self._snapshots.values()]
        for writer in writers:
            writer.finish(max(deadline - time.monotonic(), 0))
        if lost := [writer.disk_failure for writer in writers if writer.lost]:
            raise TailcastError(
                f"{lost[0]}. Free some space, or make it writable; the next start replays the input since the "
                "last snapshot"
            )


@contextmanager
def open_context(
    config: Config, pipeline: Pipeline, history: TrainingHistory, compute: InterruptibleRunner
) -> Iterator[PipelineContext]:
    folder = pipeline_folder(config.state, pipeline.name)
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(config, pipeline)))
        sink = stack.enter_context(closing(open_sink(config, pipeline, folder, len(source.partitions))))
        yield PipelineContext(config, pipeline, history, compute, source, sink, folder, stack.callback)
