"""Confluent's framing: a zero byte, the id of a schema in four bytes, and then the data."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

from tailcast.streamer.core.errors import TailcastError, UsageError, brief
from tailcast.streamer.decoding.formats import JsonFormat
from tailcast.streamer.decoding.messages.json_schemas import json_schema_converter

HEADER_BYTES = 5

Read = Callable[[bytes], object]
"""From the data after the header to plain JSON values. Raises ValueError, with the reason for a dead letter."""


class Schema(NamedTuple):
    """As a registry holds it."""

    kind: str
    text: str
    referenced: Mapping[str, str]
    """The text of every schema that it needs, by the name that it is given there. None comes before one it needs."""


def schema_id(data: bytes | None) -> int | None:
    """None unless the data is framed. No registry gives the id 0, and so a small binary number is not taken for one."""
    if data and data[0] == 0 and len(data) >= HEADER_BYTES:
        return int.from_bytes(data[1:HEADER_BYTES]) or None
    return None


def schema_reader(number: int, schema: Schema) -> Read:
    """A schema that is not valid gives a reader that rejects everything, as it will in every replay."""
    try:
        read = _reader(schema)
    except (TailcastError, MemoryError):
        raise
    except Exception as error:  # The parsers raise many kinds.
        return refusing(f"its schema, {number}, cannot be used: {brief(str(error), 300)}")
    return partial(_read, read, number)


def refusing(reason: str) -> Read:
    def refuse(_: bytes) -> object:
        raise ValueError(reason)

    return refuse


def _read(read: Read, number: int, data: bytes) -> object:
    try:
        return read(data)
    except Exception as error:
        cause = str(error) or "it ends too soon"
        raise ValueError(f"it does not fit its schema, {number}: {brief(cause, 200)}") from None


def _reader(schema: Schema) -> Read:
    if schema.kind == "AVRO":
        from tailcast.streamer.decoding.messages.avro import avro_reader

        return avro_reader(schema.text, schema.referenced)
    if schema.kind == "PROTOBUF":
        try:
            from tailcast.streamer.decoding.messages.protobuf import protobuf_reader
        except ImportError:
            raise UsageError("the input has Protobuf messages; install tailcast with its extra `protobuf`") from None
        return protobuf_reader(schema.text, schema.referenced)
    if schema.kind == "JSON":
        parse = JsonFormat().parse
        referenced = {name: parse(text.encode()) for name, text in schema.referenced.items()}
        convert = json_schema_converter(parse(schema.text.encode()), referenced)
        return (lambda data: convert(parse(data))) if convert else parse
    raise ValueError(f"it is {schema.kind}, and not Avro, Protobuf or JSON Schema")
