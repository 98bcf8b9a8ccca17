"""How the fields of an input are written."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.decoding.parsing.datetimes import TimeFormat
from tailcast.streamer.decoding.parsing.numbers import NumberFormat


@dataclass(frozen=True)
class Spelling:
    """How the fields are written. A file shows it; of messages, which come one by one, only the options tell."""

    time: TimeFormat
    numbers: Mapping[str, NumberFormat]
    time_parts: Mapping[str, str] = field(default_factory=dict)  # further columns of the time, by their role
    numbered: bool = False
    rows_before: int = 0  # from which numbered rows count on
    vintage: TimeFormat | None = None  # None: as `time`

    @classmethod
    def of_messages(cls, fields: Fields) -> "Spelling":
        reading = fields.reading
        time = TimeFormat(reading.time_format, reading.timezone, clocked=True)
        return cls(time, dict.fromkeys(fields.values, NumberFormat(reading.decimal)))
