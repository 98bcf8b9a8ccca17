"""The tasks of one process, kept in step with the partitions that its group gives it."""

import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import cached_property

import structlog

from tailcast.streamer.core.errors import FencedError
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.sides import MOST_WAITING, SideInputs, SideReader
from tailcast.streamer.daemon.signals import AbandonedError
from tailcast.streamer.daemon.task import Task
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.endpoints import open_sides
from tailcast.streamer.transport.interfaces import POLL_SECONDS, Chunk, Group, Source

log = structlog.get_logger()

# A recovery takes turns with the partitions that are running.
_RECOVERY_TURN_SECONDS = 0.3
# Output that is ready waits no longer than this for the other partitions' batches.
_LONGEST_TRANSACTION_SECONDS = 1.0
_IDLE_SECONDS = 0.05
_AWAITING_SECONDS = 0.02
_CENSUS_SECONDS = 0.5


class TaskManager:
    """Starts, feeds and stops a pipeline's tasks as the group assigns and revokes partitions.

    A task is claimed, then recovered, and then runs. All that the tasks forecast in one turn is one transaction.
    """

    task_class: type[Task] = Task

    def __init__(self, context: PipelineContext, group: Group, monitor: Monitor) -> None:
        self._context = context
        self._group = group
        self._monitor = monitor
        self._resources = ExitStack()
        self._side_readers = [
            self._resources.enter_context(closing(SideReader(context.config, side, number)))
            for number, side in enumerate(context.pipeline.side)
        ]
        self.tasks: dict[int, Task] = {}
        """Every task. One that is in none of the next three has kept its state, and awaits a new claim."""
        self._recovering: dict[int, Iterator[None]] = {}
        self._recovered: set[int] = set()
        self.running: dict[int, Task] = {}
        self._staged: list[Task] = []
        self._read_to: dict[int, int] = {}
        """The offsets up to which input has been read and not yet committed."""
        self.leaving: set[int] = set()
        self._assigned: frozenset[int] | None = None
        self._moved = True
        self._had_work = False
        self._census_at: float | None = 0.0

    @property
    def is_settled(self) -> bool:
        """Whether every partition that is this process's is running."""
        return self._assigned == self.running.keys()

    def turn(self) -> bool:
        """Return whether there was work."""
        try:
            self._follow_group()
            self._claim()
            recovered = self._recover()
            moved, self._moved = self._moved, False
            if moved and (self.running or self._context.pipeline.input.topic):
                self._follow()
            # The turn that starts the tasks ends there, so that readiness does not wait for the first batch.
            worked = False if recovered and self.is_settled else self._serve(wait=not self._recovering)
        except FencedError:
            self._lose_claims()
            return True
        for task in self.tasks.values():
            task.tend()
        self._take_census(has_changed=worked or moved, is_idle=not worked)
        self.measure_lag()
        return worked or recovered

    def measure_lag(self) -> None:
        """It may be called during a batch."""
        in_hand = sum(offset - self.running[partition].position.offset for partition, offset in self._read_to.items())
        self._monitor.lag.set(self._lag() + in_hand if self.running else 0)

    def is_drained(self) -> bool:
        return not self.running or (
            (self._is_held() or self._context.source.is_drained())
            and not any(task.silence.is_awaited for task in self.running.values())
            and all(reader.is_drained(self._sides()) for reader in self._side_readers)
        )

    def save(self) -> None:
        for task in self.tasks.values():
            task.save()

    def close(self) -> None:
        self._resources.close()

    # Which partitions run

    def _follow_group(self) -> None:
        assigned = self._group.assigned()
        if assigned is not None and assigned != self._assigned:
            before = self._assigned or frozenset()
            self._assigned = assigned.intersection(self._context.source.partitions)
            revoked = before - self._assigned
            for partition in sorted(revoked):
                if partition in self.tasks:
                    self.tasks[partition].save()
                    self._context.snapshots(partition).writer.hurry()
                    self._drop(partition)
                log.info("handing over", partition=partition)
            self.leaving |= revoked
            self._context.sink.release(revoked)
        for partition in [p for p in self.leaving if not self._context.snapshots(p).writer.busy]:
            self.leaving.remove(partition)
            self._group.let_go(partition)

    def _claim(self) -> None:
        wanted = (self._assigned or frozenset()).difference(self._recovering, self._recovered, self.running)
        if wanted:
            wanted = wanted.difference(self._context.source.offline())
        if wanted:  # A claim fences whoever has the partition, so it is made only on fresh word from the group.
            wanted &= self._group.owned()
        if not wanted:
            return
        fresh = {p: self.task_class(self._context, p, self._recovery_sides, self._monitor) for p in sorted(wanted)}
        committed = self._context.sink.claim(list(fresh), lambda partition: fresh[partition].first_position())
        for partition, task in fresh.items():
            kept = self.tasks.get(partition)
            if kept and kept.is_at(committed[partition]):
                kept.sides = SideInputs(kept.engine, kept.position)
                self._start(kept)
                continue
            if kept:
                kept.save()  # The recovery then starts from here.
                self._drop(partition)
            self.tasks[partition] = task
            self._recovering[partition] = task.recover(committed[partition])

    @cached_property
    def _recovery_sides(self) -> Sequence[Source]:
        """Recoveries come one at a time, so they share these."""
        return self._resources.enter_context(open_sides(self._context.config, self._context.pipeline))

    def _recover(self) -> bool:
        """One partition at a time, so that memory holds one snapshot beside the state."""
        worked = bool(self._recovering)
        deadline = time.monotonic() + _RECOVERY_TURN_SECONDS
        while self._recovering and time.monotonic() < deadline:
            partition, steps = next(iter(self._recovering.items()))
            if next(steps, True):
                del self._recovering[partition]
                self._recovered.add(partition)
        if not self._recovering:  # They start together, so that a refusal of one comes before any output.
            while self._recovered:
                self._start(self.tasks[self._recovered.pop()])
        return worked

    def _start(self, task: Task) -> None:
        self.running[task.partition] = task
        self._moved = True

    def _lose_claims(self) -> None:
        """The one producer was fenced. A task whose state is all committed keeps it, if its claim finds no change."""
        log.warning("fenced off by a later owner; the batch was not published", partitions=sorted(self._read_to))
        for partition, task in list(self.tasks.items()):
            if task.is_ahead or partition in self._recovering:
                self._drop(partition)
            for reader in self._side_readers:
                reader.forget(partition)
        self._recovered.clear()
        self.running.clear()
        self._staged.clear()
        self._read_to.clear()
        self._moved = True

    def _drop(self, partition: int) -> None:
        del self.tasks[partition]
        self._recovering.pop(partition, None)
        self._recovered.discard(partition)
        self.running.pop(partition, None)
        self._moved = True
        for reader in self._side_readers:
            reader.forget(partition)
        self._monitor.released(partition)

    # Feeding them

    def _serve(self, wait: bool) -> bool:
        seconds = self._poll_seconds() if wait else 0
        chunks: dict[int, Chunk] = {}
        if self._is_held() or (not self.running and self._context.pipeline.input.file):
            time.sleep(min(seconds, _IDLE_SECONDS))
        else:  # Also with no partition: the source notices when the broker is lost.
            chunks = {chunk.partition: chunk for chunk in self._context.source.poll(seconds)}
        self._read_to = {partition: chunk.end.offset for partition, chunk in chunks.items()}
        self._process(chunks, None)
        self._read_to = {}
        self._had_work = bool(chunks)
        self._had_work |= self._read_sides()
        if self._context.pipeline.has_marks:
            self._had_work |= self._mark_silences()
        if self._side_readers and not self._had_work:
            for task in self.running.values():
                task.sides.report()
        return self._had_work

    def _follow(self) -> None:
        self._context.source.follow({partition: task.position for partition, task in self.running.items()})

    def _lag(self) -> int:
        return self._context.source.lag()

    def _read_sides(self) -> bool:
        had_work = False
        for side, reader in enumerate(self._side_readers):
            chunks = reader.poll(self._sides())
            self._process(chunks, side)
            had_work |= bool(chunks)
        return had_work

    def _mark_silences(self) -> bool:
        for task in self.running.values():
            if (through := task.due_mark(self._has_read_sides)) is not None:
                task.mark(through)
                self._staged.append(task)
        has_marked = bool(self._staged)
        self._commit()
        return has_marked

    def _has_read_sides(self) -> bool:
        readers = self._side_readers if self._context.pipeline.waits_for_marks else ()
        return all(reader.is_drained(self._sides()) for reader in readers)

    def _poll_seconds(self) -> float:
        """Side inputs are read only between the waits for the main input."""
        if not self._side_readers:
            return POLL_SECONDS
        if self._had_work:
            return 0
        return _AWAITING_SECONDS if any(task.engine.awaited() for task in self.running.values()) else POLL_SECONDS

    def _process(self, chunks: Mapping[int, Chunk], side: int | None) -> None:
        commit_at = time.monotonic() + _LONGEST_TRANSACTION_SECONDS
        for partition, chunk in chunks.items():
            task = self.running[partition]
            try:
                task.process(chunk, side)
            except AbandonedError:
                self._commit()  # The batches before this one are whole.
                raise
            self._staged.append(task)
            if time.monotonic() > commit_at:
                self._commit()
                commit_at = time.monotonic() + _LONGEST_TRANSACTION_SECONDS
        self._commit()

    def _commit(self) -> None:
        if not self._staged:
            return
        with self._monitor.committing.time():
            self._context.sink.commit()
        staged, self._staged = self._staged, []
        for task in staged:
            task.committed()

    def _sides(self) -> dict[int, SideInputs]:
        return {partition: task.sides for partition, task in self.running.items()}

    def _is_held(self) -> bool:
        can_hold = bool(self._side_readers) and not self._context.pipeline.waits_for_marks
        return can_hold and any(len(task.engine.waiting.rows.time) >= MOST_WAITING for task in self.running.values())

    def _take_census(self, has_changed: bool, is_idle: bool) -> None:
        """It looks at every task, so with many of them it is not taken after each batch."""
        now = time.monotonic()
        if has_changed and self._census_at is None:
            self._census_at = now + _CENSUS_SECONDS * (len(self.running) > 1)
        if self._census_at is not None and (is_idle or now >= self._census_at):
            self._census_at = None
            self._monitor.census([task.engine for task in self.running.values()])
            self._monitor.partitions.set(len(self.running))
