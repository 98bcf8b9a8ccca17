"""A CSV or JSON Lines file, followed as it grows."""

import os
import time
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import structlog

from tailcast.streamer.errors import InputNotReadyError, UsageError
from tailcast.streamer.inputs.decoder import Fields, decode
from tailcast.streamer.inputs.formats import Format, JsonFormat
from tailcast.streamer.inputs.observations import Observations
from tailcast.streamer.inputs.table import Table, file_records
from tailcast.streamer.inputs.times import NO_TIME
from tailcast.streamer.transport.interfaces import BATCH_RECORDS, Chunk, Position

log = structlog.get_logger()

_IDLE_SECONDS = 0.05
_FINGERPRINT_BYTES = 1024
_ROWS_TO_TELL_ORDER = 100


def fingerprint(file: BinaryIO, offset: int) -> int | None:
    """A checksum of the bytes just before `offset`, or None if the file is shorter. Leaves the file there."""
    size = min(offset, _FINGERPRINT_BYTES)
    file.seek(offset - size)
    data = file.read(size)
    return zlib.crc32(data) if len(data) == size else None


class FileSource:
    """One partition, whose offsets are bytes. The file is opened for each read, so it may be swapped
    for a longer copy of itself at any time."""

    partitions = (0,)

    def __init__(self, path: Path, fields: Fields) -> None:
        self._path = path
        self._wanted = fields
        self._layout: tuple[Format, Fields] | None = None
        self._position = self.origin(0, None)
        self._size = 0
        self._drained = False
        self._reported: int | None = None
        self.verify(0, self._position)

    def origin(self, partition: int, committed: Position | None) -> Position:
        return Position(0, {"lines": 0, "fingerprint": 0})

    def end_offset(self, partition: int) -> int:
        return self._size

    def verify(self, partition: int, position: Position) -> None:
        with self._open_at(position):
            pass

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        # A backtest reads a last line without its end. A replay never gets that far.
        while (
            chunk := self._read(start, None if end is None else end.offset, whole_lines=end is not None)
        ) is not None:
            yield chunk
            start = chunk.end

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._position = positions[0]

    def poll(self) -> list[Chunk]:
        chunk = self._read(self._position, None, whole_lines=True)
        self._drained = chunk is None
        if chunk is not None:
            self._position = chunk.end
            return [chunk]
        if self.lag() and self._reported != self._position.offset:
            self._reported = self._position.offset
            log.warning("waiting for the end of an unfinished last line", file=str(self._path))
        time.sleep(_IDLE_SECONDS)
        return []

    def is_drained(self) -> bool:
        return self._drained

    def lag(self) -> int:
        return max(self._size - self._position.offset, 0)

    def close(self) -> None:
        pass

    @contextmanager
    def _open_at(self, position: Position) -> Iterator[BinaryIO]:
        try:
            file = self._path.open("rb")
        except OSError as error:
            raise InputNotReadyError(f"cannot read the input {self._path}: {error.strerror}") from None
        with file:
            found = fingerprint(file, position.offset)
            if found is None or found != position.detail.get("fingerprint", found):
                raise InputNotReadyError(
                    f"{self._path} no longer starts with the {position.offset} bytes that were read from it, so it "
                    "was cut, edited or replaced. Put them back, and only append to it; or start afresh, with "
                    "another `state` folder and another output"
                )
            self._size = os.fstat(file.fileno()).st_size
            yield file

    def _read(self, start: Position, limit: int | None, whole_lines: bool) -> Chunk | None:
        with self._open_at(start) as file:
            lines, offset = [], start.offset
            for line in islice(file, BATCH_RECORDS):
                if offset == 0 and b"\r" in line.rstrip(b"\r\n") and b"\0" not in line:
                    raise UsageError(f"{self._path} ends its lines with CR alone; save it with LF or CRLF")
                if (limit is not None and offset >= limit) or (whole_lines and not line.endswith(b"\n")):
                    break
                lines.append(line.rstrip(b"\r\n"))
                offset += len(line)
            if not lines:
                return None
            read = start.detail["lines"]
            end = Position(offset, {"lines": read + len(lines), "fingerprint": fingerprint(file, offset)})
            form, fields = self._learn_layout(file, end.detail["lines"])
        records = file_records(self._path.name, lines, read + 1, form)
        return Chunk(0, end, records, *decode(records, form, fields))

    def _learn_layout(self, file: BinaryIO, lines_read: int) -> tuple[Format, Fields]:
        """From the header and the first readable row, which no later line can change."""
        if self._layout is not None:
            return self._layout
        file.seek(0)
        head = [line.rstrip(b"\r\n") for line in islice(file, min(lines_read, BATCH_RECORDS))]
        table = Table.from_lines(self._path.name, head)
        if table is None or (isinstance(table.form, JsonFormat) and not table.sample):
            return JsonFormat(), self._wanted  # Only blank or unreadable lines so far.
        if isinstance(table.form, JsonFormat):
            # Lines may differ in their fields, so one that lacks a field is a dead letter, as a message is.
            fields = replace(self._wanted, time=self._wanted.time or table.time_column(None))
        else:
            fields = table.pipeline_fields(self._wanted)
        self._refuse_newest_first(decode(table.records, table.form, fields)[0])
        if len(table.sample) >= _ROWS_TO_TELL_ORDER:
            self._layout = table.form, fields
        return table.form, fields

    def _refuse_newest_first(self, head: Observations) -> None:
        last: dict[str, int] = {}
        moves: Counter[int] = Counter()
        for name, now in zip(head.series, head.time.tolist(), strict=True):
            if now == NO_TIME:  # A restatement goes back on purpose.
                break
            before = last.get(name, now)
            moves[(now > before) - (now < before)] += 1
            last[name] = now
        if moves[-1] >= 2 and moves[-1] > 4 * moves[1]:
            raise UsageError(
                f"{self._path} runs newest first, and a pipeline takes rows as they come. Sort it oldest first, "
                "or give it to `tailcast backtest FILE` or `tailcast send`, which sort it themselves"
            )


def open_file(path: Path, fields: Fields) -> FileSource:
    return FileSource(path, fields)
