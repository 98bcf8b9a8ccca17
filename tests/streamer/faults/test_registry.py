"""Messages that Confluent's own serializers have framed, with their schemas in a real registry."""

import base64
import json
import shutil
import ssl
from contextlib import closing
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import httpx
import pytest
import trustme
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import message_factory

from deploy.broker.local_broker import missing_tool
from tailcast.streamer.decoding.messages.proto_files import load_file
from tests.harness.command import backtest_numbers, record_numbers
from tests.harness.registry import Apicurio, Gate
from tests.harness.sabotage import slow
from tests.harness.topics import observation
from tests.harness.unbroken import LINES, published, unbroken_run

ROWS = [line.strip().split(",") for line in LINES]
DATE = {"type": "int", "logicalType": "date"}
DECIMAL = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
PROTO = """
syntax = "proto3";
package market;
import "google/protobuf/timestamp.proto";
message Heartbeat { int64 count = 1; }
message Batch {
  message Price { google.protobuf.Timestamp date = 1; string symbol = 2; double close = 3; }
  repeated Price prices = 1;
}
"""


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    if problem := missing_tool():
        pytest.skip(problem)
    running = Apicurio(tmp_path_factory.mktemp("registry"))
    yield running
    running.stop()


@pytest.fixture
def gate(registry):
    with closing(Gate(registry)) as made:
        yield made


class Framing:
    def __init__(self, url, topic):
        self.client = SchemaRegistryClient({"url": url})
        self._topic = topic

    def of(self, serializer, values, part=MessageField.VALUE):
        return [serializer(value, SerializationContext(self._topic, part)) for value in values]

    def avro(self, schema, values, part=MessageField.VALUE, references=()):
        return self.of(AvroSerializer(self.client, Schema(json.dumps(schema), "AVRO", [*references])), values, part)

    def prices(self, rows):
        values = [{"date": date.fromisoformat(d), "symbol": s, "close": Decimal(c)} for d, s, c in rows]
        return self.avro(record("Price", date=DATE, symbol="string", close=DECIMAL), values)


@pytest.fixture
def frame(registry, topics):
    return Framing(registry.url, topics.input)


def test_every_format_in_one_topic_gives_what_plain_json_does(
    python_first, tailcast, registry, topics, frame, run, unbroken
):
    # The schema evolves: the price is renamed and becomes a double, the date a timestamp, and a field is added.
    evolved = record("Price", venue=["null", "string"], symbol="string")
    evolved["fields"] += [
        {"name": "date", "type": {"type": "long", "logicalType": "timestamp-micros"}},
        {"name": "price", "type": ["null", "double"], "aliases": ["close"]},
    ]
    moments = [(datetime.fromisoformat(d).replace(tzinfo=UTC), s, float(c)) for d, s, c in ROWS]
    later = [{"venue": None, "date": d, "symbol": s, "price": c} for d, s, c in moments[150:300]]

    _, pool = load_file(PROTO, {})
    batch, price = (
        message_factory.GetMessageClass(pool.FindMessageTypeByName(f"market.Batch{n}")) for n in ("", ".Price")
    )
    protos = [price(date=d, symbol=s, close=c) for d, s, c in moments[300:600]]
    # This registry takes a Protobuf schema only as text, which is how a Java producer sends it.
    as_text = SchemaRegistryClient({"url": registry.url})
    register = as_text.register_schema_full_response
    text = Schema(PROTO, "PROTOBUF")
    as_text.register_schema_full_response = lambda subject, *_, **__: register(f"{subject}-proto", text)

    titled = {"title": "Price", "type": "object", "properties": {"close": {"type": "number"}}}
    apart = {"subject.name.strategy": lambda *_: f"{topics.input}-json"}
    topics.produce(
        [
            *frame.prices(ROWS[:150]),
            *frame.avro(evolved, later),
            *frame.of(ProtobufSerializer(price, as_text), protos[:150]),
            *frame.of(ProtobufSerializer(batch, as_text), [batch(prices=protos[150:])]),
            *frame.of(
                JSONSerializer(json.dumps(titled), frame.client, conf=apart),
                map(json.loads, map(observation, LINES[600:750])),
            ),
            *map(observation, LINES[750:]),
        ]
    )
    topics.config(".", kafka=f'schema_registry = "{registry.url}"')
    assert f"the schema registry at {registry.url} answers" in tailcast("check", "tailcast.toml").out
    run()
    assert published(topics) == unbroken
    assert topics.records(f"{topics.output}.rejected") == []
    tailcast("backtest", "tailcast.toml", "--out", "results", "--no-report")
    assert backtest_numbers("results") == record_numbers(topics.records(topics.output))


