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
from tailcast.streamer.daemon.checkpoints import Checkpoints
from tailcast.streamer.daemon.saving import MIRROR_SECONDS
from tailcast.streamer.daemon.signals import Computer
from tailcast.streamer.errors import TailcastError
from tailcast.streamer.history import History
from tailcast.streamer.transport.endpoints import open_sink, open_source
from tailcast.streamer.transport.interfaces import Sink, Source


@dataclass(frozen=True)
class Station:
    config: Config
    pipeline: Pipeline
    history: History
    compute: Computer
    source: Source
    sink: Sink
    folder: Path
    _on_close: Callable[[Callable[[], None]], object]
    _checkpoints: dict[int, Checkpoints] = field(default_factory=dict)

    @property
    def identity(self) -> str:
        """The state folder's lock keeps any other running process from having it."""
        place = f"{socket.gethostname()}\0{self.folder.resolve()}"
        return "tailcast-" + hashlib.sha256(place.encode(errors="replace")).hexdigest()[:16]

    def checkpoints(self, partition: int) -> Checkpoints:
        """They outlive a task, whose last snapshot may still be under way when the partition comes back."""
        if partition not in self._checkpoints:
            made = Checkpoints(self.pipeline, self.folder, partition, self.sink.mirror(partition))
            self._checkpoints[partition] = made
            self._on_close(made.saver.close)
        return self._checkpoints[partition]

    def finish_snapshots(self) -> None:
        deadline = time.monotonic() + MIRROR_SECONDS
        savers = [checkpoints.saver for checkpoints in self._checkpoints.values()]
        for saver in savers:
            saver.finish(max(deadline - time.monotonic(), 0))
        if lost := [saver.disk_failure for saver in savers if saver.lost]:
            raise TailcastError(
                f"{lost[0]}. Free some space, or make it writable; the next start replays the input since the "
                "last snapshot"
            )


@contextmanager
def open_station(config: Config, pipeline: Pipeline, history: History, compute: Computer) -> Iterator[Station]:
    folder = pipeline_folder(config.state, pipeline.name)
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(config, pipeline)))
        sink = stack.enter_context(closing(open_sink(config, pipeline, folder, len(source.partitions))))
        yield Station(config, pipeline, history, compute, source, sink, folder, stack.callback)
