"""What happens when an input file is cut or replaced: it is read again from its start.

The engine takes no time twice, so no forecast is doubled. Offsets go on rising, from a `base`. The old
content cannot be replayed, so the state is saved on both sides of the switch.
"""

import os
import time
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from tailcast.models.numerics.compiled import Flags, Ints
from tailcast.streamer.core.errors import InputNotReadyError
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import FIRST_TIME, NO_TIME
from tailcast.streamer.decoding.decoder import Decoded, Fields, decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.transport.interfaces import Chunk, Position

log = structlog.get_logger()

# A copy in progress looks like a file that was cut.
_SETTLING_SECONDS = 1.0
_MOST_SETTLING_SECONDS = 5.0
_BAD_LINES_REMEMBERED = 8
_OF_THE_SWITCH = ("base", "before", "habits", "format")


class Settling:
    """Tells when a file has stopped changing."""

    def __init__(self) -> None:
        self._seen: tuple[tuple[int, ...], float] = ((), 0.0)
        self._waiting_since: float | None = None

    def is_over(self, status: os.stat_result) -> bool:
        now = time.monotonic()
        if self._seen[0] != stamp(status):
            self._seen = stamp(status), now
        over = max(time.time() - status.st_ctime, now - self._seen[1]) >= _SETTLING_SECONDS
        self._waiting_since = None if over else self._waiting_since or now
        return over

    @property
    def is_overdue(self) -> bool:
        """A file that a busy writer has started afresh never settles."""
        return self._waiting_since is not None and time.monotonic() - self._waiting_since > _MOST_SETTLING_SECONDS

    def forget(self) -> None:
        self._waiting_since = None


def stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def base(position: Position) -> int:
    return position.detail.get("base", 0)


def is_switch(start: Position, end: Position | None) -> bool:
    """Whether `end` is in a later file than `start`."""
    return end is not None and base(end) > base(start)


def start_of(committed: Position | None) -> Position:
    """Of the file that was being read at `committed`."""
    detail = {key: value for key, value in (committed.detail if committed else {}).items() if key in _OF_THE_SWITCH}
    return Position(detail.get("base", 0), detail | ({"afresh": True} if "base" in detail else {}))


def resumed(path: Path, start: Position) -> Position:
    """A replay that starts from no snapshot cannot have the rows of the files before."""
    if start.detail.get("afresh"):
        log.warning("the input has been replaced, so state is rebuilt from the rows that it holds now", file=str(path))
    return Position(start.offset, {key: value for key, value in start.detail.items() if key != "afresh"})


def switch(path: Path, fields: Fields, position: Position, size: int, habits: Mapping[str, Any] | None) -> Chunk:
    """An empty chunk that leads to the start of the new file, which ends at `size` for now."""
    if position.detail.get("numbered") and not fields.positions:  # A new list of positions replaces the old.
        raise InputNotReadyError(
            f"{path} was cut, edited or replaced, and without times its new rows cannot be told from its old ones. "
            "Put it back, and only append to it; or start afresh, with another `state` folder and another output"
        )
    log.warning("the input was cut or replaced, and is read again from its start", file=str(path))
    past = position.detail.get("before", {})
    latest = max(
        position.detail.get("last", NO_TIME), position.detail.get("latest", NO_TIME), past.get("latest", NO_TIME)
    )
    restated = position.detail.get("restated") or past.get("restated", False)
    offset = position.offset + 1
    before = {"latest": latest, "end": offset + size, "restated": restated, "bad": position.detail.get("bad", [])}
    detail = {"base": offset, "before": before, "habits": habits}
    return saving(path, fields, Position(offset, detail))


def saving(path: Path, fields: Fields, position: Position) -> Chunk:
    """An empty chunk, before which the state is saved. One goes out as soon as a change is seen, in case of a crash."""
    records = Records({"file": path.name}, [], [])
    return Chunk(0, position, records, *decode(records, JsonFormat(), fields), replaces=True)


def not_replayable(path: Path) -> InputNotReadyError:
    return InputNotReadyError(
        f"{path} was cut, edited or replaced, and recovery needs rows that it held after the last snapshot. Put the "
        "old file back until the pipeline runs, and then replace it; or start its series afresh with "
        "`tailcast state CONFIG --reset`"
    )


def chunk(start: Position, end: Position, records: Records, decoded: Decoded, offsets: Ints) -> Chunk:
    """`offsets` say where each record starts. `end` gains what the next replacement will need to know."""
    observations, rejections = decoded
    before, reread = start.detail.get("before"), frozenset[int]()
    if before:
        was_there = offsets < before["end"]
        if before["restated"]:  # To restate a series again would publish again all that followed.
            is_old_mark = (observations.time == NO_TIME) & was_there[observations.record]
            observations = observations.take(np.flatnonzero(~is_old_mark))
        reread = _reread(start, records, (observations, rejections), was_there)
    detail = {**end.detail, **_progress(start, records, (observations, rejections))}
    is_first = bool(before) and start.offset == base(start)
    return Chunk(0, Position(end.offset, detail), records, observations, rejections, is_first, reread)


def _reread(start: Position, records: Records, decoded: Decoded, was_there: Flags) -> frozenset[int]:
    """Rows no newer than the old file's, and the bad lines among them. Any dead letter of theirs is out."""
    (observations, rejections), before = decoded, start.detail["before"]
    times, latest = observations.time, before["latest"]
    if NO_TIME < latest < FIRST_TIME:  # A list of positions without times, all of which is news.
        return frozenset()
    reached = np.maximum.accumulate(np.append(start.detail.get("latest", NO_TIME), times))
    is_old = (times != NO_TIME) & (times <= latest) & (was_there[observations.record] | (reached[1:] <= latest))
    old = observations.record[is_old].tolist()
    # The old rows go on into the next batch, unless they have come to their end.
    until = len(was_there) if NO_TIME < reached[-1] < latest else old[-1] if old else 0
    among = (r.record for r in rejections if r.record < until and was_there[r.record])
    after = (r.record for r in rejections if was_there[r.record] and _checksum(records, r.record) in before["bad"])
    return frozenset([*old, *among, *after])


def _progress(start: Position, records: Records, decoded: Decoded) -> dict[str, Any]:
    (observations, rejections), progress = decoded, dict[str, Any]()
    times = observations.time[observations.time != NO_TIME]
    if len(times):
        # The greatest time may be a mistyped year, so it counts only once a neighbour has reached it too.
        confirmed = np.minimum(times, np.append(start.detail.get("last", NO_TIME), times[:-1])).max()
        progress = {"last": int(times[-1]), "latest": max(int(confirmed), start.detail.get("latest", NO_TIME))}
    if len(times) < len(observations):
        progress["restated"] = True
    last_row = int(observations.record[-1]) if len(observations) else -1
    trailing = [_checksum(records, r.record) for r in rejections[-_BAD_LINES_REMEMBERED:] if r.record > last_row]
    earlier = [] if len(observations) else start.detail.get("bad", [])
    return progress | {"bad": [*earlier, *trailing][-_BAD_LINES_REMEMBERED:]}


def _checksum(records: Records, record: int) -> int:
    return zlib.crc32(records.data[record] or b"")
