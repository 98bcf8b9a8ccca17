"""What happens when an input file is cut or replaced: it is read again from its start.

The engine takes no time twice, so no forecast is doubled. Offsets go on rising, from a `base`. The old
content cannot be replayed, so the state is saved on both sides of the switch.
"""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import structlog

from tailcast.streamer.errors import InputNotReadyError
from tailcast.streamer.inputs.decoder import Decoded, Fields, decode
from tailcast.streamer.inputs.formats import JsonFormat
from tailcast.streamer.inputs.observations import Observations, Records
from tailcast.streamer.inputs.times import NO_TIME
from tailcast.streamer.transport.interfaces import Chunk, Position

log = structlog.get_logger()

# A copy in progress looks like a file that was cut.
_SETTLING_SECONDS = 1.0
_OF_THE_SWITCH = ("base", "before", "habits", "format")


class Settling:
    """Tells when a file has stopped changing."""

    def __init__(self) -> None:
        self._seen: tuple[tuple[int, ...], float] = ((), 0.0)

    def is_over(self, status: os.stat_result) -> bool:
        if self._seen[0] != stamp(status):
            self._seen = stamp(status), time.monotonic()
        return max(time.time() - status.st_ctime, time.monotonic() - self._seen[1]) >= _SETTLING_SECONDS


def stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def base(position: Position) -> int:
    return position.detail.get("base", 0)


def start_of(committed: Position | None) -> Position:
    """Of the file that was being read at `committed`."""
    detail = {key: value for key, value in (committed.detail if committed else {}).items() if key in _OF_THE_SWITCH}
    return Position(detail.get("base", 0), detail)


def switch(path: Path, fields: Fields, position: Position, size: int, habits: Mapping[str, Any] | None) -> Chunk:
    """An empty chunk that leads to the start of the new file, which ends at `size` for now."""
    if position.detail.get("numbered"):
        raise InputNotReadyError(
            f"{path} was cut, edited or replaced, and without times its new rows cannot be told from its old ones. "
            "Put it back, and only append to it; or start afresh, with another `state` folder and another output"
        )
    log.warning("the input was cut or replaced, and is read again from its start", file=str(path))
    past = position.detail.get("before", {})
    latest = max(position.detail.get("latest", NO_TIME), past.get("latest", NO_TIME))
    restated = position.detail.get("restated") or past.get("restated", False)
    offset = position.offset + 1
    detail = {
        "base": offset,
        "before": {"latest": latest, "end": offset + size, "restated": restated},
        "habits": habits,
    }
    records = Records({"file": path.name}, [], [])
    return Chunk(0, Position(offset, detail), records, *decode(records, JsonFormat(), fields), replaces=True)


def not_replayable(path: Path) -> InputNotReadyError:
    return InputNotReadyError(
        f"{path} was cut, edited or replaced, and recovery needs rows that it held after the last snapshot. Put the "
        "old file back until the pipeline runs, and then replace it; or start its series afresh with "
        "`tailcast state CONFIG --reset`"
    )


def chunk(start: Position, end: Position, records: Records, decoded: Decoded, offsets: np.ndarray) -> Chunk:
    """`offsets` say where each record starts. `end` gains what the next replacement will need to know."""
    observations, rejections = decoded
    before, detail = start.detail.get("before"), dict(end.detail)
    reread: frozenset[int] = frozenset()
    if before:
        is_mark, was_there = observations.time == NO_TIME, offsets[observations.record] < before["end"]
        if before["restated"]:  # To restate a series again would publish again all that followed.
            kept = np.flatnonzero(~(is_mark & was_there))
            observations, is_mark, was_there = observations.take(kept), is_mark[kept], was_there[kept]
        passed = np.maximum.accumulate(np.append(start.detail.get("latest", NO_TIME), observations.time))[1:]
        is_old = ~is_mark & (observations.time <= before["latest"]) & (was_there | (passed <= before["latest"]))
        old = observations.record[is_old].tolist()
        reread = frozenset([*old, *(r.record for r in rejections if old and r.record < old[-1])])
    detail |= _progress(observations)
    is_first = bool(before) and start.offset == base(start)
    return Chunk(0, Position(end.offset, detail), records, observations, rejections, is_first, reread)


def _progress(observations: Observations) -> dict[str, Any]:
    """The last row's time rather than the greatest, which may be a mistyped year."""
    times = observations.time[observations.time != NO_TIME]
    return ({"latest": int(times[-1])} if len(times) else {}) | (
        {"restated": True} if len(times) < len(observations) else {}
    )
