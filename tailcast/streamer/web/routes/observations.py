"""The way in for observations."""

import asyncio

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from tailcast.streamer.core.errors import TailcastError, UsageError
from tailcast.streamer.web.app_state import AppState
from tailcast.streamer.web.ingestor import Inlet, inlet_of, judge, split_body
from tailcast.streamer.web.routes import parameters as p
from tailcast.streamer.web.schemas import answers

router = APIRouter(prefix="/api", tags=["Observations"])

LARGEST_BODY = 1_000_000
BODY_SECONDS = 30
_FAULTS_SHOWN = 20
_JSON, _LINES = "application/json", ("application/x-ndjson", "application/jsonl")
_OBJECT = {"type": "object", "examples": [{"date": "2024-01-31", "symbol": "SPY", "close": 482.88}]}
_POSITION = {"type": "object", "examples": [{"book": "equities/tech", "instrument": "AAPL", "quantity": 500}]}
_BODY = {
    "required": True,
    "content": {
        _JSON: {"schema": {"oneOf": [_OBJECT, {"type": "array", "items": _OBJECT, "minItems": 1}]}},
        _LINES[0]: {"schema": {"type": "string"}},
    },
}


@router.post(
    "/observations",
    response_model=answers.Stored,
    responses={503: {"model": answers.Problem, "description": "The input cannot be written for now"}},
    openapi_extra={"requestBody": _BODY},
)
async def add_observations(site: p.TheSite, request: Request, pipeline: p.OnePipeline = None) -> Response:
    """Add one object, an array of them, or one a line, to the pipeline's input file or topic.

    The answer comes once they are durable there. If any cannot be read, none is stored.
    """
    settings = site.board(pipeline).pipeline
    return await _store(site, request, inlet_of(settings))


@router.post(
    "/positions",
    response_model=answers.Stored,
    responses={503: {"model": answers.Problem, "description": "The input cannot be written for now"}},
    openapi_extra={"requestBody": {"required": True, "content": {_JSON: {"schema": _POSITION}}}},
)
async def add_positions(site: p.TheSite, request: Request, pipeline: p.OnePipeline = None) -> Response:
    """The same for the positions of a pipeline of books. Each object is one message, and may hold several legs."""
    settings = site.book_board(pipeline).pipeline
    return await _store(site, request, Inlet(settings.input, settings.fields))


async def _store(site: AppState, request: Request, inlet: Inlet) -> Response:
    if site.config.read_only:
        raise HTTPException(403, "this daemon takes no observations over HTTP, since its config has `read_only`")
    # A page from another site can send a form or plain text unasked, but not these types.
    if (kind := request.headers.get("content-type", "").partition(";")[0].strip().lower()) not in (_JSON, *_LINES):
        raise HTTPException(415, f"send the header `Content-Type: {_JSON}`, or {_LINES[0]} for one object a line")
    try:
        parts = await run_in_threadpool(split_body, await read_body(request), kind in _LINES)
    except ValueError as error:
        raise HTTPException(400, str(error)) from None
    if not parts:
        raise HTTPException(422, "the body holds no observation")
    messages, faults = await run_in_threadpool(judge, inlet, parts)
    if faults:
        detail = f"{len(faults)} of {len(parts)} cannot be read, so none was stored. The first: {faults[0]['reason']}"
        return JSONResponse({"detail": detail, "faults": faults[:_FAULTS_SHOWN]}, 422)
    try:
        await site.ingestors[inlet.endpoint.place].add(inlet, messages)
    except UsageError as error:
        raise HTTPException(409, str(error)) from None
    except (TailcastError, OSError) as error:
        raise HTTPException(503, f"not known to be stored: {error}", {"retry-after": "5"}) from None
    return p.answer({"stored": len(messages)})


async def read_body(request: Request) -> bytes:
    body, declared = bytearray(), int(request.headers.get("content-length", 0))
    try:
        async with asyncio.timeout(BODY_SECONDS):
            chunks = request.stream()
            while max(declared, len(body)) <= LARGEST_BODY:
                if not (chunk := await anext(chunks, b"")):
                    return bytes(body)
                body += chunk
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {BODY_SECONDS} seconds") from None
    raise HTTPException(413, f"the body is over {LARGEST_BODY:,} bytes; send it in parts")
