"""The logical types in a schema of JSON: Kafka Connect's own kind, or a JSON Schema that Connect has written."""

from collections.abc import Mapping
from functools import lru_cache, partial

import msgspec

from tailcast.streamer.decoding.messages.logical import Convert, converter

_MOST_REFERENCES = 4


def with_connect_schema(schema: object, payload: object) -> object:
    convert = _connect_converter(msgspec.json.encode(schema))
    return convert(payload) if convert else payload


@lru_cache(maxsize=64)
def _connect_converter(schema: bytes) -> Convert | None:
    """Every message repeats its schema."""
    return _of_connect(msgspec.json.decode(schema))


def _of_connect(schema: object) -> Convert | None:
    if not isinstance(schema, dict):
        return None
    if logical := converter(schema.get("name"), schema.get("parameters")):
        return logical
    if isinstance(fields := schema.get("fields"), list):
        return _of_object({str(each.get("field")): _of_connect(each) for each in fields if isinstance(each, dict)})
    return _of_array(_of_connect(schema.get("items")))


def json_schema_converter(schema: object, referenced: Mapping[str, object]) -> Convert | None:
    """Nothing is validated. `referenced` has the other schemas that `$ref` may name."""

    def of(node: object, root: object, followed: tuple[str, ...]) -> Convert | None:
        if not isinstance(node, dict):
            return None
        if logical := converter(node.get("title"), node.get("connect.parameters")) if _is_connects(node) else None:
            return logical
        if isinstance(reference := node.get("$ref"), str):
            if reference in followed or len(followed) >= _MOST_REFERENCES:
                return None
            document, _, pointer = reference.partition("#")
            root = referenced.get(document) if document else root
            return of(_pointed_at(root, pointer), root, (*followed, reference))
        if isinstance(properties := node.get("properties"), dict):
            return _of_object({name: of(each, root, followed) for name, each in properties.items()})
        # This is how Connect writes a field that may be null.
        if isinstance(choices := node.get("oneOf"), list):
            others = [each for each in choices if each != {"type": "null"}]
            return of(others[0], root, followed) if len(others) == 1 else None
        return _of_array(of(node.get("items"), root, followed))

    return of(schema, schema, ())


def _is_connects(node: Mapping[str, object]) -> bool:
    """Anyone may give a field the title "date". Connect's names have dots."""
    return "." in str(node.get("title"))


def _pointed_at(node: object, pointer: str) -> object:
    for key in filter(None, pointer.split("/")):
        node = node.get(key) if isinstance(node, dict) else None
    return node


def _of_object(fields: Mapping[str, Convert | None]) -> Convert | None:
    needed = {name: convert for name, convert in fields.items() if convert}
    return partial(_convert_object, needed) if needed else None


def _convert_object(fields: Mapping[str, Convert], value: object) -> object:
    if not isinstance(value, dict):
        return value
    return value | {name: convert(value[name]) for name, convert in fields.items() if name in value}


def _of_array(convert: Convert | None) -> Convert | None:
    return partial(_convert_array, convert) if convert else None


def _convert_array(convert: Convert, value: object) -> object:
    return list(map(convert, value)) if isinstance(value, list) else value
