"""A text file, followed as it grows.

Its layout is learnt from the lines that it has when it is first read. A position says how many bytes those
were, so a restart learns the same layout again, whatever has been added since.
"""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import structlog

from tailcast.streamer.core.errors import InputNotReadyError
from tailcast.streamer.core.fields import AmbiguityError, Fields, ReadDefaults
from tailcast.streamer.core.observations import Records
from tailcast.streamer.sniffing.following import FileLayout, learn_layout, whole_lines
from tailcast.streamer.sniffing.layout.unpacking import BINARY_STARTS, BINARY_SUFFIXES
from tailcast.streamer.transport.files import replacement
from tailcast.streamer.transport.files.line_reading import fingerprint, read_lines
from tailcast.streamer.transport.files.whole_source import WholeFileSource
from tailcast.streamer.transport.interfaces import POLL_SECONDS, Chunk, Position, Source

log = structlog.get_logger()

_IDLE_SECONDS = 0.05
_EVIDENCE_BYTES = (2**22, 2**27)
"""How much of a file its layout is learnt from, and how much if that is ambiguous."""
_CHECKED_BYTES = 2**16


def open_file(path: Path, fields: Fields) -> Source:
    whole = fields.whole or path.suffix.lower() in BINARY_SUFFIXES
    return WholeFileSource(path, fields) if whole else FileSource(path, fields)


