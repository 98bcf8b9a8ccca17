"""Times, held as microseconds since 1970 in UTC.

A row without a date has a number instead. Numbers are held far below every date, so that one integer
orders both and still tells which it is.
"""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.errors import UsageError, brief

DAY = 86_400_000_000
NO_TIME = -(2**63)
NUMBERED = -(2**61)
"""Row n has the time NUMBERED + n."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_FIRST, _LAST = ((day.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND for day in (datetime.min, datetime.max))
_ISO = re.compile(r"(?:\d{4}-\d\d-\d\d|\d{8})(?:[T ].+)?", re.ASCII)
_PERIOD = re.compile(r"(\d{4})(?:-(\d\d)|[- ]?Q([1-4]))", re.ASCII)
_NUMBER = re.compile(r"\d{1,7}", re.ASCII)


def parse_time(value: object) -> int:
    """An ISO 8601 time (UTC unless it says otherwise), a month, a quarter, or a row number."""
    if isinstance(value, str | int) and not isinstance(value, bool):
        try:
            return _parse_text(str(value))
        except ValueError:
            pass
    raise ValueError(f"{brief(value)} is not a time; write it in ISO 8601, as 2024-01-31 or 2024-01-31T16:00:00Z")


@lru_cache(maxsize=4096)  # Many series share each time.
def _parse_text(text: str) -> int:
    text = text.strip().upper()
    if _ISO.fullmatch(text):
        moment = datetime.fromisoformat(text)
    elif period := _PERIOD.fullmatch(text):
        moment = datetime(int(period[1]), int(period[2]) if period[2] else 3 * int(period[3]) - 2, 1)
    elif _NUMBER.fullmatch(text):
        return NUMBERED + int(text)
    else:
        raise ValueError
    time = ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND
    if not _FIRST <= time <= _LAST:
        raise ValueError
    return time


def is_numbered(time: int) -> bool:
    return time < _FIRST


def format_times(times: Ints) -> list[str]:
    """`2018-02-05T00:00:00Z`, with microseconds where there are any. A row number stays a number."""
    moments = np.maximum(times, _FIRST).astype("datetime64[us]")
    texts = np.datetime_as_string(moments, unit="s", timezone="UTC").tolist()
    for i in np.flatnonzero((times % 1_000_000 != 0) | (times < _FIRST)).tolist():
        time = int(times[i])
        texts[i] = str(time - NUMBERED) if is_numbered(time) else f"{moments[i]}Z"
    return texts


def format_time(time: int) -> str:
    return format_times(np.array([time]))[0]


def check_same_form(flag: str, given: int, example: int) -> None:
    if is_numbered(given) != is_numbered(example):
        raise UsageError(
            f"{flag} is {format_time(given)}, and the input has times such as {format_time(example)}; "
            "give it in the same form"
        )
