"""Rebuilding or resetting state at a user's request, while no daemon runs. It publishes nothing."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack

from tailcast.state_store.folder import FolderInUseError, locked
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon.context import open_context
from tailcast.streamer.daemon.recovery import Recovery
from tailcast.streamer.daemon.revisions import RebuildRequest
from tailcast.streamer.daemon.signals import InterruptibleRunner
from tailcast.streamer.history import TrainingHistory
from tailcast.streamer.transport.endpoints import open_sides
from tailcast.streamer.transport.interfaces import Position


def rebuild(config: Config, pipeline: Pipeline, request: RebuildRequest) -> Iterator[tuple[int, Recovery]]:
    """Yields each partition once it is done. One that is interrupted stays as it was."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(config.state))
        except FolderInUseError:
            raise TailcastError(f"the state folder {config.state} is in use; stop the daemon first") from None
        context = stack.enter_context(
            open_context(config, pipeline, TrainingHistory(pipeline), InterruptibleRunner(threading.Event()))
        )
        if hosts := context.sink.others():
            raise TailcastError(
                f"pipeline {pipeline.name!r} is being served from {', '.join(sorted(set(hosts)))}; stop every "
                "process first. One that was killed leaves the group after kafka.session_seconds"
            )
        sides = stack.enter_context(open_sides(config, pipeline))

        def first_position(partition: int) -> Position:
            return Recovery(context, partition, sides, request).first_position()

        for partition, committed in context.sink.claim(context.source.partitions, first_position).items():
            recovery = Recovery(context, partition, sides, request)
            for _ in recovery.steps(committed):
                pass
            context.finish_snapshots([partition])
            yield partition, recovery
        context.sink.release(context.source.partitions)
