"""What the tasks of one pipeline share, from one connection until the next."""

import hashlib
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon.signals import InterruptibleRunner
from tailcast.streamer.daemon.snapshots import Snapshots
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.transport.endpoints import open_sink, open_source, open_stray_finder
from tailcast.streamer.transport.interfaces import Sink, Source

if TYPE_CHECKING:
    from tailcast.streamer.transport.kafka.strays import StrayFinder


# Within the minute that the daemon gives a pipeline to stop.
_FINISH_SECONDS = 45.0


@dataclass(frozen=True)
class PipelineContext:
    """The input, output and snapshots that all tasks of a pipeline share."""

    config: Config
    pipeline: Pipeline
    history: TrainingHistory
    compute: InterruptibleRunner
    source: Source
    sink: Sink
    strays: "StrayFinder | None"
    folder: Path
    _on_close: Callable[[Callable[[], None]], object]
    owners: SeriesOwners = field(default_factory=SeriesOwners)
    _snapshots: dict[int, Snapshots] = field(default_factory=dict)

    def snapshots(self, partition: int) -> Snapshots:
        """They outlive a task, whose last snapshot may still be under way when the partition comes back."""
        if partition not in self._snapshots:
            made = Snapshots(self.pipeline, self.folder, partition, self.sink.mirror(partition))
            self._snapshots[partition] = made
            self._on_close(made.writer.close)
        return self._snapshots[partition]

    def finish_snapshots(self, partitions: Iterable[int]) -> None:
        """Raise unless the last snapshot of each of these partitions is where their next owner will look for it."""
        writers = {partition: self.snapshots(partition).writer for partition in partitions}
        deadline = time.monotonic() + _FINISH_SECONDS
        for _ in range(2):  # The second round tries again where the first has failed.
            for writer in writers.values():
                writer.hurry()
            for writer in writers.values():
                writer.finish(max(deadline - time.monotonic(), 0))
        if failure := self.unsaved(writers):
            raise failure

    def unmirrored_ranks(self, partitions: Iterable[int]) -> dict[int, list[int]]:
        ranks = {partition: self.snapshots(partition).writer.unmirrored_rank for partition in partitions}
        return {partition: rank for partition, rank in ranks.items() if rank is not None}

    def unsaved(self, partitions: Iterable[int]) -> TailcastError | None:
        """What to tell a user who stops the daemon now."""
        writers = {partition: self.snapshots(partition).writer for partition in partitions}
        for writer in writers.values():
            writer.wait_for_disk()
            if writer.lost:
                return TailcastError(
                    f"{writer.disk_failure}. Free some space, or make it writable; the next start replays the input "
                    "since the last snapshot"
                )
        unmirrored = sorted(partition for partition, writer in writers.items() if writer.unmirrored)
        if not unmirrored:
            return None
        reason = writers[unmirrored[0]].mirror_failure or "Kafka did not take it in time"
        return TailcastError(
            f"pipeline {self.pipeline.name!r} could not save its state in Kafka, for {len(unmirrored)} of "
            f"{len(writers)} partitions: {reason}. That state is in {self.folder} alone, so keep the folder until "
            "a later run has stopped cleanly. To run without a copy in Kafka, set kafka.mirror = false"
        )


@contextmanager
def open_context(
    config: Config, pipeline: Pipeline, history: TrainingHistory, compute: InterruptibleRunner
) -> Iterator[PipelineContext]:
    folder = pipeline_folder(config.state, pipeline.name)
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(config, pipeline)))
        sink = open_sink(config, pipeline, folder, len(source.partitions), _identity(folder))
        stack.callback(sink.close)
        strays = open_stray_finder(config, pipeline, len(source.partitions), partial(_origins, sink))
        if strays:
            stack.callback(strays.close)
        yield PipelineContext(config, pipeline, history, compute, source, sink, strays, folder, stack.callback)


def _origins(sink: Sink) -> dict[int, int]:
    return {partition: position.detail.get("origin", 0) for partition, position in sink.positions().items()}


def _identity(folder: Path) -> str:
    """The state folder's lock keeps any other running process from having it."""
    place = f"{socket.gethostname()}\0{folder.resolve()}"
    return "tailcast-" + hashlib.sha256(place.encode(errors="replace")).hexdigest()[:16]