class FileSource:
    """One partition, whose offsets count bytes. The file is opened for each read, so it may be swapped at any time."""

    partitions = (0,)

    def __init__(self, path: Path, fields: Fields) -> None:
        self._path, self._wanted = path, fields
        self._learnt: tuple[Any, FileLayout] | None = None
        self._position = self.origin(0, None)
        self._settling = replacement.Settling()
        self._drained = False
        self._saved_at: int | None = None
        self._idle_at: tuple[int, ...] = ()
        self.verify(0, self._position)

    def origin(self, partition: int, committed: Position | None) -> Position:
        return replacement.start_of(committed)

    def end_offset(self, partition: int) -> int:
        return replacement.base(self._position) + self._status.st_size

    def verify(self, partition: int, position: Position) -> None:
        """Any file will do: one that was replaced is read again from its start."""
        with self._open():
            pass

    def replay(self, partition: int, start: Position, end: Position | None) -> Iterator[Chunk]:
        start = replacement.resumed(self._path, start)
        if end and "format" in end.detail and start.offset < end.offset:
            with self._open() as file:
                if replacement.base(end) != replacement.base(start) or not self._is_intact(file, end):
                    raise replacement.not_replayable(self._path)
            start = replace(start, detail={"format": end.detail["format"], **start.detail})
        while end is None or start.offset < end.offset:
            with self._open() as file:
                if self._is_intact(file, start) and not replacement.is_switch(start, end):
                    # A backtest reads a last line without its end. A replay never gets that far.
                    chunk = self._read(file, start, end.offset if end else None, unfinished=end is None)
                else:
                    chunk = self._switch(start) if end and end.offset == start.offset + 1 else None
            if chunk is None:
                if end is None and self._size_left(start) >= 0:
                    return
                raise replacement.not_replayable(self._path)
            yield chunk
            start = chunk.end

    def follow(self, positions: Mapping[int, Position]) -> None:
        self._position, self._idle_at = positions[0], ()

    def poll(self, seconds: float = POLL_SECONDS) -> list[Chunk]:
        chunk = None
        with self._open() as file:
            if (stamp := replacement.stamp(self._status)) == self._idle_at:
                pass
            elif self._is_intact(file, self._position):
                chunk = self._read(file, self._position, None, unfinished=False)
                self._idle_at = () if chunk else stamp
                if not chunk and self.lag():
                    awaited = "the end of an unfinished last line" if self._ends_unfinished(file) else "a row of data"
                    log.warning(f"waiting for {awaited}", file=str(self._path))
            elif self._saved_at != self._position.offset:
                chunk, self._saved_at = (
                    replacement.saving(self._path, self._wanted, self._position),
                    self._position.offset,
                )
            elif not self._status.st_size:
                self._idle_at = stamp
            elif self._settling.is_over(self._status) or self._settling.is_overdue:
                chunk = self._switch(self._position)
        self._drained = stamp == self._idle_at
        if chunk is None:
            time.sleep(min(seconds, _IDLE_SECONDS))
            return []
        self._position = chunk.end
        self._settling.forget()
        return [chunk]

    def offline(self) -> tuple[()]:
        return ()

    def is_drained(self) -> bool:
        return self._drained

    def lag(self) -> int:
        return max(self._size_left(self._position), 0)

    def close(self) -> None:
        pass

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            file = self._path.open("rb")
        except OSError as error:
            raise InputNotReadyError(f"cannot read the input {self._path}: {error.strerror}") from None
        with file:
            self._status = os.fstat(file.fileno())
            yield file

    def _size_left(self, position: Position) -> int:
        return self._status.st_size - (position.offset - replacement.base(position))

    def _ends_unfinished(self, file: BinaryIO) -> bool:
        file.seek(max(self._status.st_size - 4, 0))
        return not file.read(4).rstrip(b"\0").endswith((b"\n", b"\r"))

    def _is_intact(self, file: BinaryIO, position: Position) -> bool:
        found = fingerprint(file, position.offset - replacement.base(position))
        if found is None or found != position.detail.get("fingerprint", found):
            return False
        known = position.detail.get("format")
        return not known or (known["bytes"] <= self._status.st_size and known["start"] == _start(file, known["bytes"]))

    def _switch(self, position: Position) -> Chunk:
        habits = position.detail.get("format", position.detail).get("habits")
        if habits and position.detail.get("decimal"):
            habits = habits | {"decimal": position.detail["decimal"]}
        return replacement.switch(self._path, self._wanted, position, self._status.st_size, habits)

    def _read(self, file: BinaryIO, start: Position, limit: int | None, unfinished: bool) -> Chunk | None:
        base, detail = replacement.base(start), dict(start.detail)
        if (layout := self._layout(file, detail, unfinished)) is None:
            return None
        done, last = detail.get("lines", 0), self._status.st_size if limit is None else limit - base
        read = read_lines(file, start.offset - base, last, done + 1, layout.encoding, layout.newline, unfinished)
        if read is None:
            return None
        count = len(read.edges) - 1
        lines = layout.records(read.lines)
        if not detail.get("decimal") and (shown := layout.first_decimal(lines)):
            # The mark holds from its own line on, however the lines are cut into batches.
            if shown[0] == done + 1:
                detail["decimal"] = shown[1]
            else:
                count, lines = shown[0] - done - 1, lines.take(lines.numbers < shown[0])
        records = Records({"file": self._path.name}, lines, lines.numbers, cut={0: read.size} if read.size else {})
        layout, rows = layout.with_decimal(detail.get("decimal")), detail.get("rows", 0)
        decoded, ended = layout.decode(records, rows, detail.get("ended", False))
        end = int(read.edges[count])
        detail |= {
            "lines": done + count,
            "rows": rows + len(lines),
            "fingerprint": fingerprint(file, end),
            "ended": ended,
        }
        detail["numbered"] = layout.spelling.numbered
        offsets = base + read.edges[np.minimum(lines.numbers - done - 1, count)]
        return replacement.chunk(start, Position(base + end, detail), records, decoded, offsets)

    def _layout(self, file: BinaryIO, detail: dict[str, Any], unfinished: bool) -> FileLayout | None:
        """Notes in `detail` what it was learnt from."""
        known = detail.get("format")
        if self._learnt and self._learnt[0] == known:
            return self._learnt[1]
        reading = replace(self._wanted.reading, habits=ReadDefaults(**detail.get("habits") or {}))
        for size in [known["bytes"]] if known else _EVIDENCE_BYTES:
            file.seek(0)
            head = file.read(size)
            if not known and not head.startswith(BINARY_STARTS) and not (unfinished and len(head) < size):
                head = whole_lines(head, reading.encoding)
            try:
                layout = learn_layout(self._path.name, head, replace(self._wanted, reading=reading), not known)
            except AmbiguityError as error:
                if known or size >= min(self._status.st_size, _EVIDENCE_BYTES[-1]):
                    raise InputNotReadyError(str(error)) from None  # A later row may settle it.
                continue
            if layout:
                habits = asdict(layout.habits) | {"columns": list(layout.habits.columns)}
                detail["format"] = known or {"bytes": len(head), "start": _start(file, len(head)), "habits": habits}
                self._learnt = detail["format"], layout
            if layout or size >= self._status.st_size:
                return layout
        return None


def _start(file: BinaryIO, size: int) -> int | None:
    return fingerprint(file, min(size, _CHECKED_BYTES), _CHECKED_BYTES)
