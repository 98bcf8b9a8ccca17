"""Publishing a file's rows as observations."""

import math
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import msgspec
import structlog

from tailcast.streamer.errors import UnavailableError, UsageError
from tailcast.streamer.inputs.cells import parse_number
from tailcast.streamer.inputs.decoder import Fields, decode
from tailcast.streamer.inputs.formats import JsonFormat
from tailcast.streamer.inputs.observations import RESTATE
from tailcast.streamer.inputs.table import Table
from tailcast.streamer.outputs.dead_letters import log_rejections
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.interfaces import BATCH_RECORDS
from tailcast.streamer.transport.kafka_client import Cluster, await_all, send_all

log = structlog.get_logger()

_RETRY_SECONDS = (0.5, 1, 2, 4)


def file_messages(
    path: Path, only_key: str, time_column: str | None, series_column: str | None, restate: bool = False
) -> list[Message]:
    """One flat JSON object per row, in time order, under the file's own column names. The key is the row's series.
    Without one it is `only_key`, which must not vary from file to file, or the series would change partition.

    A row without a usable time or series has no place in that order, and is reported instead. Any other
    bad value is sent as it is, for the pipeline that reads it to judge.
    """
    table = Table.read(path)
    fields = Fields((), table.time_column(time_column), table.series_column(series_column), only_key)
    observations, rejections = decode(table.records, table.form, fields)
    if not len(observations):
        first = rejections[0]
        raise UsageError(f"no row can be sent. {table.records.describe(first.record)}: {first.reason}")
    log_rejections("row not sent", table.records, rejections)

    observations = observations.in_time_order()
    messages = []
    for name, index in zip(observations.series, observations.record.tolist(), strict=True):
        row = table.form.split(table.records.data[index])
        if not isinstance(table.form, JsonFormat):
            row = {key: _typed(cell, as_text=key in (fields.time, fields.series)) for key, cell in row.items()}
        if fields.time is None:
            row["time"] = table.records.numbers[index] - table.form.header_line
        messages.append(Message(name, msgspec.json.encode({RESTATE: "row"} | row if restate else row)))

    def marks(mark: str) -> list[Message]:
        names = dict.fromkeys(observations.series) if restate else {}
        return [
            Message(name, msgspec.json.encode({RESTATE: mark} | ({fields.series: name} if fields.series else {})))
            for name in names
        ]

    return marks("start") + messages + marks("end")


def append(messages: Sequence[Message], path: Path) -> None:
    """Add a restatement to a followed file, in one write, so that no other writer's line falls inside it."""
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 1, 0))
            if file.read() != b"\n":
                raise UsageError(f"{path} is empty or ends in an unfinished line; finish that first")
        with path.open("ab", buffering=0) as file:
            lines = b"".join(message.value + b"\n" for message in messages)
            if file.write(lines) < len(lines):
                raise UsageError(
                    f"{path} took only part of the restatement; free some space, end its last line, and send it again"
                )
    except OSError as error:
        raise UsageError(f"cannot append to {path}: {error.strerror}") from None


def _typed(cell: str, as_text: bool) -> str | float | None:
    text = cell.strip().encode(errors="replace").decode()
    try:
        # A leading zero marks a code, such as a ticker, whose digits a number would lose.
        if as_text or (text[:1] == "0" and text[1:2].isdigit()):
            return text
        number = parse_number(text)
    except ValueError:
        return text
    return None if math.isnan(number) else int(text) if text.isdigit() and number < 2**53 else number


def publish(messages: Sequence[Message], brokers: Sequence[str], topic: str, atomic: bool = False) -> Iterator[int]:
    """Yield the size of each batch as the broker confirms it. If `atomic`, a pipeline sees all of them or none."""
    cluster, clients = _with_retries(partial(Cluster, brokers)), []
    try:
        cluster.ensure_topic(topic)
        clients.append(
            producer := cluster.producer(f"tailcast-send.{uuid.uuid4()}" if atomic else None, timeout_seconds=600)
        )
        if atomic:
            cluster.call(producer.init_transactions)
            cluster.call(producer.begin_transaction)
        for start in range(0, len(messages), BATCH_RECORDS):
            batch = messages[start : start + BATCH_RECORDS]
            try:
                cluster.call(partial(_send_batch, producer, topic, batch))
            except UnavailableError as error:
                raise UnavailableError(
                    f"{error}. {0 if atomic else start} rows were sent. Sending the file again is safe: "
                    "a pipeline takes no row twice"
                ) from None
            yield len(batch)
        if atomic:
            cluster.call(producer.commit_transaction)
    finally:
        cluster.close(*clients)


def _send_batch(producer: Any, topic: str, batch: Sequence[Message]) -> None:
    await_all(producer, send_all(producer, topic, batch))


def _with_retries(connect: Callable[[], Cluster]) -> Cluster:
    for pause in _RETRY_SECONDS:
        try:
            return connect()
        except UnavailableError as error:
            log.warning(str(error), retry_in_seconds=pause)
            time.sleep(pause)
    return connect()
