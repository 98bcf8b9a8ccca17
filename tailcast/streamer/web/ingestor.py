"""Posted observations go into the pipeline's own input, so that a replay and a backtest see them too."""

import asyncio
import codecs
import json
import os
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from starlette.concurrency import run_in_threadpool

from tailcast.state_store.durable import sync_folder
from tailcast.streamer.config.schema import Config, Pipeline
from tailcast.streamer.core.errors import UnavailableError
from tailcast.streamer.core.observations import Records
from tailcast.streamer.decoding.decoder import decode
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.files.append import append_observations

if TYPE_CHECKING:
    from tailcast.streamer.transport.kafka.publisher import Publisher

_MOST_QUEUED = 64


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


def judge(pipeline: Pipeline, parts: Sequence[bytes]) -> tuple[list[Message], list[dict[str, Any]]]:
    """Keyed messages, and the faults that show without the series' state."""
    stamps = [time.time_ns() // 1000] * len(parts) if pipeline.input.topic else None
    records = Records({"file": "the request"}, parts, range(1, len(parts) + 1), stamps)
    observations, rejections = decode(records, JsonFormat(), pipeline.fields)
    # One series must keep one key, whoever sends it; `tailcast send` uses the topic's name.
    keys = observations.series if pipeline.input.series else [pipeline.input.topic or ""] * len(observations)
    messages = [Message(key, parts[i]) for key, i in zip(keys, observations.record.tolist(), strict=True)]
    return messages, [{"index": r.record, "cause": r.cause, "reason": r.reason} for r in sorted(rejections)]


class Ingestor:
    """One file or topic, which several pipelines may share."""

    def __init__(self, config: Config) -> None:
        self._kafka = config.kafka
        self._publisher: Publisher | None = None
        self._turn = asyncio.Lock()
        self._queued = 0

    async def add(self, pipeline: Pipeline, messages: Sequence[Message]) -> None:
        """Return once they are durable. Requests queue here, so a broker that hangs holds one thread only."""
        if self._queued >= _MOST_QUEUED:
            raise UnavailableError("too many requests are waiting to be written; send this one again later")
        self._queued += 1
        try:
            async with self._turn:
                await run_in_threadpool(self._append if pipeline.input.file else self._publish, pipeline, messages)
        finally:
            self._queued -= 1

    def close(self) -> None:
        if self._publisher and not self._queued:
            self._publisher.close()

    def _append(self, pipeline: Pipeline, messages: Sequence[Message]) -> None:
        path = pipeline.input.file
        assert path
        is_new = not path.exists()
        append_observations(path, pipeline.fields, [JsonFormat().split(message.value) for message in messages])
        with path.open("ab") as file:
            os.fsync(file.fileno())
        if is_new:
            sync_folder(path.parent)

    def _publish(self, pipeline: Pipeline, messages: Sequence[Message]) -> None:
        if self._publisher is None:
            from tailcast.streamer.transport.kafka.publisher import Publisher

            assert self._kafka and pipeline.input.topic
            self._publisher = Publisher(self._kafka, pipeline.input.topic, atomic=True)
        self._publisher.send(messages)


def open_ingestors(config: Config) -> dict[str, Ingestor]:
    """By pipeline. None connects until it is used."""
    by_place = {pipeline.input.place: Ingestor(config) for pipeline in config.pipeline}
    return {pipeline.name: by_place[pipeline.input.place] for pipeline in config.pipeline}
