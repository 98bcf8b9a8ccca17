"""Posted observations go into the pipeline's own input, so that a replay and a backtest see them too."""

import asyncio
import codecs
import json
import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from starlette.concurrency import run_in_threadpool

from tailcast.state_store.durable import sync_folder
from tailcast.streamer.config.endpoints import InputSettings
from tailcast.streamer.config.schema import BookPipeline, Config, Pipeline
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.observations import Records
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.files.append import append_observations

if TYPE_CHECKING:
    from tailcast.streamer.transport.kafka.publisher import Publisher

_MOST_QUEUED = 64


class Inlet(NamedTuple):
    """An input that can be posted to, and the fields that are read from it."""

    endpoint: InputSettings
    fields: Fields


def inlet_of(pipeline: Pipeline) -> Inlet:
    """Where its observations go. For books, those are the prices."""
    if isinstance(pipeline, BookPipeline):
        return Inlet(pipeline.prices, pipeline.price_fields)
    return Inlet(pipeline.input, pipeline.fields)


def split_body(body: bytes, lines: bool) -> list[bytes]:
    """Each observation's JSON, on one line. Raises ValueError."""
    body = body.removeprefix(codecs.BOM_UTF8)
    if lines:
        return [line.strip() for line in body.splitlines() if line.strip()]
    try:
        # Not msgspec, which refuses the NaN that Python writes for a missing value. Inputs take that.
        found = json.loads(body.decode())
        return [
            json.dumps(part, separators=(",", ":")).encode() for part in (found if isinstance(found, list) else [found])
        ]
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"the body is not valid JSON ({error}); send UTF-8, as one object, an array of them, "
            "or one a line with the type application/x-ndjson"
        ) from None


def judge(inlet: Inlet, parts: Sequence[bytes]) -> tuple[list[Message], list[dict[str, Any]]]:
    """Keyed messages, and the faults that show without the series' state."""
    stamps = [time.time_ns() // 1000] * len(parts) if inlet.endpoint.topic else None
    records = Records({"file": "the request"}, parts, range(1, len(parts) + 1), stamps)
    observations, rejections = decode(records, JsonFormat(), inlet.fields)
    # One series must keep one key, whoever sends it; `tailcast send` uses the topic's name.
    is_keyed = inlet.endpoint.series or inlet.fields.positions
    keys = observations.series if is_keyed else [inlet.endpoint.topic or ""] * len(observations)
    by_part = dict(zip(observations.record.tolist(), keys, strict=True))  # A part may hold several legs.
    messages = [Message(key, parts[i]) for i, key in by_part.items()]
    return messages, [{"index": r.record, "cause": r.cause, "reason": r.reason} for r in sorted(rejections)]


class Ingestor:
    """One file or topic, which several pipelines may share."""

    def __init__(self, config: Config) -> None:
        self._kafka = config.kafka
        self._publisher: Publisher | None = None
        self._turn = asyncio.Lock()
        self._queued = 0

    async def add(self, inlet: Inlet, messages: Sequence[Message]) -> None:
        """Return once they are durable. Requests queue here, so a broker that hangs holds one thread only."""
        if self._queued >= _MOST_QUEUED:
            raise UnavailableError("too many requests are waiting to be written; send this one again later")
        self._queued += 1
        try:
            async with self._turn:
                await run_in_threadpool(self._append if inlet.endpoint.file else self._publish, inlet, messages)
        finally:
            self._queued -= 1

    def close(self) -> None:
        if self._publisher and not self._queued:
            self._publisher.close()

    def _append(self, inlet: Inlet, messages: Sequence[Message]) -> None:
        path = inlet.endpoint.file
        assert path
        is_new = not path.exists()
        append_observations(path, inlet.fields, [JsonFormat().split(message.value) for message in messages])
        with path.open("ab") as file:
            os.fsync(file.fileno())
        if is_new:
            sync_folder(path.parent)

    def _publish(self, inlet: Inlet, messages: Sequence[Message]) -> None:
        if self._publisher is None:
            from tailcast.streamer.transport.kafka.publisher import Publisher

            assert self._kafka and inlet.endpoint.topic
            self._publisher = Publisher(self._kafka, inlet.endpoint.topic, atomic=True)
        self._publisher.send(messages)


def open_ingestors(config: Config) -> dict[str, Ingestor]:
    """By place. None connects until it is used."""
    return {source.place: Ingestor(config) for pipeline in config.pipeline for source in pipeline.inputs_read}
