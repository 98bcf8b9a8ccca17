"""Envelopes, arrays and logical types. Each form must give the observations that the plain JSON would."""

import base64
import io
import json
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.schema_registry.common.protobuf import _schema_to_str, decimal_to_protobuf
from google.protobuf import message_factory
from hypothesis import given
from hypothesis import strategies as st

from tailcast.streamer.core.fields import Fields, ReadOptions
from tailcast.streamer.core.observations import Records
from tailcast.streamer.core.times import format_times
from tailcast.streamer.decoding.messages.proto_files import load_file
from tailcast.streamer.decoding.messages.schemas import Schema, schema_reader
from tailcast.streamer.decoding.messages.unpacking import decode_messages
from tailcast.streamer.outputs.dead_letters import dead_letter_messages
from tailcast.streamer.transport.kafka.schema_verdicts import SchemaVerdicts

DAYS, DAY = 10996, "2000-02-09T00:00:00Z"
ROW = {"date": "2000-02-09", "symbol": "A", "close": 101.25}
EXPECTED = [("A", DAY, 101.25)]
HEADER = b"\0\0\0\0\1"
CONNECT = "org.apache.kafka.connect.data."
CENTS = base64.b64encode((10125).to_bytes(2)).decode()


def read(*messages, schema=None, keys=None, time="date", series="symbol", value="close", **reading):
    """The observations, and the dead letters."""
    data = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in messages]
    records = Records({"topic": "t"}, data, range(len(data)), [0] * len(data), keys or [None] * len(data))
    reader = schema and schema_reader(1, schema)
    fields = Fields([value], time, series, "only", ReadOptions(**reading))
    records, found, rejections = decode_messages(records, fields, lambda *_: reader)
    letters = [json.loads(message.value) for message in dead_letter_messages("risk", records, rejections)]
    return list(zip(found.series, format_times(found.time), found.values[:, 0].tolist(), strict=True)), letters


def struct(date=CONNECT + "Date", **more):
    decimal = {"type": "bytes", "name": CONNECT + "Decimal", "parameters": {"scale": "2"}, "field": "close"}
    fields = [{"type": "int32", "name": date, "field": "date"}, {"type": "string", "field": "symbol"}, decimal]
    return {"type": "struct", "fields": fields, **more}


def change(after, op="c", before=None):
    return {
        "before": before,
        "after": after,
        "source": {"ts_ms": 1_700_000_000_000},
        "op": op,
        "ts_ms": 1_700_000_000_001,
    }


TYPED = {"date": DAYS, "symbol": "A", "close": CENTS}
DEBEZIUM = {"type": "struct", "fields": [struct("io.debezium.time.Date", field=key) for key in ("before", "after")]}


@pytest.mark.parametrize("time", ["date", None])
@pytest.mark.parametrize(
    "message",
    [
        {"schema": struct(), "payload": TYPED},
        {"schema": None, "payload": ROW},
        {"schema": {"type": "array", "items": struct()}, "payload": [TYPED]},
        {"schema": DEBEZIUM, "payload": change(TYPED, "u", TYPED | {"date": 1})},
        change(ROW),
        [ROW],
        {"type": "trade", "symbol": "A", "data": [{"date": "2000-02-09", "close": 101.25}], "flags": [1]},
        ROW | {"schema": 1, "payload": 2, "op": "d", "after": None, "fills": [{"close": 5}]},
    ],
)
def test_an_observation_is_found_without_a_path(message, time):
    assert read(message, time=time) == (EXPECTED, [])


@pytest.mark.parametrize(
    ("message", "path"),
    [
        ({"schema": struct(), "payload": TYPED}, "payload."),
        ({"schema": DEBEZIUM, "payload": change(TYPED)}, "payload.after."),
        (change(ROW), "after."),
        ({"bars": [ROW, ROW | {"close": 5}]}, "bars.0."),
    ],
)
def test_a_path_from_the_outside_still_works(message, path):
    assert read(message, time=path + "date", series=path + "symbol", value=path + "close") == (EXPECTED, [])


