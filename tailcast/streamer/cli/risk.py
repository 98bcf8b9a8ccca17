"""`tailcast risk`."""

from collections.abc import Iterator
from typing import Any

import msgspec
import structlog

from tailcast.models.columns import percent_name
from tailcast.streamer.backtest.latest_risk import latest_risk
from tailcast.streamer.cli.selection import Selection
from tailcast.streamer.cli.terminal import console, printable, table
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.monitoring.compiling import announced_compiling
from tailcast.streamer.outputs.readable import readable

log = structlog.get_logger()

_MOST_BOOKS_BROKEN_DOWN = 5
_MOST_COMPONENTS = 10

_DOUBTS = {"stale": "is valued at an old price", "proxied": "has a history that is partly filled in"}

Record = dict[str, Any]


def show_risk(selection: Selection, as_json: bool) -> None:
    feed = selection.open_books(with_rivals=False)
    if feed.settings.levels[0] >= 0.5:
        raise UsageError("--levels: a level is the probability of the tail, so 99% VaR is 0.01")
    with announced_compiling():
        records, warnings = latest_risk(feed)
    for text in warnings:
        log.warning(text)
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(records)).decode())
        return
    screen, details = console(), records[0]["details"]
    money = f", in {details['currency']}" if details["currency"] else ""
    screen.print(
        f"Losses{money}, at the prices of {details['prices_as_of'][:10]}, from {details['scenarios']:,} scenarios.\n"
    )
    levels = list(records[0]["var"])
    heads = [f"{percent_name(1 - float(level))} {name}" for level in levels for name in ("VaR", "ES")]
    is_stressed = details["stressed_es"] is not None
    numbers = ["days", "net", "gross", *heads, *["stressed ES"] * is_stressed]
    screen.print(table(["book"], numbers, (_summary(record, is_stressed) for record in records)))
    nearest = [record for record in records if record["horizon"] == records[0]["horizon"]]
    tops = [record for record in nearest if "/" not in record["series"] and record["details"]["components"]]
    for record in tops[:_MOST_BOOKS_BROKEN_DOWN]:
        screen.print(f"\nWhere the risk of {printable(record['series'])} comes from:\n")
        screen.print(table(["instrument"], ["exposure", *heads[:2], "share"], _components(record, levels[0])))
    for line in (line for record in tops or nearest for line in _doubts(record)):
        screen.print()
        screen.print(printable(line), soft_wrap=True)
    if records[-1]["horizon"] > 1:
        screen.print("\nBeyond one day, risk is that of one day times the square root of the days.")


def _summary(record: Record, is_stressed: bool) -> list[str]:
    details = record["details"]
    tails = [record[key][level] for level in record["var"] for key in ("var", "es")]
    amounts = [details["net"], details["gross"], *tails]
    stressed = [
        "" if details["stressed_es"] is None or record["horizon"] > 1 else readable(details["stressed_es"])
    ] * is_stressed
    name = record["series"] + " (incomplete)" * bool(details["unpriced"]["count"])
    return [name, record["horizon"], *map(readable, amounts), *stressed]


def _components(record: Record, level: str) -> Iterator[list[str]]:
    rows = [
        (name, own["exposure"], own["var"][level], own["es"][level])
        for name, own in record["details"]["components"].items()
    ]
    if rest := rows[_MOST_COMPONENTS:]:
        sums = [sum(row[j] for row in rest) for j in (1, 2, 3)]
        rows[_MOST_COMPONENTS:] = [(f"({len(rest):,} others)", sums[0], sums[1], sums[2])]
    total = record["var"][level]
    for name, exposure, var, es in rows:
        yield [name, readable(exposure), readable(var), readable(es), f"{var / total:.1%}" if total else ""]


def _doubts(record: Record) -> Iterator[str]:
    details, book = record["details"], record["series"]
    if (unpriced := details["unpriced"])["count"]:
        named = ", ".join(f"{name} ({own['reason']})" for name, own in unpriced["instruments"].items())
        yield f"Left out of {book}: {named}{_more(unpriced)}."
    for key, meaning in _DOUBTS.items():
        if (found := details[key])["count"]:
            named = ", ".join(found["instruments"]) + _more(found)
            yield f"{readable(found['exposure'])} of {book} {meaning}: {named}."
    if suspects := details.get("suspect"):
        yield f"A jump that may be a split or a bad price inflates the risk of {book}: {', '.join(suspects)}."


def _more(found: Record) -> str:
    more = found["count"] - len(found["instruments"])
    return f" and {more:,} more" if more else ""
