"""Rebuilding or resetting state on a user's order, while no daemon runs. It publishes nothing."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack

from tailcast.state_store.folder import FolderInUseError, locked
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.daemon.changes import Order
from tailcast.streamer.daemon.recovery import Recovery
from tailcast.streamer.daemon.signals import Computer
from tailcast.streamer.daemon.station import open_station
from tailcast.streamer.errors import TailcastError
from tailcast.streamer.history import History
from tailcast.streamer.transport.endpoints import open_sides


def remake(config: Config, pipeline: Pipeline, order: Order) -> Iterator[tuple[int, Recovery]]:
    """Yields each partition once it is done. One that is interrupted stays as it was."""
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(config.state))
        except FolderInUseError:
            raise TailcastError(f"the state folder {config.state} is in use; stop the daemon first") from None
        station = stack.enter_context(open_station(config, pipeline, History(pipeline), Computer(threading.Event())))
        if hosts := station.sink.others(station.identity):
            raise TailcastError(
                f"pipeline {pipeline.name!r} is being served from {', '.join(sorted(set(hosts)))}; stop every "
                "process first. One that was killed leaves the group after kafka.session_seconds"
            )
        for partition in station.source.partitions:
            with open_sides(config, pipeline) as sides:
                recovery = Recovery(station, partition, sides, order)
                for _ in recovery.steps():
                    pass
            station.finish_snapshots()
            yield partition, recovery
