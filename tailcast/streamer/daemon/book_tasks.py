"""The tasks of a pipeline of books, and the one reader of prices that they share."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from typing import cast

from tailcast.streamer.config.schema import BookPipeline, Config
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.daemon.book_task import BookTask, HasReadAll
from tailcast.streamer.daemon.context import PipelineContext
from tailcast.streamer.daemon.task_manager import TaskManager
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.endpoints import open_prices
from tailcast.streamer.transport.interfaces import POLL_SECONDS, Chunk, Group, Position, Source
from tailcast.streamer.transport.marks import split_chunk
from tailcast.streamer.transport.side_positions import side_positions


class PriceReader:
    """Reads every partition of the prices for all of a process's tasks, and never waits."""

    def __init__(self, config: Config, pipeline: BookPipeline) -> None:
        self._open = partial(open_prices, config, pipeline)
        self._topic = self._open() if pipeline.prices.topic else None
        self._files: dict[int, Source] = {}
        """A file's source tracks one reader's progress, so each task has its own."""
        self._offsets: dict[int, int] = {}

    def restart(self, tasks: Mapping[int, BookTask]) -> None:
        """Go on from where the task that is furthest behind is. The others pass over what they have read."""
        places = {partition: side_positions(task.position) for partition, task in tasks.items()}
        if self._topic:
            starts = dict(enumerate(min(own, key=_offset) for own in zip(*places.values(), strict=True)))
            self._topic.follow(starts)
            self._offsets = {partition: start.offset for partition, start in starts.items()}
            return
        self._files = {partition: self._files.get(partition) or self._open() for partition in places}
        for partition, (start,) in places.items():
            self._files[partition].follow({0: start})

    def poll(self, tasks: Mapping[int, BookTask]) -> dict[int, list[Chunk]]:
        """By task, its next chunks."""
        if self._topic is None:
            return {partition: chunks for partition, file in self._files.items() if (chunks := file.poll(0))}
        chunks = self._topic.poll(0)
        found: dict[int, list[Chunk]] = {}
        for partition, task in tasks.items() if chunks else ():
            places = side_positions(task.position)
            for chunk in chunks:
                if (place := places[chunk.partition]).offset < chunk.end.offset:
                    is_whole = place.offset == self._offsets[chunk.partition]
                    unread = chunk if is_whole else split_chunk(chunk, place.offset)[1]
                    end = Position(chunk.end.offset, {**chunk.end.detail, "origin": place.detail["origin"]})
                    found.setdefault(partition, []).append(replace(unread, end=end))
        self._offsets |= {chunk.partition: chunk.end.offset for chunk in chunks}
        return found

    def ends(self) -> HasReadAll:
        if self._topic is None:
            return lambda task: self._files[task.partition].is_drained()
        ends = _end_offsets(self._topic)
        return lambda task: all(own.offset >= ends[j] for j, own in enumerate(side_positions(task.position)))

    def lag(self) -> int:
        return self._topic.lag() if self._topic else 0

    def is_drained(self) -> bool:
        return all(source.is_drained() for source in ([self._topic] if self._topic else self._files.values()))

    def close(self) -> None:
        if self._topic:
            self._topic.close()


class BookTaskManager(TaskManager):
    """Feeds each task the prices too, and closes its days."""

    task_class = BookTask

    def __init__(self, context: PipelineContext, group: Group, monitor: Monitor) -> None:
        super().__init__(context, group, monitor)
        pipeline = cast(BookPipeline, context.pipeline)
        self._prices = self._resources.enter_context(closing(PriceReader(context.config, pipeline)))
        self._books = cast(dict[int, BookTask], self.running)

    def is_drained(self) -> bool:
        is_closing = any(task.is_closing for task in self._books.values())
        return not self.running or (not is_closing and super().is_drained() and self._prices.is_drained())

    def _lag(self) -> int:
        return super()._lag() + (self._prices.lag() if self._context.pipeline.input.topic else 0)

    def _follow(self) -> None:
        super()._follow()
        self._prices.restart(self._books)

    def _poll_seconds(self) -> float:
        return 0 if self._had_work else POLL_SECONDS

    def _read_sides(self) -> bool:
        found = self._prices.poll(self._books)
        for partition, chunks in found.items():
            self._books[partition].take_prices(chunks)
            self._staged.append(self._books[partition])
        self._commit()
        return bool(found)

    def _mark_silences(self) -> bool:
        ends = cache(self._ends)
        has_marked = False
        for task in self._books.values():
            if (through := task.next_mark(ends)) is not None:
                task.mark(through)
                self._staged.append(task)
                self._commit()
                has_marked = True
        return has_marked

    def _ends(self) -> HasReadAll:
        source, has_all_prices = self._context.source, self._prices.ends()
        if self._context.pipeline.input.file:
            return lambda task: source.is_drained() and has_all_prices(task)
        ends = _end_offsets(source)
        return lambda task: task.position.offset >= ends[task.partition] and has_all_prices(task)


def _end_offsets(topic: Source) -> dict[int, int]:
    """No day can be closed while a part of its input is out of reach."""
    from tailcast.streamer.transport.kafka.source import KafkaSource

    retained = cast(KafkaSource, topic).retained()
    if offline := sorted(set(topic.partitions).difference(retained)):
        raise UnavailableError(f"partition {offline[0]} of the books' input has no leader, so no day can be closed")
    return {partition: offsets.stop for partition, offsets in retained.items()}


def _offset(position: Position) -> int:
    return position.offset
