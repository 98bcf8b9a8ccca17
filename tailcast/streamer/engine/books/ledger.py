"""Which book holds how much of what.

Each leg keeps the time and the number of the message that set it, and the later one wins. So a ledger does not depend
on the order in which changes are applied, and a message that is sent again changes nothing.
"""

from bisect import insort
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.positions import WHOLE_BOOK, lineage
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.books.catalogue import Catalogue


class Leg(NamedTuple):
    """A quantity, with when it was set. Under the name WHOLE_BOOK, when the book was last replaced."""

    time: int
    message: int
    quantity: float


NO_LEG = Leg(NO_TIME, 0, 0.0)
_MOST_PATCHED = 8
"""After more changes than this, a book's arrays are made anew."""


class Quantities(NamedTuple):
    """What a book holds, without its zeros."""

    rows: Ints  # of a catalogue, ascending
    amounts: Floats
    unknown: dict[str, float]  # what the catalogue lacks

    def with_amount(self, row: int, amount: float) -> "Quantities":
        start = int(self.rows.searchsorted(row))
        end = start + (start < len(self.rows) and int(self.rows[start]) == row)
        if amount and end > start:
            amounts = self.amounts.copy()
            amounts[start] = amount
            return Quantities(self.rows, amounts, self.unknown)
        count = int(amount != 0)
        rows = np.concatenate([self.rows[:start], np.full(count, row), self.rows[end:]])
        amounts = np.concatenate([self.amounts[:start], np.full(count, amount), self.amounts[end:]])
        return Quantities(rows, amounts, self.unknown)


class Book:
    """One book's own legs. It never changes, so another thread may read it."""

    def __init__(self, legs: dict[str, Leg]) -> None:
        self.legs = legs
        self._cached: tuple[Catalogue, Quantities] | None = None

    def latest(self, instrument: str) -> Leg:
        """The leg, or the replacement that has emptied it since."""
        return max(self.legs.get(instrument, NO_LEG), self.legs.get(WHOLE_BOOK, NO_LEG), key=_order)

    def changed(self, changes: Mapping[str, Leg]) -> "Book":
        legs = self.legs.copy()
        for instrument, leg in changes.items():
            if _order(leg) >= _order(self.latest(instrument)):
                legs[instrument] = leg
        if WHOLE_BOOK in changes:
            start = _order(legs[WHOLE_BOOK])
            legs = {instrument: leg for instrument, leg in legs.items() if _order(leg) >= start}
        book, cached = Book(legs), self._cached
        if cached and len(changes) <= _MOST_PATCHED and changes.keys() <= cached[0].rows.keys():
            catalogue, quantities = cached
            for instrument in changes:
                quantities = quantities.with_amount(catalogue.rows[instrument], book.latest(instrument).quantity)
            book._cached = catalogue, quantities
        return book

    def held(self) -> dict[str, float]:
        return {instrument: leg.quantity for instrument, leg in self.legs.items() if leg.quantity}

    def quantities(self, catalogue: Catalogue) -> Quantities:
        cached = self._cached
        if cached is None or cached[0] is not catalogue:
            held = self.held()
            unknown = {name: held.pop(name) for name in sorted(held.keys() - catalogue.rows.keys())}
            rows = np.fromiter(map(catalogue.rows.__getitem__, held), np.int64, len(held))
            order = rows.argsort()
            amounts = np.fromiter(held.values(), np.float64, len(held))
            cached = self._cached = catalogue, Quantities(rows[order], amounts[order], unknown)
        return cached[1]


EMPTY_BOOK = Book({})


class Ledger:
    """The tree of books. A copy is cheap, and shares the books that have not changed."""

    def __init__(self) -> None:
        self.books: dict[str, Book] = {}
        self._members: dict[str, list[str]] = {}
        """For each book and parent, those in or under it that have legs of their own. A list is never changed."""

    def copy(self) -> "Ledger":
        other = Ledger()
        other.books = dict(self.books)
        other._members = dict(self._members)
        return other

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def names(self) -> list[str]:
        """With the parents, each before its children."""
        return in_tree_order(self._members)

    def book(self, name: str) -> Book:
        return self.books.get(name, EMPTY_BOOK)

    def change(self, name: str, changes: Mapping[str, Leg]) -> None:
        self.put(name, self.book(name).changed(changes))

    def put(self, name: str, book: Book) -> None:
        if name not in self.books:
            for parent in lineage(name):
                self._members[parent] = members = list(self._members.get(parent, ()))
                insort(members, name)
        self.books[name] = book

    def legs(self) -> Iterator[tuple[str, str, Leg]]:
        for name in sorted(self.books):
            for instrument, leg in sorted(self.books[name].legs.items()):
                yield name, instrument, leg

    def quantities(self, name: str, catalogue: Catalogue) -> Quantities:
        """With those of the books under it."""
        parts = [self.books[member].quantities(catalogue) for member in self._members.get(name, ())]
        if len(parts) < 2:
            return parts[0] if parts else EMPTY_BOOK.quantities(catalogue)
        sums = np.bincount(np.concatenate([p.rows for p in parts]), np.concatenate([p.amounts for p in parts]))
        unknown: dict[str, float] = {}
        for part in parts:
            for instrument, quantity in part.unknown.items():
                unknown[instrument] = unknown.get(instrument, 0.0) + quantity
        rows = np.flatnonzero(sums)
        return Quantities(rows, sums[rows].astype(np.float64), {k: unknown[k] for k in sorted(unknown) if unknown[k]})


def in_tree_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: name.split("/"))


def _order(leg: Leg) -> tuple[int, int]:
    return leg.time, leg.message
