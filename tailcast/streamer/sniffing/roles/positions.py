"""Which of a table's columns hold the book, the instrument, the quantity and the time of its positions."""

import re
from collections.abc import Sequence
from dataclasses import replace

from tailcast.streamer.core.errors import UsageError, brief
from tailcast.streamer.core.fields import Fields, PositionFields
from tailcast.streamer.decoding.columns import usual_field
from tailcast.streamer.decoding.formats import JsonRows
from tailcast.streamer.decoding.parsing.vocabulary import BOOK_NAMES, INSTRUMENT_NAMES, QUANTITY_NAMES, TIME_NAMES
from tailcast.streamer.sniffing.table import Table

_NOT_WHEN_HELD = re.compile("expir|matur|settle|deliver|fällig|échéance", re.IGNORECASE)


def position_fields(table: Table, wanted: Fields) -> Fields:
    """As this file spells them. Lines of JSON may differ from each other, so each is searched on its own."""
    named = wanted.positions
    assert named
    dated = [name for name in table.dated if not _NOT_WHEN_HELD.search(name)]
    time = _column(table, wanted.time, "time", TIME_NAMES) or next(iter(dated), None)
    quantity = _column(table, named.quantity, "quantity", QUANTITY_NAMES)
    if isinstance(table.rows, JsonRows):
        return replace(wanted, time=time, values=[quantity or "quantity"])
    instrument = _column(table, named.instrument, "instrument", INSTRUMENT_NAMES)
    if not instrument or not quantity:
        missing = "quantity, in units and not in money or weights" if instrument else "instrument"
        raise UsageError(
            f"{table.name} needs a row for each position, and a column named {missing}. "
            f"Its columns are {brief(', '.join(table.columns), 200)}"
        )
    found = PositionFields(_column(table, named.book, "book", BOOK_NAMES), instrument, quantity)
    return replace(wanted, time=time, values=[quantity], positions=found)


def holds_positions(table: Table) -> bool:
    """A file of trades has an instrument and a quantity too, but no book."""
    return all(usual_field(names, table.columns) for names in (BOOK_NAMES, INSTRUMENT_NAMES, QUANTITY_NAMES))


def _column(table: Table, named: str | None, role: str, usual: Sequence[str]) -> str | None:
    return table.column(named, f"the positions' {role}") if named else usual_field(usual, table.columns)
