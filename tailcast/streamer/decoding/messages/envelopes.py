"""Finding the observations in a message: within Kafka Connect's envelope, Debezium's change, or an array."""

from typing import NamedTuple

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import Fields
from tailcast.streamer.decoding.columns import Row, alike_field, flattened, look_up, time_field
from tailcast.streamer.decoding.messages.json_schemas import with_connect_schema
from tailcast.streamer.decoding.parsing.bare_times import MOST_COUNTED

_ABSENT = object()
_WITHOUT_ROW = {"d": "deleted a row", "t": "emptied the table", "m": "sent a message"}


class Contents(NamedTuple):
    """The observations of one message."""

    items: list[object]
    is_array: bool = False
    shared: Row = {}  # noqa: RUF012
    """The fields around an array, which each of its items has too, unless it has its own."""


class Envelopes:
    """Opens the messages of one input. A dotted path from the outside, such as `payload.close`, still works."""

    def __init__(self, fields: Fields) -> None:
        self._fields = fields
        self._value = fields.values[0]
        names = [*fields.values, fields.time or "", *(fields.series or "").split(",")]
        self._named = {name.strip().partition(".")[0] for name in names if name}

    def open(self, value: object, is_typed: bool) -> Contents:
        """`is_typed` says that a schema has told the dates from the numbers. Raises ValueError."""
        around: Row = {}
        if self._is_envelope(value) and is_connect_envelope(value):
            assert isinstance(value, dict)
            is_typed = is_typed or value["schema"] is not None
            payload = with_connect_schema(value["schema"], value["payload"])
            if payload is None:
                raise ValueError("the message has no value (a tombstone); send a JSON object")
            around = self._asked_for(value | {"payload": payload})
            value = payload
        if self._is_envelope(value) and _is_change(value):
            assert isinstance(value, dict)
            around = self._asked_for(value) | around
            value = self._changed_row(value, is_typed)
        if isinstance(value, list) and self._fields.positions:  # Its legs stay one record, and apply together.
            value = {"positions": value}
        if isinstance(value, list):
            return Contents(value, True, around)
        if not isinstance(value, dict):
            raise ValueError(f"JSON, but not an object: {brief(value)}; send one JSON object for each observation")
        row = value | {key: each for key, each in around.items() if key not in value} if around else value
        if self._fields.positions or (key := self._array_in(row)) is None:
            return Contents([row])
        return Contents(row[key], True, {name: each for name, each in row.items() if name != key})

    def _is_envelope(self, value: object) -> bool:
        return isinstance(value, dict) and self._value not in value

    def _asked_for(self, envelope: Row) -> Row:
        """The envelope's other fields are dropped, or one of its own times might be taken for the row's."""
        keys = [name if name in envelope else alike_field(name, envelope) for name in sorted(self._named)]
        return {key: envelope[key] for key in keys if key is not None}

    def _changed_row(self, change: Row, is_typed: bool) -> object:
        row = change.get("after")
        if row is None and "before" in self._named:
            return {}
        if row is None:
            what = _WITHOUT_ROW.get(str(change["op"]), "sent no row")
            raise ValueError(
                f"Debezium says that the database has {what}, and what was observed stands. To correct the past, "
                "send the series' whole history with `tailcast send --restate`"
            )
        if not isinstance(row, dict):
            raise ValueError("Debezium's `after` is not a row; add its transform that extracts the new state")
        if not is_typed and not self._fields.reading.time_format:
            name = self._fields.time or time_field(flattened(row)) or ""
            time = look_up(name, row, _ABSENT)
            if type(time) is int and abs(time) < MOST_COUNTED:
                choice = self._fields.reading.option("time_format", "epoch-days", "count")
                raise ValueError(f"{name}: without a schema, Debezium's {time} may be a date or a count; set {choice}")
        return row

    def _array_in(self, row: Row) -> str | None:
        """The one field that holds an array of observations, in a message that is not one itself."""
        arrays = [key for key, value in row.items() if type(value) is list]
        if not arrays or self._has_value(row):
            return None
        holding = [key for key in arrays if any(map(self._has_value, row[key]))]
        if len(holding) > 1:
            raise ValueError(f"both {brief(holding[0])} and {brief(holding[1])} hold observations; send one array")
        return holding[0] if holding else None

    def _has_value(self, item: object) -> bool:
        return isinstance(item, dict) and (self._value in item or look_up(self._value, item, _ABSENT) is not _ABSENT)


def is_connect_envelope(value: object) -> bool:
    if not isinstance(value, dict) or value.keys() != {"schema", "payload"}:
        return False
    return value["schema"] is None or (isinstance(value["schema"], dict) and "type" in value["schema"])


def _is_change(value: object) -> bool:
    return isinstance(value, dict) and "op" in value and ("after" in value or "before" in value)
