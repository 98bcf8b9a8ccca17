"""The `details` of a book's records: where its risk comes from, and what is in doubt."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.streamer.core.positions import OTHER
from tailcast.streamer.core.times import DAY, format_time
from tailcast.streamer.engine.books.engine import Valued
from tailcast.streamer.engine.books.settings import BookSettings
from tailcast.streamer.engine.books.valuation import PROXIED, STALE, Valuation
from tailcast.streamer.outputs.json_columns import by_level, objects

PUBLISHED_COMPONENTS = 10
_MOST_NAMED = 20
_NO_DOUBT = {"exposure": 0.0, "count": 0, "instruments": ()}


def book_details(
    settings: BookSettings,
    sources: Sequence[Valued],
    horizon: int,
    levels: Sequence[str],
    losses: dict[str, Floats],
    most: int | None,
) -> Iterator[dict[str, Any]]:
    """One for each book of each source. `losses` are their `var` and `es`. `most` components are named."""
    first = 0
    for valued in sources:
        valuation, valuer = valued.valuation, valued.valuation.valuer
        own = slice(first, first := first + len(valuation.books))
        components = _components(valuation, levels, {key: loss[own] for key, loss in losses.items()}, most)
        shared = {
            "currency": valuer.catalogue.base,
            "prices_as_of": format_time(valuer.day * DAY),
            "scenarios": valuer.model.scenarios.size,
            **({"scaling": "square root of time"} if horizon > 1 else {}),
            **({"late": True} if valued.is_late else {}),
        }
        counts = np.diff(valuation.exposures.starts).tolist()
        rows = zip(valuation.books, valued.details.tolist(), valuation.totals.tolist(), components, strict=True)
        for book, (name, (gross, net, limit_use, stressed_es), totals, found) in enumerate(rows):
            stale, proxied = totals[2 + STALE], totals[2 + PROXIED]
            details = shared | {
                "positions": counts[book],
                "gross": gross,
                "net": net,
                "limit": settings.limits.get(name),
                "limit_use": limit_use,
                "stressed_es": stressed_es,
                "components": found,
                "stale": _in_doubt(valuation, book, STALE, stale) if stale else _NO_DOUBT,
                "proxied": _in_doubt(valuation, book, PROXIED, proxied) if proxied else _NO_DOUBT,
                "unpriced": _unpriced(valuation, book),
            }
            if totals[-1] and (suspects := valuation.suspects(book)):
                details["suspect"] = suspects
            yield details


def _components(
    valuation: Valuation, levels: Sequence[str], losses: dict[str, Floats], most: int | None
) -> Iterator[dict[str, Any]]:
    exposures = valuation.exposures
    most = len(valuation.rows) if most is None else most
    ends, rows, amounts, shares = _largest(exposures.starts, valuation.rows, exposures.amount, valuation.shares, most)
    books = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=0))
    parts = {key: by_level(levels, shares[:, None] * loss[books] + 0.0) for key, loss in losses.items()}
    found = iter(objects({"exposure": amounts.tolist(), **parts}))
    known = valuation.valuer.catalogue.names
    names = [known[row] if row >= 0 else OTHER for row in rows.tolist()]
    for start, end in zip([0, *ends.tolist()], ends.tolist(), strict=False):
        yield dict(zip(names[start:end], found, strict=False))


@kernel
def _largest(starts: Ints, rows: Ints, amounts: Floats, shares: Floats, most: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Each book's legs with the largest shares of either sign, and then the sum of the rest, whose row is -1."""
    size = min(len(rows), (len(starts) - 1) * (most + 1))
    ends, chosen = np.empty(len(starts) - 1, np.int64), np.empty(size, np.int64)
    own_amounts, own_shares = np.zeros(size), np.zeros(size)
    is_named = np.zeros(len(rows), np.bool_)
    end = 0
    for book in range(len(ends)):
        first, count = end, min(starts[book + 1] - starts[book], most)
        for leg in range(starts[book], starts[book + 1]):  # An insertion sort, which keeps the best so far.
            at = min(end, first + count - 1)
            if end < first + count or abs(shares[leg]) > abs(shares[chosen[at]]):
                while at > first and abs(shares[leg]) > abs(shares[chosen[at - 1]]):
                    chosen[at] = chosen[at - 1]
                    at -= 1
                chosen[at] = leg
                end = min(end + 1, first + count)
        for at in range(first, end):
            leg = chosen[at]
            is_named[leg] = True
            chosen[at], own_amounts[at], own_shares[at] = rows[leg], amounts[leg], shares[leg]
        if count < starts[book + 1] - starts[book]:
            chosen[end] = -1
            for leg in range(starts[book], starts[book + 1]):
                if not is_named[leg]:
                    own_amounts[end] += amounts[leg]
                    own_shares[end] += shares[leg]
            end += 1
        ends[book] = end
    return ends, chosen[:end], own_amounts[:end], own_shares[:end]


def _in_doubt(valuation: Valuation, book: int, doubt: int, exposure: float) -> dict[str, Any]:
    """The largest are named."""
    legs = valuation.legs(book)
    found = np.flatnonzero(valuation.valuer.doubts[valuation.rows[legs], doubt]) + legs.start
    largest = found[np.argsort(-np.abs(valuation.exposures.amount[found]), kind="stable")[:_MOST_NAMED]]
    names = [valuation.valuer.catalogue.names[row] for row in valuation.rows[largest].tolist()]
    return {"exposure": exposure, "count": len(found), "instruments": names}


def _unpriced(valuation: Valuation, book: int) -> dict[str, Any]:
    unpriced, why = valuation.unpriced[book], valuation.valuer.catalogue.why_unpriced
    named = {name: {"quantity": unpriced[name], "reason": why(name)} for name in sorted(unpriced)[:_MOST_NAMED]}
    return {"count": len(unpriced), "instruments": named}
