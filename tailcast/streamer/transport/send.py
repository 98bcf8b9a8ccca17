"""Publishing a file's rows as observations."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import Any

import msgspec
import numpy as np
import structlog

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import UnavailableError, UsageError
from tailcast.streamer.core.fields import AmbiguityError, Fields, PositionFields
from tailcast.streamer.core.observations import ADJUST, RESTATE, RETIRE, RETIREMENT
from tailcast.streamer.core.positions import WHOLE_BOOK, Positions, lineage
from tailcast.streamer.core.times import FIRST_TIME, NUMBERED, format_briefly
from tailcast.streamer.decoding.columns import Row
from tailcast.streamer.decoding.formats import DelimitedRows, JsonFormat, JsonRows
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.cells import shape_of
from tailcast.streamer.decoding.parsing.number_shapes import is_number_shape
from tailcast.streamer.decoding.positions import REPLACE
from tailcast.streamer.outputs.dead_letters import log_rejections
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.sniffing import roles
from tailcast.streamer.sniffing.roles.positions import holds_positions
from tailcast.streamer.sniffing.table import Table

log = structlog.get_logger()

_RETRY_SECONDS = (0.5, 1, 2, 4)


def file_messages(
    table: Table,
    only_key: str,
    time_column: str | None,
    series_column: str | None,
    restate: bool = False,
    vintage_column: str | None = None,
) -> list[Message]:
    """One JSON object per row, in time order, under the file's own column names, with ISO times and plain numbers.

    The key is the row's series. Without one it is `only_key`, which must not vary from file to file, or the
    series would change partition. A row without a usable time or series has no place in the order, and is
    reported instead. Any other bad value is sent as text, for the pipeline that reads it to reject.
    """
    if holds_positions(table) and not restate and series_column is None:
        return _position_messages(table, time_column)
    vintage = roles.vintage_column(table, vintage_column)
    view = roles.without_vintages(table, vintage)
    when = roles.time_column(view, time_column)
    fields = Fields((), when, roles.series_column(view, series_column, when), only_key, vintage=vintage)
    roles.own_time_column(view, None if time_column else when, [c for c in view.columns if view.kind(c) is Kind.NUMBER])
    observations, rejections = table.observe(fields)
    if not len(observations):
        first = rejections[0]
        raise UsageError(f"no row can be sent. {table.records.describe(first.record)}: {first.reason}")
    log_rejections("row not sent", table.records, rejections)

    observations = observations.in_time_order()
    vintages: list[str] = []
    if vintage:
        observations = observations.take(np.argsort(observations.values[:, -1], kind="stable"))
        vintages = format_briefly(observations.values[:, -1].astype(np.int64))
    counted = observations.time < FIRST_TIME
    times = (observations.time - NUMBERED).tolist() if counted.all() else format_briefly(observations.time)
    messages: list[Message] = []
    rows = _plain_rows(table, fields)
    controls = [math.nan] * len(times) if observations.control is None else observations.control.tolist()
    for name, moment, index, factor in zip(
        observations.series, times, observations.record.tolist(), controls, strict=True
    ):
        row = rows[index] | {when or "time": moment} | ({fields.series: name} if fields.series else {})
        row.pop(RESTATE, None)
        row |= {vintage: vintages[len(messages)]} if vintage else {}
        if not math.isnan(factor):
            row |= {RETIRE: True} if factor == RETIREMENT else {ADJUST: factor}
        messages.append(Message(name, msgspec.json.encode({RESTATE: "row"} | row if restate else row)))

    def marks(mark: str) -> list[Message]:
        names = dict.fromkeys(observations.series) if restate else {}
        return [
            Message(name, msgspec.json.encode({RESTATE: mark} | ({fields.series: name} if fields.series else {})))
            for name in names
        ]

    return marks("start") + messages + marks("end")


def _position_messages(table: Table, time_column: str | None) -> list[Message]:
    """One for each book and time, so that its legs apply together. The key is the top-level book."""
    fields = roles.pipeline_fields(table, Fields((), time_column, None, "", positions=PositionFields()))
    positions, rejections = table.observe(fields)
    assert isinstance(positions, Positions)
    if rejections:
        first = rejections[0]
        raise UsageError(f"no position was sent. {table.records.describe(first.record)}: {first.reason}")
    positions = positions.in_time_order()
    is_dated = positions.time >= FIRST_TIME
    times = np.full(len(positions), None, object)
    times[is_dated] = format_briefly(positions.time[is_dated])
    messages: dict[tuple[str, str | None], Row] = {}
    columns = positions.book, times, positions.instrument, positions.values[:, 0]
    for book, moment, instrument, quantity in zip(*(column.tolist() for column in columns), strict=True):
        message = messages.setdefault((book, moment), {"book": book, "time": moment, "positions": []})
        if instrument == WHOLE_BOOK:
            message |= {REPLACE: True, "positions": []}
        else:
            message["positions"].append({"instrument": instrument, "quantity": quantity})
    return [Message(lineage(book)[0], msgspec.json.encode(message)) for (book, _), message in messages.items()]


def _plain_rows(table: Table, fields: Fields) -> list[Row]:
    source = table.rows
    rows: list[Row] = (
        [dict(row) for row in source.objects] if isinstance(source, JsonRows) else [{} for _ in range(len(source))]
    )
    parts = table.time_parts(fields.time).values() if fields.time else ()
    for column in (column for column in table.columns if column not in parts):
        cells = source.values(column)
        if isinstance(source, JsonRows) and not any(type(cell) is str for cell in cells):
            continue
        try:
            numbers = [math.inf] * len(rows)
            if column not in (fields.time, fields.series) and table.kind(column) in (Kind.NUMBER, Kind.MISSING):
                numbers = source.numbers(column, table.number_format(column)).tolist()
        except AmbiguityError as error:
            if column in roles.value_columns(table, (), fields.time, fields.series).columns:
                raise
            log.warning("a column is sent as text, which no pipeline will take", reason=str(error))
        for row, cell, number in zip(rows, cells, numbers, strict=True):
            if type(cell) is str:
                row[column] = _plain(cell, number, table.kind(column) is Kind.NUMBER)
    if isinstance(source, DelimitedRows):
        for index in source.restating.tolist():
            rows[index] = JsonFormat().rows([table.records.data[index]]).objects[0]
    return rows


def _plain(cell: str, number: float, among_numbers: bool) -> Any:
    if math.isnan(number):
        return None
    # A leading zero marks a code, such as a ticker, whose digits a number would lose.
    if math.isinf(number) or (cell.isdigit() and cell[0] == "0" and len(cell) > 1):
        text = cell.encode(errors="replace").decode()
        # A message has no column to go by, so it would take 1.5 from among decimal commas.
        return (
            f"unreadable: {text}" if math.isinf(number) and among_numbers and is_number_shape(shape_of(text)) else text
        )
    return int(number) if number.is_integer() and 0 < abs(number) < 2**53 else number


def publish(messages: Sequence[Message], kafka: Kafka, topic: str, atomic: bool = False) -> Iterator[int]:
    """Yield the size of each batch as the broker confirms it. If `atomic`, a pipeline sees all of them or none."""
    from tailcast.streamer.transport.kafka.publisher import Publisher

    with closing(Publisher(kafka, topic, atomic, timeout_seconds=600)) as publisher:
        for pause in _RETRY_SECONDS:
            try:
                publisher.connect()
                break
            except UnavailableError as error:
                log.warning(str(error), retry_in_seconds=pause)
                time.sleep(pause)
        publisher.connect()
        sent = 0
        try:
            for count in publisher.send_in_batches(messages):
                sent += count
                yield count
        except UnavailableError as error:
            raise UnavailableError(
                f"{error}. {0 if atomic else sent} rows were sent. Sending the file again is safe: "
                "a pipeline takes no row twice"
            ) from None
