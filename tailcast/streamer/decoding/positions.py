"""From records to positions. A JSON record may hold several legs, which stand or fall together."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import TIMESTAMP, Fields
from tailcast.streamer.core.observations import Records, Rejection
from tailcast.streamer.core.positions import ONLY_BOOK, OTHER, TIMELESS, WHOLE_BOOK, Positions, parse_book
from tailcast.streamer.core.times import FIRST_TIME, NO_TIME
from tailcast.streamer.decoding.columns import Row, look_up, parse_name, usual_field
from tailcast.streamer.decoding.formats import JsonRows, Rows
from tailcast.streamer.decoding.parsing.cells import Cells, plain_text
from tailcast.streamer.decoding.parsing.datetimes import read_times, why_not_a_time
from tailcast.streamer.decoding.parsing.joining import joined_time
from tailcast.streamer.decoding.parsing.numbers import NumberFormat, why_not_a_number
from tailcast.streamer.decoding.parsing.vocabulary import BOOK_NAMES, INSTRUMENT_NAMES, QUANTITY_NAMES, TIME_NAMES
from tailcast.streamer.decoding.spelling import Spelling

REPLACE = "_replace"
"""True in a message that gives a whole book: all that it does not list is then zero."""
LARGEST_QUANTITY = 1e15

_USUAL = {"book": BOOK_NAMES, "instrument": INSTRUMENT_NAMES, "quantity": QUANTITY_NAMES, "time": TIME_NAMES}
_LISTS = ("positions", "legs", "holdings")


def observe_positions(
    rows: Rows, records: Records, fields: Fields, spelling: Spelling
) -> tuple[Positions, list[Rejection]]:
    legs = _Legs(rows, records, fields, spelling)
    books = legs.names(legs.books, "book", lambda name: parse_book(parse_name(name)))
    instruments = legs.names(legs.instruments, "instrument", _instrument)
    instruments[legs.is_whole] = WHOLE_BOOK
    times, quantities = legs.read_times(), legs.read_quantities()
    tops = [book.partition("/")[0] for book in books.tolist()]
    starts = np.searchsorted(legs.record, legs.record).tolist()
    for leg in (leg for leg, first in enumerate(starts) if tops[leg] != tops[first]):
        reason = (
            f"its legs are in {brief(tops[starts[leg]])} and {brief(tops[leg])}; send a message for each top-level book"
        )
        legs.reject(leg, "bad-series", reason)
    stamps = np.full(len(rows), NO_TIME) if records.timestamps is None else np.array(records.timestamps, np.int64)
    found = Positions(tops, times, quantities[:, None], stamps[legs.record], legs.record, None, books, instruments)
    named = dict(zip(legs.record.tolist(), books.tolist(), strict=True)) if legs.faults else {}
    rejections = [Rejection(at, *fault, named.get(at) or None) for at, fault in sorted(legs.faults.items())]
    if rejections:
        found = found.take(np.flatnonzero(~np.isin(legs.record, list(legs.faults))))
    return found, rejections


def _instrument(value: object) -> str:
    if (name := parse_name(value)) == OTHER:
        raise ValueError(f"{OTHER} stands for the rest of a book's components; give the instrument another name")
    return name


class _Legs:
    """The legs of all the records, as columns."""

    def __init__(self, rows: Rows, records: Records, fields: Fields, spelling: Spelling) -> None:
        assert fields.positions
        self._records, self._fields, self._spelling = records, fields, spelling
        self.faults = {row: ("unreadable", reason) for row, reason in rows.faults.items()}
        named = fields.positions
        if isinstance(rows, JsonRows):
            flat, owners = self._flattened(rows.objects, vars(named) | {"time": fields.time})
            self._rows: Rows = JsonRows(flat, {})
            self.record: Ints = np.array(owners, np.int64)
            self.is_whole = np.array([REPLACE in leg for leg in flat], np.bool_)
            self.books, self.instruments = self._rows.values("book"), self._rows.values("instrument")
            self._quantity, self._times = "quantity", Cells.of([plain_text(leg["time"]) for leg in flat])
        else:
            assert named.instrument and named.quantity  # A file's columns have been found by now.
            self._rows, self.record, self.is_whole = rows, np.arange(len(rows)), np.zeros(len(rows), np.bool_)
            self.books = rows.values(named.book) if named.book else [ONLY_BOOK] * len(rows)
            self.instruments, self._quantity = rows.values(named.instrument), named.quantity
            blank = Cells.of([""] * len(rows))
            self._times = joined_time(rows.cells, fields.time, spelling.time_parts) if fields.time else blank

    def reject(self, leg: int, cause: str, reason: str) -> None:
        record = int(self.record[leg])
        first, end = np.searchsorted(self.record, [record, record + 1]).tolist()
        place = leg - first + 1 - int(self.is_whole[first])
        self.faults.setdefault(record, (cause, f"leg {place}, {reason}" if end - first > 1 and place else reason))

    def names(self, values: Sequence[Any], role: str, parse: Callable[[object], str]) -> Any:
        """As an array of objects, with the empty name for one that is rejected."""
        found = np.empty(len(values), object)
        known: dict[str, str] = {}
        for leg, value in enumerate(values):
            try:
                if type(value) is not str:
                    found[leg] = parse(value)
                else:
                    found[leg] = known[value] if value in known else known.setdefault(value, parse(value))
            except ValueError as error:
                found[leg] = ""
                self.reject(leg, "bad-series", f"{role}: {'there is none' if value in (None, '') else error}")
        return found

    def read_times(self) -> Ints:
        if self._fields.time == TIMESTAMP:
            return np.array(self._records.timestamps, np.int64)[self.record]
        times = read_times(self._times, self._spelling.time)
        is_list = self._spelling.numbered
        for leg in np.flatnonzero(times < FIRST_TIME).tolist():
            if not (text := self._times.text(leg)):
                times[leg] = TIMELESS + is_list * (self._spelling.rows_before + 1 + self.record[leg])
            elif times[leg] == NO_TIME:
                self.reject(leg, "bad-time", f"time: {why_not_a_time(text, self._spelling.time, self._fields.reading)}")
            else:
                self.reject(leg, "bad-time", f"time: {brief(text)} is no date; leave it out for a position without one")
        return times

    def read_quantities(self) -> Floats:
        form = next(iter(self._spelling.numbers.values()), NumberFormat())
        quantities = self._rows.numbers(self._quantity, form)
        for leg in np.flatnonzero(~(np.abs(quantities) <= LARGEST_QUANTITY)).tolist():
            if np.isnan(quantities[leg]):
                reason = "there is none; 0 closes a position"
            elif np.isinf(quantities[leg]):
                reason = why_not_a_number(self._rows.value(self._quantity, leg), form, self._fields.reading)
            else:
                reason = f"{quantities[leg]:g} is beyond {LARGEST_QUANTITY:g}"
            self.reject(leg, "bad-value", f"quantity: {reason}")
        return quantities + 0.0  # Not -0.0.

    def _flattened(self, messages: Sequence[Row], named: dict[str, str | None]) -> tuple[list[Row], list[int]]:
        legs, owners = [], []
        for record, message in enumerate(messages):
            try:
                own = [] if record in self.faults else _legs_of(message, named)
            except ValueError as error:
                self.faults[record], own = ("unreadable", str(error)), []
            legs += own
            owners += [record] * len(own)
        return legs, owners


def _legs_of(message: Row, named: dict[str, str | None]) -> list[Row]:
    """Each has the four fields under their own names. The message's are those of a leg that lacks them."""
    key = next((key for key in _LISTS if isinstance(message.get(key), list | dict)), None)
    shared = {"book": ONLY_BOOK, "instrument": None, "quantity": None, "time": None}
    shared |= _by_role({name: value for name, value in message.items() if name != key}, named)
    if key is None:
        legs = [shared]
    elif isinstance(message[key], dict):
        legs = [shared | {"instrument": name, "quantity": quantity} for name, quantity in message[key].items()]
    elif all(isinstance(item, dict) for item in message[key]):
        legs = [shared | {"instrument": None, "quantity": None} | _by_role(item, named) for item in message[key]]
    else:
        raise ValueError(f"`{key}` should hold an object for each leg, with its instrument and quantity")
    replaces = message.get(REPLACE, False)
    if not isinstance(replaces, bool):
        raise ValueError(f"{REPLACE}: {brief(replaces)} is neither true nor false")
    if not replaces:
        if not legs:
            raise ValueError(f'the message has no legs; to empty its book, add "{REPLACE}": true')
        return legs
    if any((leg["book"], leg["time"]) != (shared["book"], shared["time"]) for leg in legs):
        raise ValueError(f"a message with {REPLACE} gives one book at one time; put both beside its legs")
    return [shared | {"instrument": REPLACE, "quantity": 0.0, REPLACE: True}, *legs]


def _by_role(row: Row, named: dict[str, str | None]) -> Row:
    found = {role: row[field] for role, field in _usual_fields(tuple(row)) if not named[role]}
    for role, field in named.items():
        if field and (value := look_up(field, row, ...)) is not ...:
            found[role] = value
    return {role: value for role, value in found.items() if value is not None}


@lru_cache(maxsize=256)
def _usual_fields(keys: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(role, field) for role, names in _USUAL.items() if (field := usual_field(names, keys))]
