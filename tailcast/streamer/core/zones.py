"""Time zones: their names, and what their clocks show."""

import zoneinfo
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.times import DAY, FIRST_TIME, LAST_TIME, MINUTE, SECOND, microseconds

_EPOCH = datetime(1970, 1, 1)
# Python's dates end at the years 1 and 9999, and an offset must not carry one beyond them.
_FIRST_DAY, _LAST_DAY = FIRST_TIME // DAY + 3, LAST_TIME // DAY - 3


def checked_timezone(name: str) -> str:
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {brief(name)}; give a name such as America/New_York") from None
    return name


def to_local(times: Ints, zone: str | None) -> Ints:
    """What the zone's clocks show at these times, in microseconds since they showed 1970."""
    if zone is None or not len(times):
        return times
    days, which = np.unique(np.clip(times // DAY, _FIRST_DAY, _LAST_DAY), return_inverse=True)
    before, change, after = np.array([_offsets(zone, day) for day in days.tolist()])[which].T
    return times + np.where(times < change, before, after)


def clock_labels(times: Ints, zone: str | None) -> list[str]:
    """`2025-05-12 09:35`, as the zone's clocks show it, with no more digits than any of the times needs."""
    unit = next((unit for unit, size in (("m", MINUTE), ("s", SECOND)) if not (times % size).any()), "ms")
    texts = np.datetime_as_string(to_local(times, zone).astype("datetime64[us]"), unit=unit)  # type: ignore[call-overload]
    return [text.replace("T", " ") for text in texts.tolist()]


def from_local(clock: int, zone: str | None) -> int:
    """The time at which the zone's clocks first show `clock`."""
    if zone is None or not _FIRST_DAY <= clock // DAY <= _LAST_DAY:
        return clock
    return clock - microseconds(zoneinfo.ZoneInfo(zone).utcoffset(_EPOCH + timedelta(microseconds=clock)))


@lru_cache(maxsize=20_000)
def _offsets(zone: str, day: int) -> tuple[int, int, int]:
    """Of one day in UTC: the offset at its start, the time at which that changes, and the offset at its end."""
    early, late = day * DAY, (day + 1) * DAY
    before, after = _offset(zone, early), _offset(zone, late)
    while before != after and late - early > SECOND:
        middle = (early + late) // (2 * SECOND) * SECOND
        early, late = (middle, late) if _offset(zone, middle) == before else (early, middle)
    return before, late, after


def _offset(zone: str, time: int) -> int:
    moment = (_EPOCH + timedelta(microseconds=time)).replace(tzinfo=UTC)
    return microseconds(moment.astimezone(zoneinfo.ZoneInfo(zone)).utcoffset())
