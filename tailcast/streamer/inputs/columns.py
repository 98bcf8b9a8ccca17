"""Which field is which: by the name that the user gave, or by the usual names."""

import re
from collections.abc import Collection, Iterable

from tailcast.models.options import suggest
from tailcast.streamer.errors import brief
from tailcast.streamer.inputs.cells import looks_like_date
from tailcast.streamer.inputs.formats import Row

# Each in order of preference, with letters only.
TIME_NAMES = ("datetime", "timestamp", "date", "time", "observationdate", "day", "period", "quarter", "month", "year")
SERIES_NAMES = ("series", "symbol", "ticker")
PRICE_NAMES = (
    "adjclose",
    "adjustedclose",
    "close",
    "closeprice",
    "closingprice",
    "closelast",
    "price",
    "last",
    "pxlast",
)


def find_field(name: str, fields: Collection[str]) -> str:
    """The field of that name, or the only one that differs from it in letter case or outer spaces."""
    if name in fields:
        return name
    alike = [field for field in fields if field.strip().casefold() == name.strip().casefold()]
    if len(alike) == 1:
        return alike[0]
    known = [field[:60] for field in fields]
    hint = suggest(name, known) if known else "there are no fields at all"
    if hint.endswith("?"):
        hint += f" The fields are {', '.join(known[:30])}"
    raise ValueError(f"no field is named {brief(name)}; {hint}")


def usual_field(names: Iterable[str], fields: Iterable[str]) -> str | None:
    by_letters = {re.sub(r"[\W_]", "", field.casefold()): field for field in reversed(list(fields))}
    return next((by_letters[name] for name in names if name in by_letters), None)


def time_field(row: Row) -> str | None:
    """A field that holds a date, one with a usual name first. Failing that, a usual name or an unnamed index."""
    dated = [field for field, value in row.items() if looks_like_date(value)]
    found = usual_field(TIME_NAMES, dated) or next(iter(dated), None)
    if found is None:
        found = usual_field(TIME_NAMES, row) or ("" if "" in row else None)
    return found