@pytest.mark.parametrize(
    ("name", "number", "expected"),
    [
        (CONNECT + "Timestamp", 1500, "1970-01-01T00:00:01.500000Z"),
        ("io.debezium.time.Timestamp", DAYS * 86_400_000, "2000-02-09T05:00:00Z"),
        ("io.debezium.time.MicroTimestamp", DAYS * 86_400_000_000 + 7, "2000-02-09T05:00:00.000007Z"),
        ("io.debezium.time.NanoTimestamp", DAYS * 86_400 * 10**9 + 7999, "2000-02-09T05:00:00.000007Z"),
        (CONNECT + "Date", -1, "1969-12-31T00:00:00Z"),
    ],
)
def test_only_a_time_without_a_zone_is_local(name, number, expected):
    message = {"schema": struct(name), "payload": TYPED | {"date": number}}
    assert read(message, timezone="America/New_York")[0] == [("A", expected, 101.25)]


def test_debeziums_deletions_and_untyped_dates_are_not_taken_for_observations():
    found, letters = read(change(None, "d", ROW), change(ROW | {"date": DAYS}))
    assert found == []
    assert "has deleted a row" in letters[0]["reason"]
    assert 'set time_format = "epoch-days"' in letters[1]["reason"]
    assert read(change(ROW | {"date": DAYS}), time_format="epoch-days") == (EXPECTED, [])


def test_a_bad_item_of_an_array_is_a_dead_letter_of_its_own():
    bad = ROW | {"close": "high"}
    found, letters = read([], [bad, ROW, 7], ROW, {"a": [ROW], "b": [ROW]})
    assert found == EXPECTED * 2
    assert [letter["position"] for letter in letters] == [
        {"topic": "t", "offset": 1, "index": 0},
        {"topic": "t", "offset": 1, "index": 2},
        {"topic": "t", "offset": 3},
    ]
    assert [json.loads(letter["original"]) for letter in letters[:2]] == [bad, 7]


@pytest.mark.parametrize(
    ("key", "name"),
    [
        (b"A", "A"),
        (b"007", "007"),
        (b"{A", "{A"),
        (b'"A"', "A"),
        (b'{"id": 12}', "12"),
        (b'{"venue": "X", "symbol": "A"}', "X:A"),
        (b'{"schema": {"type": "string"}, "payload": "A"}', "A"),
        (b'{"symbol": null}', None),
    ],
)
def test_a_key_gives_its_value_as_the_name(key, name):
    found, letters = read(ROW, keys=[key], series="$key")
    assert [series for series, *_ in found] == [name] * bool(name)
    assert [letter["reason"][:8] for letter in letters] == ["the key:"] * (not name)


def avro(fields, value):
    schema = {"type": "record", "name": "Row", "fields": fields}
    fastavro.schemaless_writer(stream := io.BytesIO(), schema, value)
    return HEADER + stream.getvalue(), Schema("AVRO", json.dumps(schema), {})


@pytest.mark.parametrize(
    "date",
    [
        {"type": ["null", {"type": "int", "connect.name": "io.debezium.time.Date"}]},
        {"type": "int", "logicalType": "date"},
    ],
)
def test_avro_has_debeziums_types_and_an_unused_time_may_be_out_of_range(date):
    parts = [{"name": "scale", "type": "int"}, {"name": "value", "type": "bytes"}]
    decimal = {"type": "record", "name": "D", "fields": parts, "connect.name": "io.debezium.data.VariableScaleDecimal"}
    fields = [
        {"name": "date", **date},
        {"name": "symbol", "type": {"type": "enum", "name": "Symbol", "symbols": ["B", "A"]}},
        {"name": "close", "type": decimal},
        {"name": "until", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    ]
    close = {"scale": 2, "value": (10125).to_bytes(2)}
    message, schema = avro(fields, {"date": DAYS, "symbol": "A", "close": close, "until": 2**63 - 1})
    assert read(message, schema=schema) == (EXPECTED, [])


@given(st.decimals(-(10**12), 10**12, places=8))
def test_a_decimal_is_the_float_that_its_digits_give(number):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 24, "scale": 8}
    message, schema = avro([{"name": "close", "type": decimal}], {"close": number})
    assert read(message, schema=schema, series=None, time="$timestamp")[0][0][2] == float(str(number))


