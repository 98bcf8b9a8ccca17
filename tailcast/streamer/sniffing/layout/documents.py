"""A file that is one JSON document, as a web service answers, rather than an object to a line."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec

from tailcast.streamer.core.limits import DEEPEST_NESTING, MOST_CELLS
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.decoding.parsing.vocabulary import TIME_NAMES, letters
from tailcast.streamer.sniffing.layout.sheets import as_text

# Fewer, inside an object or where JSON Lines were promised, are more likely one observation, good or bad.
_LEAST_NESTED_ROWS = 5
# One observation may hold lists too, such as an order book's levels, but they are short or have no times.
_LEAST_UNDATED_ROWS = 30

_Path = tuple[str, ...]
_Column = list[Any] | dict[str, Any]


def document_text(text: bytes, expected: bool) -> tuple[bytes, bool] | None:
    """Its longest table, a row to a line, and whether the rows are JSON objects rather than tab-separated cells."""
    try:
        document = msgspec.json.decode(text)
        rows = max(_runs(document, 0), key=len, default=[])
        if len(rows) < _LEAST_NESTED_ROWS:
            rows = _rows_of_columns(document) or rows
        if len(rows) < (1 if rows is document and expected else _LEAST_NESTED_ROWS):
            return None
        if isinstance(rows[0], dict):
            return msgspec.json.Encoder().encode_lines(rows), True
        names = document.get("columns") if isinstance(document, dict) else None
        if isinstance(names, list) and len(index := document.get("index") or ()) == len(rows):
            names = ["", *names]
            rows = [[label, *row] for label, row in zip(index, rows, strict=True)]
        return as_text([names, *rows] if isinstance(names, list) else rows), False
    except (msgspec.MsgspecError, UnicodeError, RecursionError, TypeError, OverflowError):
        return None


def _runs(node: object, depth: int) -> Iterator[list[Any]]:
    if isinstance(node, list) and node and (isinstance(node[0], dict) or all(type(row) is list for row in node)):
        yield node
        if len(node) == 1 and depth < DEEPEST_NESTING:  # A list of one result, which holds the table.
            yield from _runs(node[0], depth + 1)
    elif isinstance(node, dict) and node and depth < DEEPEST_NESTING:
        if _is_indexed(node) and all(isinstance(row, dict) for row in node.values()):
            yield _with_index(list(node), list(node.values()))
        else:
            for child in node.values():
                yield from _runs(child, depth + 1)


def _is_indexed(node: dict[str, Any]) -> bool:
    """Whether its keys are times or row numbers, rather than names."""
    if all(key.removeprefix("-").isdecimal() for key in node):
        return len(node) >= _LEAST_NESTED_ROWS
    return all(kind_of(key) is Kind.DATE for key in node)


def _with_index(keys: list[str], rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Row numbers are left out, since the order of the rows says as much."""
    if all(key.isdecimal() and len(key) < 8 for key in keys) and min(map(int, keys)) < 1000:
        return rows
    return [{"date": key} | row for key, row in zip(keys, rows, strict=True)]


def _rows_of_columns(document: object) -> list[dict[str, Any]]:
    """Lists of one length are the columns of a table, and so are objects that map times to values."""
    lists: dict[int, dict[_Path, Any]] = defaultdict(dict)
    indexed: dict[_Path, Any] = {}
    for path, column in _columns(document, ()):
        (lists[len(column)] if isinstance(column, list) else indexed)[path] = column
    keys = list(dict.fromkeys(key for column in indexed.values() for key in column))
    longest = max(lists, default=0)
    if len(keys) >= max(longest, 1):
        if len(keys) * len(indexed) > MOST_CELLS:
            return []
        named = _named(indexed)
        return _with_index(keys, [{name: column.get(key) for name, column in named.items()} for key in keys])
    named = _named(lists[longest])
    if not any(_holds_times(*item) for item in named.items()) and longest < _LEAST_UNDATED_ROWS:
        return []
    return [dict(zip(named, row, strict=True)) for row in zip(*named.values(), strict=True)]


def _columns(node: object, path: _Path) -> Iterator[tuple[_Path, _Column]]:
    if not isinstance(node, list | dict) or len(path) >= DEEPEST_NESTING:
        return
    children = node if isinstance(node, list) else node.values()
    if not any(isinstance(child, list | dict) for child in children):
        if len(node) >= _LEAST_NESTED_ROWS and (isinstance(node, list) or _is_indexed(node)):
            yield path, node
        return
    for key, child in enumerate(node) if isinstance(node, list) else node.items():
        yield from _columns(child, (*path, str(key)))


def _named(columns: dict[_Path, Any]) -> dict[str, Any]:
    """Each by as little of the end of its path as tells them all apart."""
    for steps in range(1, DEEPEST_NESTING + 1):
        named = {".".join(path[-steps:]) or "value": column for path, column in columns.items()}
        if len(named) == len(columns):
            break
    return {"date" if name == "index" and "date" not in named else name: column for name, column in named.items()}


def _holds_times(name: str, column: list[Any]) -> bool:
    return letters(name) in (*TIME_NAMES, "t") or (isinstance(column[0], str) and kind_of(column[0]) is Kind.DATE)
