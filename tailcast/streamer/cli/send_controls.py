"""`tailcast send --adjust` and `--retire`."""

from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import msgspec

from tailcast.streamer.config.addresses import checked_topic
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.observations import ADJUST, RETIRE
from tailcast.streamer.core.times import NO_TIME, NUMBERED, format_time, is_numbered
from tailcast.streamer.decoding.parsing.cells import Cells
from tailcast.streamer.decoding.parsing.datetimes import TimeFormat, read_times
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.files.append import append_json_lines
from tailcast.streamer.transport.send import publish


def send_controls(
    adjust: Sequence[str],
    retire: Sequence[str],
    at: str | None,
    reading: ReadOptions,
    topic: str | None,
    kafka: Kafka,
    to: Path | None,
) -> None:
    """A pipeline finds their series and time under these usual names, whatever its own fields are called."""
    if (topic is None) == (to is None):
        raise UsageError("give --topic; or, for a pipeline that follows a file, --to that file")
    if adjust and at is None:
        raise UsageError("--adjust needs --at: the time of the first price in the new units, such as a split's ex-date")
    time = {} if at is None else {"time": _time(at, reading)}
    records: list[dict[str, Any]] = [_adjustment(text) | time for text in adjust]
    records += [{RETIRE: True, "series": name} | time for name in retire]
    messages = [Message(record.get("series", topic), msgspec.json.encode(record)) for record in records]
    if to:
        append_json_lines(to, [message.value for message in messages])
    else:
        try:
            list(publish(messages, kafka, checked_topic(str(topic))))
        except ValueError as error:
            raise UsageError(str(error)) from None
    counts = {"adjustment": len(adjust), "retirement": len(retire)}
    sent = " and ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count)
    print(f"Sent {sent} to {to or topic}. One that the pipeline cannot apply becomes a dead letter.")


def _adjustment(text: str) -> dict[str, Any]:
    name, _, number = text.rpartition("=")
    try:
        factor = float(Fraction(number.strip()))
    except (ValueError, ZeroDivisionError, OverflowError):
        factor = 0.0
    if factor <= 0:
        raise UsageError(f"--adjust takes series=factor, such as AAPL=1/4 for a 4-for-1 split, not {brief(text)}")
    return {ADJUST: factor} | ({"series": name} if name else {})


def _time(text: str, reading: ReadOptions) -> str | int:
    time = int(read_times(Cells.of([text]), TimeFormat(reading.time_format, reading.timezone))[0])
    if time == NO_TIME:
        raise UsageError(f"--at: {brief(text)} is not a time; write it as 2024-01-31 or 2024-01-31T09:30:00-05:00")
    return time - NUMBERED if is_numbered(time) else format_time(time)