def test_a_json_schema_from_connect_has_logical_types():
    date = {"oneOf": [{"type": "null"}, {"type": "integer", "title": CONNECT + "Date"}]}
    row = {"properties": {"date": date, "close": {"type": "number", "title": "date"}}}
    schema = Schema(
        "JSON",
        json.dumps({"$ref": "row.json#/definitions/row"}),
        {"row.json": json.dumps({"definitions": {"row": row}})},
    )
    message = HEADER + json.dumps(ROW | {"date": DAYS, "close": 101}).encode()
    assert read(message, schema=schema)[0] == [("A", DAY, 101.0)]


PROTO = """
syntax = "proto3";
import "confluent/meta.proto";
import "confluent/type/decimal.proto";
import "google/type/date.proto";
import "symbols.proto";
// import "nothing.proto";
message Row {
  google.type.Date date = 1;
  Symbol symbol = 2;
  confluent.type.Decimal close = 3 [(confluent.field_meta) = { params: [{key: "scale", value: "2"}] }];
  double change = 4;
  optional double bid = 5;
  map<string, double> more = 6;
}
"""


def test_protobuf_as_text_or_compiled():
    referenced = {"symbols.proto": 'syntax = "proto3"; enum Symbol { A = 0; B = 1; }'}
    _, pool = load_file(PROTO, referenced)
    described = pool.FindMessageTypeByName("Row")
    row = message_factory.GetMessageClass(described)(date={"year": 2000, "month": 2, "day": 9}, more={"ask": 3})
    row.close.ParseFromString(decimal_to_protobuf(Decimal("101.25"), 2).SerializeToString())
    message = HEADER + b"\0" + row.SerializeToString()
    assert read(message, schema=Schema("PROTOBUF", PROTO, referenced)) == (EXPECTED, [])

    reader = schema_reader(1, Schema("PROTOBUF", _schema_to_str(described.file), referenced))
    assert reader(message[5:]) == ROW | {"change": 0.0, "bid": None, "more": {"ask": 3.0}}
    with pytest.raises(ValueError, match="a message type that the schema lacks"):
        reader(b"\2\4" + message[6:])


@pytest.mark.parametrize("kind", ["AVRO", "PROTOBUF", "JSON", "XML"])
def test_a_schema_that_is_not_valid_makes_dead_letters(kind):
    _, (letter,) = read(HEADER + b"\0", schema=Schema(kind, "message {", {}))
    assert "its schema, 1, cannot be used" in letter["reason"]


JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["A", "d", CENTS, CONNECT + "Date", CONNECT + "Decimal"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from([*ROW, "type", "name", "fields", "field", "items", "parameters", "op", "after"]), inner
        )
    ),
    max_leaves=12,
)


@given(JSON, JSON)
def test_no_envelope_raises(schema, payload):
    typed = schema | {"type": "struct"} if isinstance(schema, dict) else schema
    found, _ = read({"schema": typed, "payload": payload}, payload, ROW, time=None)
    assert found[-1] == EXPECTED[0]


def test_the_verdicts_on_unknown_schemas_fit_an_offsets_metadata():
    junk = [b"\0" + (2**31 + number).to_bytes(4) for number in range(1000)]
    verdicts = SchemaVerdicts()
    verdicts.judge(Records({}, junk, range(10**12, 10**12 + 1000)), False, None, is_replay=False)
    stored = json.dumps(verdicts.attach({}))
    assert len(stored) < 1000
    SchemaVerdicts.of(json.loads(stored)).judge(Records({}, junk, range(10**12, 10**12 + 1000)), False, None, True)
