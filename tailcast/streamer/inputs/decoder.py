"""From records to observations. Messages, followed files and whole files all pass through here."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from tailcast.streamer.inputs.cells import parse_name, parse_number
from tailcast.streamer.inputs.columns import find_field, time_field
from tailcast.streamer.inputs.fields import Fields as Fields
from tailcast.streamer.inputs.formats import Format, Row
from tailcast.streamer.inputs.observations import ENDS, RESTATE, STARTS, Observations, Records, Rejection
from tailcast.streamer.inputs.times import NO_TIME, NUMBERED, parse_time

T = TypeVar("T")


def split_records(records: Records, form: Format) -> Iterator[Row | Rejection]:
    for index, data in enumerate(records.data):
        try:
            yield form.split(data)
        except ValueError as error:
            yield Rejection(index, "unreadable", str(error))


def decode(records: Records, form: Format, fields: Fields) -> tuple[Observations, list[Rejection]]:
    names: list[str] = []
    times: list[int] = []
    values: list[list[float]] = []
    kept: list[int] = []
    rejections: list[Rejection] = []
    numbered = fields.time is None and records.timestamps is None
    for index, row in enumerate(split_records(records, form)):
        if isinstance(row, Rejection):
            rejections.append(row)
            continue
        name, cause = None, "bad-series"
        try:
            name = fields.only_series if fields.series is None else _read(row, fields.series, parse_name)
            cause = "bad-time"
            mark = row.get(RESTATE)
            if mark in ("start", "end"):
                time = NO_TIME
            elif numbered and mark is None:
                time = NUMBERED + records.numbers[index] - form.header_line
            else:
                time = _read(row, (time_field(row) or "time") if fields.time is None else fields.time, parse_time)
            cause = "bad-value"
            if time == NO_TIME:
                values.append([STARTS if mark == "start" else ENDS] * len(fields.values))
            else:
                values.append([_read(row, field, parse_number) for field in fields.values])
        except ValueError as error:
            rejections.append(Rejection(index, cause, str(error), name))
            continue
        names.append(name)
        times.append(time)
        kept.append(index)

    record = np.array(kept, dtype=np.int64)
    stamps = records.timestamps
    observations = Observations(
        series=names,
        time=np.array(times, dtype=np.int64),
        values=np.array(values, dtype=np.float64).reshape(len(kept), len(fields.values)),
        received=np.full(len(kept), NO_TIME) if stamps is None else np.array(stamps, dtype=np.int64)[record],
        record=record,
    )
    return observations, rejections


def _read(row: Row, field: str, parse: Callable[[object], T]) -> T:
    value = row[field if field in row else find_field(field, row)]
    try:
        return parse(value)
    except ValueError as error:
        raise ValueError(f"{field}: {error}") from None
