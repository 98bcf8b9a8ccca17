"""A file that cannot be followed line by line, such as a workbook or one that runs newest first."""

import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from tailcast.streamer.core.errors import InputNotReadyError, UsageError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.sniffing.assumptions import warn_of_assumptions
from tailcast.streamer.sniffing.roles import pipeline_fields
from tailcast.streamer.sniffing.table import Table
from tailcast.streamer.transport.files import replacement
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, POLL_SECONDS, Chunk, Position

_IDLE_SECONDS = 0.05


class WholeFileSource:
    """One partition, whose offsets count records in time order. The file is read again whenever it changes."""

    partitions = (0,)

    def __init__(self, path: Path, fields: Fields) -> None:
        self._path, self._wanted = path, fields
        self._position = self.origin(0, None)
        self._settling = replacement.Settling()
        self._stamp: tuple[int, ...] = ()
        self._drained = False
        self._saved_at: int | None = None
        while not self._refresh():
            if self._settling.is_overdue:
                raise InputNotReadyError(f"{path} keeps changing, and is read whole only while it is left alone")
            time.sleep(_IDLE_SECONDS)

    def origin(self, partition: int, committed: Position | None) -> Position:
        return replacement.start_of(committed)

    def end_offset(self, partition: int) -> int:
        return replacement.base(self._position) + len(self._order)

    def verify(self, partition: int, position: Position) -> None:
        """Any file will do: one that was replaced is read again from its start."""

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        start = replacement.resumed(self._path, start)
        last = replacement.base(start) + len(self._order) if end is None else end.offset
        if end and "fingerprint" in end.detail and start.offset < last and not self._is_intact(end):
            raise replacement.not_replayable(self._path)
        while start.offset < last:
            within = last <= replacement.base(start) + len(self._order) and not replacement.is_switch(start, end)
            if within and self._is_intact(start):
                chunk = self._read(start, last)
            elif last == start.offset + 1:
                chunk = self._switch(start)
            else:
                raise replacement.not_replayable(self._path)
            yield chunk
            start = chunk.end

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._position = positions[0]

    def poll(self, seconds: float = POLL_SECONDS) -> list[Chunk]:
        current, intact = self._refresh(), self._is_intact(self._position)
        self._drained = current and intact and not self.lag()
        if not current and self._saved_at != self._position.offset:
            self._saved_at = self._position.offset
            return [replacement.saving(self._path, self._wanted, self._position)]
        if self._drained or not current:
            time.sleep(min(seconds, _IDLE_SECONDS))
            return []
        chunk = self._read(self._position, self.end_offset(0)) if intact else self._switch(self._position)
        self._position = chunk.end
        return [chunk]

    def offline(self) -> tuple[()]:
        return ()

    def is_drained(self) -> bool:
        return self._drained

    def lag(self) -> int:
        return max(self.end_offset(0) - self._position.offset, 0)

    def close(self) -> None:
        pass

    def _refresh(self) -> bool:
        """Whether what is held is the file as it is now. One that is still being written is left alone."""
        try:
            status = self._path.stat()
        except OSError as error:
            raise InputNotReadyError(f"cannot read the input {self._path}: {error.strerror}") from None
        if replacement.stamp(status) != self._stamp and self._settling.is_over(status):
            try:
                self._load()
            except UsageError as error:  # The next export may be sound.
                raise InputNotReadyError(str(error)) from None
            self._stamp = replacement.stamp(status)
        return replacement.stamp(status) == self._stamp

    def _load(self) -> None:
        table = Table.read(self._path, self._wanted.reading, self._wanted.values)
        fields = pipeline_fields(table, self._wanted)
        observations, self._rejections = table.observe(fields)
        warn_of_assumptions(table)
        self._lines, self._numbered = table.content.lines, fields.time is None
        self._observations = good = observations.in_time_order()
        # A bad row has no time of its own, and takes its place after the earlier of its neighbours.
        bad, by_record = np.array([r.record for r in self._rejections], np.int64), np.argsort(good.record)
        times = np.concatenate([[NO_TIME], good.time[by_record], [NO_TIME]])
        after = np.searchsorted(good.record[by_record], bad)
        neighbours = np.stack([times[after], times[after + 1]])
        beside = np.where(neighbours.min(axis=0) == NO_TIME, neighbours.max(axis=0), neighbours.min(axis=0))
        self._order = np.argsort(np.concatenate([good.time, beside]), kind="stable")
        self._records = np.concatenate([good.record, bad])[self._order]
        sums = accumulate(self._lines.take(self._records), lambda total, line: zlib.crc32(line, total), initial=0)
        self._checksums = np.fromiter(sums, np.int64)

    def _is_intact(self, position: Position) -> bool:
        done = position.offset - replacement.base(position)
        return done <= len(self._order) and bool(self._checksums[done] == position.detail.get("fingerprint", 0))

    def _switch(self, position: Position) -> Chunk:
        return replacement.switch(self._path, self._wanted, position, len(self._order), None)

    def _read(self, start: Position, limit: int) -> Chunk:
        base, good = replacement.base(start), len(self._observations)
        replaced_until = start.detail.get("before", {}).get("end", 0)
        is_replacement = start.offset < replaced_until
        end = min(start.offset + BATCH_RECORDS, limit, replaced_until if is_replacement else limit)
        chosen = slice(start.offset - base, end - base)
        order, lines = self._order[chosen], self._lines.take(self._records[chosen])
        observations = replace(self._observations.take(order[order < good]), record=np.flatnonzero(order < good))
        observations = replace(observations, is_replacement=is_replacement, ends_replacement=end == replaced_until)
        rejections = [
            self._rejections[order[i] - good]._replace(record=i) for i in np.flatnonzero(order >= good).tolist()
        ]
        detail = {**start.detail, "fingerprint": int(self._checksums[chosen.stop]), "numbered": self._numbered}
        records = Records({"file": self._path.name}, lines, lines.numbers)
        offsets = np.arange(start.offset, end)
        return replacement.chunk(start, Position(end, detail), records, (observations, rejections), offsets)
