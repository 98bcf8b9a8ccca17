"""Which field is which: by the name that the user gave, or by the usual names."""

import unicodedata
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from typing import Any

from tailcast.models.options import suggest
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.limits import LONGEST_NAME
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.decoding.parsing.vocabulary import TIME_NAMES, fold, letters

Row = dict[str, Any]


def find_field(name: str, fields: Collection[str]) -> str:
    """The field of that name, or the only one that differs from it in letter case, accents or spaces."""
    if name in fields:
        return name
    if (alike := alike_field(name, fields)) is not None:
        return alike
    raise ValueError(no_such_field(name, fields))


def no_such_field(name: str, fields: Iterable[str]) -> str:
    known = [field[:60] for field, _ in zip(fields, range(200), strict=False)]
    hint = suggest(name[:60], known) if known else "there are no fields at all"
    if hint.endswith("?"):
        hint += f" The fields are {', '.join(known[:30])}"
    return f"no field is named {brief(name)}; {hint}"


def alike_field(name: str, fields: Iterable[str]) -> str | None:
    alike = [field for field in fields if len(field) <= 2 * len(name) + 20 and _loosely(field) == _loosely(name)]
    return alike[0] if len(alike) == 1 else None


def look_up(path: str, row: Mapping[str, Any], default: object = None) -> object:
    """A field of that very name or, failing that, one that is nested: `quote.close`, `bids.0.price`.

    Without a `default`, one that is absent is a ValueError that suggests the nearest.
    """
    found: Any = row
    rest = path
    while isinstance(found, dict | list):
        head, dot, tail = rest.partition(".")
        if isinstance(found, list):
            if not (head.isascii() and head.isdigit() and len(head) < 10 and int(head) < len(found)):
                break
            found = found[int(head)]
        elif (key := rest if rest in found else alike_field(rest, found)) is not None:
            return found[key]
        elif dot and (key := head if head in found else alike_field(head, found)) is not None:
            found = found[key]
        else:
            break
        if not dot:
            return found
        rest = tail
    flat = flattened(row)
    if default is not None or path in flat:
        return flat.get(path, default)
    raise ValueError(no_such_field(path, flat))


def flattened(row: Mapping[str, Any], prefix: str = "") -> Row:
    flat: Row = {}
    for key, value in row.items():
        flat |= flattened(value, f"{prefix}{key[:LONGEST_NAME]}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def usual_field(names: Iterable[str], fields: Iterable[str]) -> str | None:
    by_letters = {letters(field): field for field in reversed(list(fields))}
    return next((by_letters[name] for name in names if name in by_letters), None)


def time_field(row: Mapping[str, Any]) -> str | None:
    """A field that holds a date, one with a usual name first. Failing that, a usual name."""
    dated = [field for field, value in row.items() if isinstance(value, str) and kind_of(value.strip()) is Kind.DATE]
    return usual_field(TIME_NAMES, dated) or usual_field(TIME_NAMES, row) or next(iter(dated), None)


def parse_name(value: object) -> str:
    name = str(value).strip() if isinstance(value, str | int) and not isinstance(value, bool) else ""
    if not name.isascii():  # Names that look the same are one series.
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ").replace("\u202f", " ")
    if not 0 < len(name) <= LONGEST_NAME:
        raise ValueError(f"{brief(value)} is not a series' name, which is text of 1 to {LONGEST_NAME} characters")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{brief(value)} is not UTF-8 text; save the file as UTF-8, or give its `encoding`") from None
    return name


@lru_cache(maxsize=4096)
def _loosely(name: str) -> str:
    return fold(name).replace("_", " ").replace(" ", "").strip()
