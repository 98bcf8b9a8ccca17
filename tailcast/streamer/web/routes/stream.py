"""New forecasts, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator

import msgspec
from fastapi import APIRouter, HTTPException
from fastapi.responses import StreamingResponse

from tailcast.streamer.monitoring.broadcaster import MOST_LISTENERS, Broadcaster
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.web.app_state import place
from tailcast.streamer.web.routes import parameters as p

router = APIRouter(prefix="/api", tags=["Forecasts"])

_LOOK_SECONDS = 0.05
_QUIET_SECONDS = 15


class Events(StreamingResponse):
    """A response of server-sent events."""

    media_type = "text/event-stream"


class _Model(msgspec.Struct):
    model: str


_MODEL = msgspec.json.Decoder(_Model)


@router.get("/stream", response_class=Events)
async def new_forecasts(
    site: p.TheSite, pipeline: p.AnyPipeline = None, series: p.AnySeries = None, model: p.AnyModel = None
) -> Events:
    """Each record that is committed from now on is the `data` of one event.

    A client that falls far behind is not waited for: it gets an event named `gap`, with the number that it `missed`.
    """
    place("model", model, [name for board in site.some_boards(pipeline) for name in board.recent.rings])
    if site.feed.is_full:
        raise HTTPException(503, f"{MOST_LISTENERS} streams are open already; close one, or read the output itself")
    # The header keeps a proxy such as nginx from holding events back.
    return Events(_events(site.feed, pipeline, series, model), headers={"x-accel-buffering": "no"})


async def _events(
    feed: Broadcaster, pipeline: str | None, series: str | None, model: str | None
) -> AsyncIterator[bytes]:
    def wanted(message: Message) -> bool:
        return series in (None, message.key) and (model is None or _MODEL.decode(message.value).model == model)

    with feed.listening(pipeline) as listener:
        yield b": listening\n\n"
        sent_at = time.monotonic()
        while True:
            missed, batch = feed.take(listener)
            if feed.closed and not batch:
                return
            events = [b'event: gap\ndata: {"missed":%d}\n\n' % missed] if missed else []
            events += [b"data: %b\n\n" % message.value for message in batch if wanted(message)]
            if events or time.monotonic() - sent_at > _QUIET_SECONDS:
                yield b"".join(events) or b":\n\n"
                sent_at = time.monotonic()
            await asyncio.sleep(0 if batch else _LOOK_SECONDS)
