"""Why an observation was rejected, in words that a person can act on."""

from collections.abc import Sequence

import numpy as np

from tailcast.models.bank import LARGEST_VALUE
from tailcast.streamer.core.observations import Observations, Rejection
from tailcast.streamer.core.times import DAY, format_time, is_numbered
from tailcast.streamer.engine.verdicts import (
    AHEAD_OF_BROKER,
    CONFLICT,
    FIRST_REJECTION,
    FUTURE,
    JUMP,
    LATE,
    NOT_POSITIVE,
    TOO_LARGE,
    UNDATED,
    Admitted,
)


def rejections(
    observations: Observations, admitted: Admitted, fields: Sequence[str], restatable: bool = True
) -> list[Rejection]:
    found = []
    for row in np.flatnonzero(admitted.verdict >= FIRST_REJECTION).tolist():
        culprit, times = admitted.culprit[row], (int(observations.time[row]), int(admitted.last_time[row]))
        cause, reason = _explain(
            admitted.verdict[row], *times, float(observations.values[row, culprit]), fields[culprit]
        )
        if restatable and cause in ("late", "conflict"):
            reason += ". To correct the past, send the series' whole history with `tailcast send --restate`"
        found.append(Rejection(int(observations.record[row]), cause, reason, observations.series[row]))
    return found


def too_many_series(observations: Observations, limit: int) -> list[Rejection]:
    reason = (
        f"the pipeline already has its `max_series` of {limit:,}; raise that, or check that `input.series` "
        "names the right field"
    )
    records = observations.record.tolist()
    return [
        Rejection(at, "too-many-series", reason, name) for at, name in zip(records, observations.series, strict=True)
    ]


def _explain(verdict: int, time: int, last_time: int, value: float, field: str) -> tuple[str, str]:
    """The cause of a rejection, and its reason."""
    when = format_time(time)
    if verdict == NOT_POSITIVE:
        return "not-positive", (
            f"{field} is {value!r} at {when}, and this transform needs a positive value; "
            "for a field that can be zero or negative, use the transform `return`, `difference` or `none`"
        )
    if verdict == TOO_LARGE:
        return "bad-value", f"{field} is {value!r} at {when}, which makes a target beyond {LARGEST_VALUE:g}"
    if verdict == JUMP:
        return "jump", (
            f"{field} is {value!r} at {when}, a step beyond the target's `max_step`. If the move is real, raise that. "
            "If the next value follows on from this one, the series goes on from there"
        )
    if verdict == UNDATED:
        return "bad-time", f"{when} is a row's number, and bars need a date and a time of day; name the field of times"
    if verdict == FUTURE:
        return ("future", f"{when} is over {AHEAD_OF_BROKER // DAY} days after the message was sent; check its year")
    if verdict == CONFLICT:
        return "conflict", f"the series already has other values at {when}; the first ones stand"
    last = format_time(last_time)
    if is_numbered(time) != is_numbered(last_time):
        return "bad-time", f"{when} and the series' last time, {last}, are not both dates or both numbers"
    if verdict == LATE:
        return "late", f"{when} is before the series' last time, {last}; send each series in time order"
    return "gap", (
        f"{when} is more than `max_gap` after the series' last time, {last}; check its date. "
        "If the next observation follows on from it, the gap is taken as real"
    )
