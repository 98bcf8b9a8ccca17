"""Protobuf. After the schema's id comes a list of indexes, which picks one of the file's message types."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache
from operator import attrgetter
from typing import Any

from google.protobuf import json_format, message_factory

from tailcast.streamer.decoding.messages.logical import Convert, decimal_number, moment_text
from tailcast.streamer.decoding.messages.proto_files import load_file

_NANO = 10**9
_LONGEST_VARINT = 5
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: Mapping[str, Convert] = {
    "google.protobuf.Timestamp": lambda time: moment_text(_NANO, "Z", time.seconds * _NANO + time.nanos),
    "google.type.Date": lambda date: f"{date.year:04}-{date.month:02}-{date.day:02}",
    "google.type.Decimal": lambda number: _from_digits(number.value),
    "google.type.Money": lambda money: float(Decimal(f"{money.units * _NANO + money.nanos}e-9")),
    "confluent.type.Decimal": lambda number: decimal_number(number.scale, number.value),
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED},
    **{f"google.protobuf.{kind}": json_format.MessageToDict for kind in ("Struct", "Value", "ListValue")},
}


def protobuf_reader(text: str, referenced: Mapping[str, str]) -> Callable[[bytes], object]:
    file, pool = load_file(text, referenced)

    @cache
    def message_class(indexes: tuple[int, ...]) -> Any:
        names = [file.package] if file.package else []
        types = file.message_type
        for index in indexes:
            if not 0 <= index < len(types):
                raise ValueError("it names a message type that the schema lacks")
            names.append(types[index].name)
            types = types[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(names)))

    def read(data: bytes) -> object:
        indexes, start = _indexes(data)
        return _plain(message_class(indexes).FromString(data[start:]))

    return read


def _indexes(data: bytes) -> tuple[tuple[int, ...], int]:
    """They follow their count. A count of zero is short for the first type."""
    count, at = _zigzag(data, 0)
    indexes = []
    for _ in range(count):
        index, at = _zigzag(data, at)
        indexes.append(index)
    return tuple(indexes) or (0,), at


def _zigzag(data: bytes, start: int) -> tuple[int, int]:
    number = 0
    for place, byte in enumerate(data[start : start + _LONGEST_VARINT]):
        number |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), start + place + 1
    raise ValueError("it does not say which message type it is")


def _plain(message: Any) -> object:
    if convert := _WELL_KNOWN.get(message.DESCRIPTOR.full_name):
        return convert(message)
    return {field.name: _field(message, field) for field in message.DESCRIPTOR.fields}


def _field(message: Any, field: Any) -> object:
    """One that was left out is null if the schema lets that be told from zero, and otherwise zero."""
    if field.has_presence and not message.HasField(field.name):
        return None
    value = getattr(message, field.name)
    if not field.is_repeated:
        return _single(value, field)
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = field.message_type.fields_by_name["value"]
        return {str(key): _single(value[key], entry) for key in sorted(value)}
    return [_single(each, field) for each in value]


def _single(value: Any, field: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type and (named := field.enum_type.values_by_number.get(value)):
        return named.name
    return value


def _from_digits(text: str) -> object:
    try:
        return float(text or 0)
    except ValueError:
        return text
