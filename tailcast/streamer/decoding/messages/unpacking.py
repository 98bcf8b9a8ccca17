"""From a partition's messages to observations."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter

import msgspec

from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import KEY, Fields
from tailcast.streamer.core.limits import LONGEST_RECORD, TOO_LONG
from tailcast.streamer.core.observations import Observations, Records, Rejection
from tailcast.streamer.decoding.columns import Row
from tailcast.streamer.decoding.decoder import observe
from tailcast.streamer.decoding.formats import JsonFormat, JsonRows
from tailcast.streamer.decoding.messages.envelopes import Contents, Envelopes, is_connect_envelope
from tailcast.streamer.decoding.messages.json_schemas import with_connect_schema
from tailcast.streamer.decoding.messages.schemas import HEADER_BYTES, Read, schema_id
from tailcast.streamer.decoding.series_names import as_names
from tailcast.streamer.decoding.spelling import Spelling

Readers = Callable[[int, int], Read]
"""Gives the reader for a schema's id, in the record at an offset."""

_JSON = JsonFormat()


def decode_messages(
    records: Records, fields: Fields, readers: Readers
) -> tuple[Records, Observations, list[Rejection]]:
    """The records are returned too, since each item of an array becomes a record of its own."""
    objects = _JSON.objects(records.data)
    if objects is not None and _all_have(objects, fields.values[0]):
        rows = JsonRows(objects, {})
    else:
        records, rows = _unpacked(records, objects, Envelopes(fields), readers)
    named = records
    key_faults: dict[int, str] = {}
    if fields.series == KEY:
        keys, key_faults = _key_names(records, readers)
        named = replace(records, keys=keys)
    observations, rejections = observe(rows, named, fields, Spelling.of_messages(fields))
    for place, rejection in enumerate(rejections if key_faults else ()):
        if rejection.cause == "bad-series" and rejection.record in key_faults:
            rejections[place] = rejection._replace(reason=f"the key: {key_faults[rejection.record]}")
    return records, observations, rejections


def _all_have(objects: Sequence[Row], field: str) -> bool:
    try:
        list(map(itemgetter(field), objects))
    except KeyError:
        return False
    return True


def _unpacked(
    records: Records, objects: Sequence[Row] | None, envelopes: Envelopes, readers: Readers
) -> tuple[Records, JsonRows]:
    """`objects` are the messages, if they have been parsed already."""
    rows: list[Row] = []
    faults = {}
    messages = []
    originals = []
    indexes = {}
    for message, data in enumerate(records.data):
        fault = None
        try:
            number = schema_id(data)
            value = objects[message] if objects else _parsed(data, number, int(records.numbers[message]), readers)
            contents = envelopes.open(value, is_typed=number is not None)
        except ValueError as error:
            fault = str(error)
            contents = Contents([{}])
        for index, item in enumerate(contents.items):
            if not isinstance(item, dict):
                fault = f"an item of the array is not an object: {brief(item)}; send one object for each observation"
            row = {} if not isinstance(item, dict) else _with_shared(item, contents.shared)
            if fault:
                faults[len(rows)], fault = fault, None
            if contents.is_array:
                indexes[len(rows)] = index
            # A dead letter holds only its own item, which can be sent again without the others.
            originals.append(msgspec.json.encode(row or item) if contents.is_array else data)
            messages.append(message)
            rows.append(row)
    if indexes or len(messages) != len(records.data):
        assert records.timestamps is not None and records.keys is not None
        records = Records(
            source=records.source,
            data=originals,
            numbers=[int(records.numbers[message]) for message in messages],
            timestamps=[records.timestamps[message] for message in messages],
            keys=[records.keys[message] for message in messages],
            indexes=indexes,
        )
    return records, JsonRows(rows, faults)


def _with_shared(item: Row, shared: Row) -> Row:
    """The item's own fields come first, where a time is searched for."""
    return item | {key: value for key, value in shared.items() if key not in item} if shared else item


def _parsed(data: bytes | None, number: int | None, offset: int, readers: Readers) -> object:
    if data is None or number is None:
        return _JSON.parse(data)
    if len(data) > LONGEST_RECORD:
        raise ValueError(TOO_LONG)
    return readers(number, offset)(data[HEADER_BYTES:])


def _key_names(records: Records, readers: Readers) -> tuple[list[bytes | None], dict[int, str]]:
    """Each key as the name that it gives its series, and the reasons for those that give none."""
    assert records.keys is not None
    names = list(records.keys)
    faults = {}
    for row, key in enumerate(records.keys):
        if key and key[0] in b'\0"{':
            try:
                names[row] = _key_name(key, int(records.numbers[row]), readers)
            except ValueError as error:
                names[row] = None
                faults[row] = str(error)
    return names, faults


def _key_name(key: bytes, offset: int, readers: Readers) -> bytes:
    """A key of several fields is their values, separated by colons."""
    if (number := schema_id(key)) is not None:
        value = _parsed(key, number, offset, readers)
    else:
        value = key
        with suppress(ValueError):
            value = _JSON.parse(key)
        if value is key:
            return key
    if isinstance(value, dict) and is_connect_envelope(value):
        value = with_connect_schema(value["schema"], value["payload"])
    parts = as_names(list(value.values()) if isinstance(value, dict) else [value])
    if not parts or not all(parts):
        raise ValueError(f"{brief(value)} is not a series' name, which is text, a whole number, or fields of those")
    return ":".join(parts).encode()
