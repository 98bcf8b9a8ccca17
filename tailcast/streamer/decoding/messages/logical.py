"""Logical types, which say that a number is a date or that bytes are a decimal, turned into plain JSON values.

A value that is out of range becomes text that says so. It must do no harm in a field that is not used.
"""

import base64
from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

Convert = Callable[[Any], object]

_EPOCH = datetime(1970, 1, 1)
_MILLI, _MICRO, _NANO = 10**3, 10**6, 10**9
_LONGEST_DECIMAL_BYTES = 128
_LARGEST_SCALE = 1000


def date_text(days: object) -> object:
    if type(days) is not int:
        return days
    try:
        return (_EPOCH + timedelta(days)).date().isoformat()
    except OverflowError:
        return f"{days} days after 1970"


def moment_text(per_second: int, zone: str, count: object) -> object:
    """`zone` is "Z", or empty for a clock time that names none."""
    if type(count) is not int:
        return count
    try:
        return (_EPOCH + timedelta(microseconds=count * _MICRO // per_second)).isoformat() + zone
    except OverflowError:
        return f"{count // per_second} seconds after 1970"


def decimal_number(scale: object, unscaled: object) -> object:
    """The nearest float, as if its digits had been written in JSON. A whole one may be a series' name, and stays whole.

    `unscaled` is an integer's bytes, or those in base64. Connect can also write the finished number.
    """
    try:
        data = base64.b64decode(unscaled, validate=True) if isinstance(unscaled, str) else unscaled
        if not isinstance(data, bytes):
            return unscaled
        places = int(str(scale))
    except ValueError:
        return "a malformed decimal"
    if len(data) > _LONGEST_DECIMAL_BYTES or abs(places) > _LARGEST_SCALE:
        return "a decimal that is out of range"
    digits = int.from_bytes(data, signed=True)
    return float(Decimal(f"{digits}e{-places}")) if places else digits


def _variable_decimal(parts: object) -> object:
    return decimal_number(parts.get("scale"), parts.get("value")) if isinstance(parts, dict) else parts


_DECIMALS = ("decimal", "org.apache.kafka.connect.data.Decimal")
_BY_NAME: Mapping[str, Convert] = {
    "date": date_text,
    "timestamp-millis": partial(moment_text, _MILLI, "Z"),
    "timestamp-micros": partial(moment_text, _MICRO, "Z"),
    "timestamp-nanos": partial(moment_text, _NANO, "Z"),
    "local-timestamp-millis": partial(moment_text, _MILLI, ""),
    "local-timestamp-micros": partial(moment_text, _MICRO, ""),
    "local-timestamp-nanos": partial(moment_text, _NANO, ""),
    "org.apache.kafka.connect.data.Date": date_text,
    "org.apache.kafka.connect.data.Timestamp": partial(moment_text, _MILLI, "Z"),
    "io.debezium.time.Date": date_text,
    # These are of columns without a time zone.
    "io.debezium.time.Timestamp": partial(moment_text, _MILLI, ""),
    "io.debezium.time.MicroTimestamp": partial(moment_text, _MICRO, ""),
    "io.debezium.time.NanoTimestamp": partial(moment_text, _NANO, ""),
    "io.debezium.data.VariableScaleDecimal": _variable_decimal,
}


def converter(name: object, parameters: object = None) -> Convert | None:
    """For a type as Avro, Kafka Connect or Debezium names it. None if its values are plain as they are."""
    if name in _DECIMALS:
        return partial(decimal_number, parameters.get("scale", 0) if isinstance(parameters, dict) else 0)
    return _BY_NAME.get(name) if isinstance(name, str) else None