def test_a_framed_key_names_the_series_and_a_schema_may_refer_to_another(registry, topics, frame, run, unbroken):
    quote = record("Quote", close="double")
    frame.client.register_schema(f"{topics.input}-quote", Schema(json.dumps(quote), "AVRO"))
    reference = SchemaReference("Quote", f"{topics.input}-quote", 1)
    rows = [{"date": date.fromisoformat(d), "quote": {"close": float(c)}} for d, _, c in ROWS]
    values = frame.avro(record("Row", date=DATE, quote="Quote"), rows, references=[reference])
    keys = frame.avro(record("Key", symbol="string"), [{"symbol": s} for _, s, _ in ROWS], MessageField.KEY)
    topics.create(topics.input, partitions=3)
    with topics.producer() as producer:
        for value, key in zip(values, keys, strict=True):
            producer.send(topics.input, value, key)
    config = topics.config(".", kafka=f'schema_registry = "{registry.url}"')
    config.write_text(config.read_text().replace('"symbol"', '"$key"').replace('"close"', '"quote.close"'))
    run()
    found = record_numbers(topics.records(topics.output))
    assert found == record_numbers(json.loads(line) for lines in unbroken.values() for line in lines)


@pytest.mark.parametrize("answer", ["hang up", *slow((503, b""), (404, b"<html>"), (200, b"<html>"))], ids=str)
def test_the_pipeline_waits_for_the_registry(confluent_first, gate, topics, frame, start, unbroken, answer):
    topics.send_lines(LINES[:300])
    topics.config(".", top='http = "127.0.0.1:0"', kafka=f'schema_registry = "{gate.url}"')
    gate.answer = answer
    running = start()
    running.wait_until(lambda: topics.committed_offsets() == {0: 300}, "the plain records")
    topics.produce(frame.prices(ROWS[300:]))
    running.wait_for_event("the schema registry at")
    running.wait_until(lambda: running.get("/readyz")[0] == 503, "it to say that it waits")
    assert topics.committed_offsets() == {0: 300}
    gate.answer = None
    running.wait_until(lambda: topics.committed_offsets() == {0: len(LINES)}, "the rest")
    assert running.get("/readyz")[0] == 200
    assert len(running.events("recovering")) == 1
    assert running.terminate() == 0
    assert published(topics) == unbroken
    assert topics.records(f"{topics.output}.rejected") == []


def test_a_replay_agrees_although_the_registry_has_changed(gate, topics, frame, start):
    """Each run is a process of its own, which has fetched no schema yet."""
    topics.config(".", kafka=f'schema_registry = "{gate.url}"\nmirror = false')
    unknown = 404, b'{"error_code": 40403}'
    topics.send_lines(LINES[:300])
    topics.produce(framed := frame.prices(ROWS[300:306]))
    gate.answer = unknown
    assert start(".", "--until-idle").process.wait(90) == 0
    letters = topics.records(f"{topics.output}.rejected")
    assert [base64.b64decode(letter["original_base64"]) for letter in letters] == framed
    assert "the schema registry does not have it" in letters[0]["reason"]

    gate.answer = None
    topics.produce(frame.prices(ROWS[306:600]))
    shutil.rmtree("state")
    assert start(".", "--until-idle").process.wait(90) == 0

    gate.answer = unknown
    topics.send_lines(LINES[600:])
    shutil.rmtree("state")
    running = start(".", "--until-idle")
    running.wait_for_event("no longer has schema")
    gate.answer = None
    assert running.process.wait(90) == 0
    assert published(topics) == unbroken_run(LINES[:300] + LINES[306:])
    assert topics.records(f"{topics.output}.rejected") == letters


def test_damaged_frames_are_dead_letters_and_without_a_registry_the_key_is_named(
    tailcast, registry, topics, frame, run
):
    (sound,) = frame.prices(ROWS[:1])
    topics.produce([sound[:-2], sound + b"more", b"\0\x7f\xff\xff\xffjunk", sound])
    topics.config(".")
    assert "set kafka.schema_registry" in tailcast("check", "tailcast.toml", expect=2).err
    topics.config(".", kafka=f'schema_registry = "{registry.url}"')
    run()
    reasons = [letter["reason"] for letter in topics.records(f"{topics.output}.rejected")]
    wanted = ["does not fit its schema", "4 bytes are left over", "does not have it"]
    assert [words in reason for words, reason in zip(wanted, reasons, strict=True)] == [True] * 3


def test_a_registry_with_tls_and_a_login(tailcast, registry, topics, frame):
    authority = trustme.CA()
    authority.cert_pem.write_to_path("ca.pem")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    topics.produce(frame.prices(ROWS[:6]))
    login = httpx.BasicAuth("risk", "s3cret-word")._auth_header
    with closing(Gate(registry, login, tls)) as gate:

        def check(password, keys, expect):
            Path("password").write_text(password)
            table = f'url = "{gate.url}", username = "risk", password_file = "password"{keys}'
            topics.config(".", kafka=f"schema_registry = {{ {table} }}")
            outcome = tailcast("check", "tailcast.toml", expect=expect)
            assert password not in outcome.out + outcome.err
            return outcome.out

        assert "its certificate is not trusted" in check("s3cret-word", "", 1)
        assert "refused this client (401)" in check("wrong-word", ', tls = { ca = "ca.pem" }', 1)
        assert "can be read" in check("s3cret-word", ', tls = { ca = "ca.pem" }', 0)
