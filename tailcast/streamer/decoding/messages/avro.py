"""Avro. Each message is read with the schema that wrote it, and its fields are then found by name or by alias."""

import io
import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from tailcast.streamer.decoding.messages.logical import converter

# fastavro's own logical types raise for a value that Python's dates cannot hold, and lack Debezium's. So each type
# that needs converting is given this logical type, and its converter under the same key.
_OURS = "tailcast"
_LOGICAL_KEYS = ("logicalType", "connect.name", "connect.parameters", "scale")
_CONVERTED_TYPES = ("int", "long", "bytes", "fixed", "record")


def avro_reader(text: str, referenced: Mapping[str, str]) -> Callable[[bytes], object]:
    named: dict[str, Any] = {}
    for each in referenced.values():
        fastavro.parse_schema(_marked(json.loads(each)), named)
    return partial(_read, fastavro.parse_schema(_marked(json.loads(text)), named))


def _read(schema: Any, data: bytes) -> object:
    stream = io.BytesIO(data)
    value = fastavro.schemaless_reader(stream, schema, None)
    if left := len(data) - stream.tell():
        raise ValueError(f"{left} bytes are left over")
    return value


def _marked(schema: Any) -> Any:
    if isinstance(schema, list):
        return list(map(_marked, schema))
    if not isinstance(schema, dict):
        return schema
    marked = {key: value for key, value in schema.items() if key not in ("logicalType", _OURS)}
    for key in marked.keys() & {"type", "items", "values"}:
        marked[key] = _marked(marked[key])
    if marked.get("items") == "null":
        raise ValueError("an array of nulls has no size in a message, so a damaged one might never end")
    convert = converter(schema.get("logicalType"), schema)
    convert = convert or converter(schema.get("connect.name"), schema.get("connect.parameters"))
    if "fields" in schema:
        marked["fields"] = list(map(_marked_field, schema["fields"]))
        aliases = {alias: field["name"] for field in schema["fields"] for alias in field.get("aliases", ())}
        convert = convert or (partial(_with_aliases, aliases) if aliases else None)
    return marked | {"logicalType": _OURS, _OURS: convert} if convert else marked


def _marked_field(field: Mapping[str, Any]) -> dict[str, Any]:
    """A logical type is often written beside the field's type, and not within it. It is meant all the same."""
    misplaced = {key: field[key] for key in _LOGICAL_KEYS if key in field}

    def typed(kind: Any) -> Any:
        if isinstance(kind, list):
            return list(map(typed, kind))
        return {"type": kind, **misplaced} if misplaced and kind in _CONVERTED_TYPES else kind

    # Only a reader with another schema needs a default, and fastavro refuses some that Java allows.
    return {"name": field["name"], "type": _marked(typed(field["type"]))}


def _with_aliases(aliases: Mapping[str, str], record: dict[str, Any]) -> object:
    """A field that was renamed can still be asked for by its old name."""
    return record | {alias: record[name] for alias, name in aliases.items() if alias not in record}


def _converted(value: object, schema: Any, _: object) -> object:
    return schema[_OURS](value)


LOGICAL_READERS.update({f"{kind}-{_OURS}": _converted for kind in _CONVERTED_TYPES})
