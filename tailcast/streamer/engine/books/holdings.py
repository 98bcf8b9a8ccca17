"""The positions of the last close, those that hold now, and those that are dated later."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.books.market import NEVER
from tailcast.models.slots import Arrays
from tailcast.streamer.core.positions import TIMELESS, WHOLE_BOOK, lineage
from tailcast.streamer.core.times import NO_TIME, is_numbered
from tailcast.streamer.engine.books.ledger import NO_LEG, Book, Ledger, Leg, in_tree_order
from tailcast.streamer.engine.stage import SharedPart

Changes = dict[str, dict[str, Leg]]
"""By book and instrument."""

_SETTLED = NEVER - 1


class DatedLeg(NamedTuple):
    """One leg of a message."""

    book: str
    instrument: str
    quantity: float
    time: int
    day: int


class Holdings(SharedPart):
    """`settled` is what the last close valued. `current` also has the changes that have become due since."""

    def __init__(self) -> None:
        self.settled = Ledger()
        self.current = Ledger()
        self._pending: dict[int, Changes] = {}
        """By the day from whose close they hold."""
        self.due_until = NEVER
        """Changes are due if they are dated on this day or before."""
        self._messages = 0
        self._listed_rows = 0
        self.unpublished: set[str] = set()
        """Books whose change waits for a mark. A file without times is a list, of which a part would mislead."""

    def take(self, legs: list[DatedLeg]) -> list[str]:
        """One message. Return the books, with their parents, whose holdings it has changed as of now."""
        self._messages += 1
        if is_listed := legs[0].time > TIMELESS and is_numbered(legs[0].time):
            self._note_row(legs[0].time - TIMELESS)
        due: Changes = {}
        emptied_at: dict[str, int] = {}
        for book, instrument, quantity, time, day in legs:
            if is_numbered(time):
                time, day = emptied_at.get(book, self._latest_time(book, instrument)), NEVER
            if instrument == WHOLE_BOOK:
                emptied_at[book] = time
            leg = Leg(time, self._messages, quantity)
            pending = self._pending.setdefault(day, {}).setdefault(book, {})
            if leg[:2] >= pending.get(instrument, NO_LEG)[:2]:
                pending[instrument] = leg
            if day <= self.due_until:
                due.setdefault(book, {})[instrument] = leg
        changed = self._apply(due)
        self.unpublished.update(changed if is_listed else ())
        return [] if is_listed else changed

    def make_due(self, day: int) -> list[str]:
        """Return the books that this changes."""
        before, self.due_until = self.due_until, max(self.due_until, day)
        days = sorted(own for own in self._pending if before < own <= day)
        return in_tree_order({name for own in days for name in self._apply(self._pending[own])})

    def settle(self, day: int) -> None:
        """The close of this day has come."""
        for own in sorted(own for own in self._pending if own <= day):
            for book, changes in self._pending.pop(own).items():
                self.settled.change(book, changes)
        self.unpublished.clear()

    def reopen(self, due_until: int) -> list[str]:
        """After a close. Return the books that differ from it already."""
        self.current = self.settled.copy()
        due_until, self.due_until = max(due_until, self.due_until), NEVER - 1
        return self.make_due(due_until)

    @property
    def last_day(self) -> int:
        """Of any change that is not settled."""
        return max(self._pending, default=NEVER)

    @property
    def state(self) -> Arrays:
        rows = list(self._rows())
        names = sorted({name for row in rows for name in row[:2]} | self.unpublished)
        codes = {name: code for code, name in enumerate(names)}
        whole = [(codes[book], codes[instrument], day, leg.time, leg.message) for book, instrument, day, leg in rows]
        return {
            "names": np.frombuffer(json.dumps(names).encode(), np.uint8),
            "legs": np.array(whole, np.int64).reshape(-1, 5),
            "quantities": np.array([row[3].quantity for row in rows], np.float64),
            "unpublished": np.array(sorted(codes[name] for name in self.unpublished), np.int64),
            "counters": np.array([self.due_until, self._messages, self._listed_rows], np.int64),
        }

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        names = json.loads(arrays["names"].tobytes())
        rows = zip(arrays["legs"].tolist(), arrays["quantities"].tolist(), strict=True)
        for (book, instrument, day, time, message), quantity in rows:
            changes = self._pending.setdefault(day, {}).setdefault(names[book], {})
            changes[names[instrument]] = Leg(time, message, quantity)
        for name, legs in self._pending.pop(_SETTLED, {}).items():
            self.settled.put(name, Book(legs))
        due_until, self._messages, self._listed_rows = arrays["counters"].tolist()
        self.reopen(due_until)
        self.unpublished = {names[code] for code in arrays["unpublished"].tolist()}

    def _rows(self) -> Iterator[tuple[str, str, int, Leg]]:
        for book, instrument, leg in self.settled.legs():
            yield book, instrument, _SETTLED, leg
        for day, changes in sorted(self._pending.items()):
            for book, legs in sorted(changes.items()):
                for instrument, leg in sorted(legs.items()):
                    yield book, instrument, day, leg

    def _apply(self, changes: Changes) -> list[str]:
        changed = set()
        for name, legs in changes.items():
            before, is_new = self.current.book(name), name not in self.current
            self.current.change(name, legs)
            after = self.current.book(name)
            compared = before.legs if WHOLE_BOOK in legs else {}
            if is_new or any(before.latest(key).quantity != after.latest(key).quantity for key in {**compared, **legs}):
                changed.update(lineage(name))
        return in_tree_order(changed)

    def _latest_time(self, book: str, instrument: str) -> int:
        """A position without a time follows all that holds now, and yields to what is dated later."""
        held = self.current.book(book)
        if instrument == WHOLE_BOOK:
            return max((leg.time for leg in held.legs.values()), default=NO_TIME)
        return held.latest(instrument).time

    def _note_row(self, row: int) -> None:
        """When the numbers start again, the file has been replaced, and what it no longer lists is not held."""
        if row <= self._listed_rows:
            emptied = {name: {WHOLE_BOOK: Leg(NO_TIME, self._messages, 0.0)} for name in self.current.books}
            self._pending[NEVER] = emptied
            self.unpublished.update(self._apply(emptied))
        self._listed_rows = row
