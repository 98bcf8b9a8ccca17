"""Books: their latest risk, and what it would be after some changes."""

from typing import Annotated, Any

import msgspec
import numpy as np
from fastapi import APIRouter, HTTPException, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from tailcast.models.validation.traffic_light import ZONES
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.positions import ONLY_BOOK, lineage, parse_book
from tailcast.streamer.core.times import DAY, format_time
from tailcast.streamer.decoding.columns import parse_name
from tailcast.streamer.decoding.positions import LARGEST_QUANTITY
from tailcast.streamer.engine.books.ledger import in_tree_order
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.books import Change, Desk
from tailcast.streamer.monitoring.board.standing import Standing, Track
from tailcast.streamer.web.app_state import find_track
from tailcast.streamer.web.routes import parameters as p
from tailcast.streamer.web.routes.observations import read_body
from tailcast.streamer.web.schemas import answers

router = APIRouter(prefix="/api", tags=["Books"])

_MOST_BOOKS_CHANGED = 100
_EXAMPLE = {"book": "equities/tech", "changes": [{"instrument": "AAPL", "change": -200}]}
_BODY = {"required": True, "content": {"application/json": {"schema": {"type": "object", "examples": [_EXAMPLE]}}}}
_Amount = Annotated[float, msgspec.Meta(ge=-LARGEST_QUANTITY, le=LARGEST_QUANTITY)]


class _Leg(msgspec.Struct, forbid_unknown_fields=True):
    instrument: str | int | None = None
    book: str | int | None = None
    quantity: _Amount | None = None
    change: _Amount | None = None


class _Question(_Leg):
    changes: list[_Leg] | None = None


@router.get("/books", response_model=answers.Books)
def book_tree(
    site: p.TheSite,
    pipeline: p.OnePipeline = None,
    horizon: p.OneHorizon = None,
    level: p.OneLevel = None,
    search: Annotated[str, Query(description="Only names that hold this text, in any letter case.")] = "",
    under: Annotated[str | None, Query(description="Only this book and those under it.")] = None,
    offset: p.Offset = 0,
    limit: p.Limit = 100,
) -> Response:
    """Each book's latest record, with its breaches at one level."""
    board = site.book_board(pipeline)
    assert board.books
    track = find_track(board, None, None, horizon, level)
    with board.lock:
        every = board.books.names()
        names = [name for name in every if search.casefold() in name.casefold() and under in (None, *lineage(name))]
        summaries = [summary.details for _, summary in board.books.summaries()]
        rows = _rows(board, track, names[offset : offset + limit])
    counts = {
        "over_limit": sum((details.limit_use or 0) > 1 for details in summaries),
        "incomplete": sum(details.unpriced.count > 0 for details in summaries),
    }
    return p.answer({"total": len(every), "matched": len(names), **counts, "books": rows})


@router.get("/book", response_model=answers.Forecasts)
def one_book(
    site: p.TheSite, book: Annotated[str, Query(description="Its name.")], pipeline: p.OnePipeline = None
) -> Response:
    """One book as it is now, with every component: a record for each horizon."""
    board = site.book_board(pipeline)
    if board.books and not board.has_engines and (records := board.books.latest.get(book)):
        return p.answer({"total": 1, "forecasts": list(map(msgspec.Raw, records))})
    desk = _desk(board, [book])
    if book not in desk.ledger:
        raise HTTPException(404, f"this process has no book {brief(book)}; /api/books lists those that it has")
    return p.answer({"total": 1, "forecasts": desk.records([book])})


@router.post("/what-if", response_model=answers.WhatIf, openapi_extra={"requestBody": _BODY})
async def what_if(site: p.TheSite, request: Request, pipeline: p.OnePipeline = None) -> Response:
    """The risk before and after some changes. Nothing is stored.

    Each change has an `instrument`, and either the `quantity` to hold or the `change` to what is held. Its `book` may
    stand beside `changes`, for all of them.
    """
    board = site.book_board(pipeline)
    if not board.has_engines:
        raise HTTPException(409, "`tailcast serve` has no positions or prices; ask the worker that has the book")
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send the header `Content-Type: application/json`")
    try:
        changes = _changes(msgspec.json.decode(await read_body(request), type=_Question | list[_Leg]))
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise HTTPException(422, f"the changes cannot be read: {error}") from None
    return p.answer(await run_in_threadpool(_compare, board, changes))


