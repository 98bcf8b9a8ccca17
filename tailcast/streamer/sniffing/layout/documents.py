"""A file that is one JSON document, as a web service answers, rather than an object to a line."""

from collections.abc import Iterator
from typing import Any

import msgspec

from tailcast.streamer.core.limits import DEEPEST_NESTING
from tailcast.streamer.decoding.parsing.cell_types import Kind, kind_of
from tailcast.streamer.sniffing.layout.sheets import as_text

# Fewer, inside an object or where JSON Lines were promised, are more likely one observation, good or bad.
_LEAST_NESTED_ROWS = 5


def document_text(text: bytes, expected: bool) -> tuple[bytes, bool] | None:
    """Its longest list of rows, one to a line, and whether they are JSON objects rather than tab-separated cells."""
    try:
        document = msgspec.json.decode(text)
        rows = max(_runs(document, 0), key=len, default=[])
        if len(rows) < (1 if rows is document and expected else _LEAST_NESTED_ROWS):
            return None
        if isinstance(rows[0], dict):
            return msgspec.json.Encoder().encode_lines(rows), True
        names = document.get("columns") if isinstance(document, dict) else None
        if isinstance(names, list) and len(index := document.get("index") or ()) == len(rows):
            names, rows = ["", *names], [[label, *row] for label, row in zip(index, rows, strict=True)]
        return as_text([names, *rows] if isinstance(names, list) else rows), False
    except (msgspec.MsgspecError, UnicodeError, RecursionError, TypeError, OverflowError):
        return None


def _runs(node: object, depth: int) -> Iterator[list[Any]]:
    if isinstance(node, list) and node and (isinstance(node[0], dict) or all(type(row) is list for row in node)):
        yield node
    elif isinstance(node, dict) and node and depth < DEEPEST_NESTING:
        if all(kind_of(key) is Kind.DATE for key in node):
            if all(isinstance(row, dict) for row in node.values()):
                yield [{"date": key} | row for key, row in node.items()]
        else:
            for child in node.values():
                yield from _runs(child, depth + 1)
