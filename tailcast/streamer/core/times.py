"""Times, held as microseconds since 1970 in UTC.

A row without a date has a number instead. Numbers are held far below every date, so that one integer
orders both and still tells which it is.
"""

from datetime import timedelta

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import UsageError

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
NO_TIME = -(2**63)
NUMBERED = -(2**61)
"""Row n has the time NUMBERED + n."""

END_OF_INPUT = 2**62 - 1
"""A mark through this time says that nothing more will come."""

FIRST_TIME, LAST_TIME = np.array(["0001-01-01", "9999-12-31T23:59:59.999999"], "datetime64[us]").view(np.int64).tolist()


def microseconds(span: timedelta | None) -> int:
    return (span or timedelta()) // timedelta(microseconds=1)


def is_numbered(time: int) -> bool:
    return time < FIRST_TIME


def intraday_spacing(times: Ints) -> int | None:
    """The usual time between one series' rows, if they are dated and that is well under a day."""
    spans = np.diff(times)
    spans = spans[spans > 0]
    if not len(spans) or is_numbered(int(times[0])):
        return None
    usual = int(np.quantile(spans, 0.5, method="lower"))
    return usual if usual < 20 * HOUR else None


def format_times(times: Ints) -> list[str]:
    """`2018-02-05T00:00:00Z`, with microseconds where there are any. A row number stays a number."""
    moments = np.maximum(times, FIRST_TIME).astype("datetime64[us]")
    texts = np.datetime_as_string(moments, unit="s", timezone="UTC").tolist()
    for i in np.flatnonzero((times % 1_000_000 != 0) | (times < FIRST_TIME)).tolist():
        time = int(times[i])
        texts[i] = str(time - NUMBERED) if is_numbered(time) else f"{moments[i]}Z"
    return texts


def format_briefly(times: Ints) -> list[str]:
    """As plain dates, if none has a time of day."""
    texts = format_times(times)
    return [text[:10] for text in texts] if ((times % DAY == 0) & (times >= FIRST_TIME)).all() else texts


def format_time(time: int) -> str:
    return format_times(np.array([time]))[0]


def check_same_form(flag: str, given: int, example: int) -> None:
    if is_numbered(given) != is_numbered(example):
        raise UsageError(
            f"{flag} is {format_time(given)}, and the input has times such as {format_time(example)}; "
            "give it in the same form"
        )