def _changes(question: Any) -> list[Change]:
    is_list = isinstance(question, list)
    legs = question if is_list else [question] if question.changes is None else question.changes
    changes = []
    for leg in legs:
        if leg.instrument is None or (leg.quantity is None) == (leg.change is None):
            raise ValueError("give each its `instrument`, and either `quantity` or `change`")
        book = next(name for name in (leg.book, None if is_list else question.book, ONLY_BOOK) if name is not None)
        amount = leg.change if leg.quantity is None else leg.quantity
        changes.append(Change(parse_book(parse_name(book)), parse_name(leg.instrument), amount, leg.quantity is None))
    if not 0 < len({change.book for change in changes}) <= _MOST_BOOKS_CHANGED:
        raise ValueError(f"give at least one change, in at most {_MOST_BOOKS_CHANGED} books")
    return changes


def _compare(board: Board, changes: list[Change]) -> dict[str, Any]:
    books = in_tree_order({name for change in changes for name in lineage(change.book)})
    desk = _desk(board, books)
    assert desk.valuer
    catalogue = desk.valuer.catalogue
    for change in changes:
        row = catalogue.rows.get(change.instrument)
        is_held = desk.ledger.book(change.book).latest(change.instrument).quantity
        if not is_held and (row is None or not catalogue.has_rate[row]):
            reason = catalogue.why_unpriced(change.instrument)
            raise HTTPException(422, f"{brief(change.instrument)} cannot be valued: it has {reason}")
    pairs = zip(desk.records(books), desk.records(books, changes), strict=True)
    return {
        "prices_as_of": format_time(desk.valuer.day * DAY),
        "partition": desk.partition,
        "offset": desk.offset,
        "books": [{"book": before["series"], "before": before, "after": after} for before, after in pairs],
    }


def _desk(board: Board, books: list[str]) -> Desk:
    """A new top-level book can be valued on any desk, if no other process may have it."""
    assert board.books
    with board.lock:
        found = {book: board.books.desk_for(book) for book in books}
        desks = {desk.partition: desk for desk in found.values() if desk} or dict(board.books.desks)
    unknown = [book for book, desk in found.items() if desk is None]
    if unknown and board.pipeline.input.topic and board.pipeline.output.topic:
        raise HTTPException(404, f"this process has no book {brief(unknown[0])}; another worker may have it")
    if len(desks) > 1 and not unknown:
        raise HTTPException(422, "those books are on different partitions; ask about each top-level book alone")
    desk = next(iter(desks.values()), None)
    if desk is None or desk.valuer is None:
        raise HTTPException(409, "the prices do not have enough history yet to value a book")
    return desk


def _rows(board: Board, track: Track, names: list[str]) -> list[dict[str, Any]]:
    assert board.books
    rows: dict[str, dict[str, Any]] = {
        name: {"book": name, "forecast": None, "breaches": 0, "last_breach": None, "traffic_light": None}
        for name in names
    }
    for name, row in rows.items():
        if records := board.books.latest.get(name):
            row["forecast"] = msgspec.Raw(records[track.output])
    standing = Standing(board, names)
    scores = (standing.score(track, key) for key in ("breaches", "last_breach", "recent_breaches"))
    columns = np.column_stack([*scores, standing.recent_outcomes(track), standing.zones(track)]).tolist()
    for name, (breaches, last, recent, outcomes, zone) in zip(standing.names(), columns, strict=True):
        light = {"zone": ZONES[zone], "breaches": recent, "outcomes": outcomes}
        last_breach = format_time(last) if breaches else None
        rows[name] |= {"breaches": breaches, "last_breach": last_breach, "traffic_light": light}
    return list(rows.values())
