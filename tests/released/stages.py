"""Pipelines whose state is in more than a model: each one's config, and its files when stored and afterwards."""

import json

from tests.harness.books import books_config, legs, long_form, market
from tests.harness.command import pipeline
from tests.harness.series import HEADER, price_lines
from tests.harness.trades import TRADES_HEADER, as_lines, session_bars, trades, trades_pipeline
from tests.harness.vintages import conditions, macro_pipeline, releases

_FILES = 'file = "prices.csv"', 'file = "out.jsonl"'


def _growing(text, later_lines):
    lines = text.splitlines(keepends=True)
    return "".join(lines[:-later_lines]), text


def _default(edition):
    config = pipeline(models="", extra="edition = 2" * (edition == 2))
    return config, {"prices.csv": _growing(HEADER + "".join(price_lines(280, "A")), 20)}


def _time_of_day():
    table = session_bars(4).set_axis(["date", "close"], axis=1).assign(symbol="A")
    config = pipeline(extra="time_of_day = true", models='[[pipeline.model]]\nkind = "ewma"')
    return config, {"prices.csv": _growing(table.to_csv(index=False), 85)}


def _vintages():
    table, side = releases(26), conditions(end="2006-12-31").to_csv()
    config = macro_pipeline(side='file = "x.csv"\nupdate = true', keys=', vintage = "vintage"', extra='grace = "0.2s"')
    return config, {"gdp.csv": _growing(table.to_csv(index=False), 26), "x.csv": _growing(side, 35)}


def _books():
    held = "".join(json.dumps(message) + "\n" for message in (legs("desk/a", A=100, B=-30), legs("desk/b", B=5)))
    prices = long_form(market(130, "AB").round(3)).to_csv(index=False)
    return books_config(), {"prices.csv": _growing(prices, 8), "positions.jsonl": (held, held)}


def _bars():
    config = trades_pipeline(*_FILES, bars='every = "1min"')
    return config, {"prices.csv": _growing(TRADES_HEADER + "".join(as_lines(trades(200))), 60)}


STAGES = {
    "default-1": lambda: _default(1),  # Stored by the release that had no other.
    "default-2": lambda: _default(2),
    "bars": _bars,
    "time-of-day": _time_of_day,
    "books": _books,
    "vintages": _vintages,
}
