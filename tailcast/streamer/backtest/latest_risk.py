"""The latest risk of books: the last close of a backtest, with nothing valued before it."""

from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from tailcast.streamer.backtest.feeds import Feed
from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.times import DAY, END_OF_INPUT
from tailcast.streamer.engine.books.engine import BookEngine
from tailcast.streamer.outputs.records import round_messages

_SHOWN = 3


class LatestRisk(NamedTuple):
    """A record for each book and horizon, and what the user should know before trusting them."""

    records: list[dict[str, Any]]
    warnings: list[str]


def latest_risk(feed: Feed) -> LatestRisk:
    engine, warnings = BookEngine(feed.settings), list[str]()
    for piece in (piece for piece in feed.pieces if piece.mark is None):
        rejections = piece.rejections + engine.process(piece.observations, piece.side).rejections
        reasons = [f"{piece.records.describe(own.record)}: {own.reason}" for own in rejections[:_SHOWN]]
        if reasons and piece.side is None:  # A book without one of its positions is another book.
            raise UsageError(f"{len(rejections)} of the positions cannot be read. The first is {reasons[0]}")
        if reasons:
            warnings.append(f"Prices left out: {len(rejections):,}. {'; '.join(reasons)}")
    exchange, holdings = engine.exchange, engine.holdings
    for _ in exchange.close_through(END_OF_INPUT // DAY):
        pass
    if not exchange.is_warm:
        raise UsageError(f"no book can be valued: {engine.why_too_short()}")
    day = max(exchange.closed_day, holdings.last_day)
    if day > exchange.closed_day + 7:
        warnings.append(f"The prices end {day - exchange.closed_day:,} days before the last position's date")
    holdings.settle(day)
    valued = engine.value(holdings.settled.names(), day * DAY, at_close=True)
    valuation = valued.valuation
    if not len(valuation.rows) and any(valuation.unpriced):
        name = next(name for own in valuation.unpriced for name in own)
        priced = exchange.instruments.names[:_SHOWN]
        raise UsageError(
            f"no position can be valued: {brief(name)} has {valuation.valuer.catalogue.why_unpriced(name)}. "
            f"The prices are of {', '.join(map(brief, priced))} and so on"
        )
    warnings += dict.fromkeys(notice.text for notice in engine.doubts(valuation))
    steps = [replace(model, is_update=False) for model in engine.unscored_steps([valued])]
    messages = round_messages(feed.settings, steps, in_full=True)
    return LatestRisk([msgspec.json.decode(message.value) for message in messages], warnings)
