"""The tasks of one process, kept in step with the partitions that its group gives it."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import structlog

from tailcast.streamer.core.errors import FencedError
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.sides import MOST_WAITING
from tailcast.streamer.daemon.task import Task
from tailcast.streamer.engine.owners import SeriesOwners
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.interfaces import Chunk, Group

log = structlog.get_logger()

# A recovery takes turns with the partitions that are running.
_RECOVERY_TURN_SECONDS = 0.3
_IDLE_SECONDS = 0.05


class TaskManager:
    """Starts, feeds and stops a pipeline's tasks as the group assigns and revokes partitions."""

    def __init__(self, context: PipelineContext, group: Group, monitor: Monitor) -> None:
        self._context, self._group, self._monitor = context, group, monitor
        self._owners = SeriesOwners()
        self.running: dict[int, Task] = {}
        self._tasks: dict[int, Task] = {}
        self._recovering: tuple[Task, Iterator[None]] | None = None
        self._leaving: set[int] = set()
        self._assigned: frozenset[int] | None = None
        self._moved = True

    @property
    def is_settled(self) -> bool:
        """Whether every partition that is this process's is running."""
        return self._assigned == self.running.keys()

    def turn(self) -> bool:
        """Return whether there was work."""
        self._follow_group()
        recovered = self._recover()
        moved, self._moved = self._moved, False
        if moved and (self.running or self._context.pipeline.input.topic):
            self._context.source.follow({partition: task.position for partition, task in self.running.items()})
        # The turn that starts the tasks ends there, so that readiness does not wait for the first batch.
        worked = self._serve() if not recovered or (self.running and not moved) else False
        for task in self._tasks.values():
            task.tend()
        if worked or moved:
            self._monitor.census([task.engine for task in self.running.values()])
            self._monitor.partitions.set(len(self.running))
        self._monitor.lag.set(self._context.source.lag() if self.running else 0)
        return worked or recovered

    def is_drained(self) -> bool:
        return not self.running or (
            (self._is_held() or self._context.source.is_drained())
            and all(task.sides.is_drained() for task in self.running.values())
        )

    def save(self) -> None:
        for task in self._tasks.values():
            task.save()

    def close(self) -> None:
        for task in self._tasks.values():
            task.close()

    def _follow_group(self) -> None:
        if (assigned := self._group.assigned()) is not None:
            before, self._assigned = self._assigned, assigned & set(self._context.source.partitions)
            for partition in (before or frozenset()) - self._assigned:
                if partition in self._tasks:
                    self._tasks[partition].save()
                    self._drop(partition)
                self._leaving.add(partition)
                log.info("handing over", partition=partition)
        for partition in [p for p in self._leaving if not self._context.snapshots(p).writer.busy]:
            self._leaving.remove(partition)
            self._group.let_go(partition)

    def _recover(self) -> bool:
        """One partition at a time, so that memory holds one snapshot beside the state."""
        worked, deadline = False, time.monotonic() + _RECOVERY_TURN_SECONDS
        while time.monotonic() < deadline and (self._recovering or self._start_recovery()):
            assert self._recovering
            worked, (task, steps) = True, self._recovering
            with self._unless_fenced(task):
                if next(steps, True):
                    self._recovering = None
        # They start together, since a series on two partitions shows only once both are known.
        if not self._recovering and self._tasks.keys() == self._assigned != self.running.keys():
            self.running, self._moved = dict(self._tasks), True
        return worked

    def _start_recovery(self) -> bool:
        wanted = (self._assigned or frozenset()) - self._tasks.keys()
        # A claim fences whoever has the partition, so it is made only on fresh word from the group.
        if wanted and self._group.owns(partition := min(wanted)):
            task = self._tasks[partition] = Task(self._context, partition, self._owners, self._monitor)
            self._recovering = task, task.recover()
        return self._recovering is not None

    def _serve(self) -> bool:
        tasks, work = list(self.running.values()), list[tuple[Task, int | None, Chunk]]()
        if not tasks and self._context.pipeline.input.file:
            time.sleep(_IDLE_SECONDS)
        elif not self._is_held():  # Also with no partition: the source notices when the broker is lost.
            work += [(self.running[chunk.partition], None, chunk) for chunk in self._context.source.poll()]
        work += [(task, side, chunk) for task in tasks for side, chunk in task.sides.poll()]
        # One task's transaction runs while the next task computes.
        for task, side, chunk in work:
            if task.partition in self.running:
                with self._unless_fenced(task):
                    task.process(chunk, side)
        for task in list(self.running.values()):
            with self._unless_fenced(task):
                task.confirm()
            if not work:
                task.sides.report()
        return bool(work)

    def _is_held(self) -> bool:
        return any(len(task.engine.waiting.rows.time) >= MOST_WAITING for task in self.running.values())

    @contextmanager
    def _unless_fenced(self, task: Task) -> Iterator[None]:
        """If the partition is still this process's, it is claimed again and recovered."""
        try:
            yield
        except FencedError:
            log.warning("fenced off by a later owner; the batch was not published", partition=task.partition)
            self._drop(task.partition)

    def _drop(self, partition: int) -> None:
        task = self._tasks.pop(partition)
        if self._recovering and self._recovering[0] is task:
            self._recovering = None
        self.running.pop(partition, None)
        self._moved = True
        task.close()
        self._context.sink.release(partition)
        self._monitor.released(partition)
