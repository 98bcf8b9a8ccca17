"""Topics and brokers as companies have them: compressed, wrapped, throttled, and with many partitions."""

import json
import subprocess
import time
from datetime import date
from functools import partial
from pathlib import Path

import psutil
import pytest
from kafka import errors

from deploy.broker.local_broker import fetch_jars
from tailcast.streamer.core.errors import FencedError, UnavailableError
from tailcast.streamer.daemon import pipeline_thread
from tailcast.streamer.transport.kafka.calls import Calls
from tailcast.streamer.web import app_state
from tests.harness import slowdowns
from tests.harness.command import pipeline
from tests.harness.series import HEADER
from tests.harness.topics import observation
from tests.harness.unbroken import LINES, published


def test_every_codec_is_read(each_driver, topics, run, unbroken):
    for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
        with topics.producer(compression_type=codec, linger_ms=50) as producer:
            for line in LINES[225 * number : 225 * (number + 1)]:
                producer.send(topics.input, observation(line), b"A")
    topics.config(".", kafka='client = { "compression.type" = "zstd", client.id = "desk" }')
    run()
    assert published(topics) == unbroken


def test_connects_envelope_debeziums_rows_and_arrays(topics, run, unbroken):
    def days(row):
        return row | {"date": (date.fromisoformat(row["date"]) - date(1970, 1, 1)).days}

    def struct(name, **more):
        return {"type": "struct", "fields": [{"type": "int32", "name": name, "field": "date"}], **more}

    rows = [json.loads(observation(line)) for line in LINES]
    connect = struct("org.apache.kafka.connect.data.Date")
    debezium = {"type": "struct", "fields": [struct("io.debezium.time.Date", field="after")]}
    messages = [{"schema": connect, "payload": days(row)} for row in rows[:200]]
    messages += [{"schema": debezium, "payload": {"op": "c", "after": days(row)}} for row in rows[200:400]]
    messages += [[*rows[400:500], rows[0], *rows[500:600]], {"data": rows[600:]}]
    topics.produce(json.dumps(message).encode() for message in messages)
    topics.config(".")
    run()
    assert published(topics) == unbroken
    (letter,) = topics.records(f"{topics.output}.rejected")
    assert (letter["cause"], letter["position"]["offset"], letter["position"]["index"]) == ("late", 400, 100)


@pytest.mark.parametrize("start", ["latest", "1990-04-11"])
@pytest.mark.parametrize("place", ["topic", "file"])
def test_input_before_the_start_trains_silently(topics, run, unbroken, place, start):
    def feed(lines):
        if place == "topic":
            return topics.send_lines(lines)
        with Path("prices.csv").open("a") as file:
            file.writelines(lines)

    Path("prices.csv").write_text(HEADER)
    topics.create(topics.input, partitions=2)
    source = f'topic = "{topics.input}"' if place == "topic" else 'file = "prices.csv"'
    topics.config(".", source=f'{source}, start = "{start}"')
    feed(LINES[: 600 if start == "latest" else 300])
    run()
    assert published(topics) == {}
    feed(LINES[600 if start == "latest" else 300 :])
    run()
    assert published(topics) == {key: records[-50:] for key, records in unbroken.items()}


@pytest.mark.parametrize(
    "setting", ["acks = 1", '"isolation.level" = "read_uncommitted"', "enable_auto_commit = true", "colour = 1"]
)
def test_a_client_setting_is_refused_by_name(tailcast, topics, setting):
    topics.config(".", kafka=f"client = {{ {setting} }}")
    name = setting.split()[0].strip('"').replace("_", ".")
    assert f"`{name}`" in tailcast("check", "tailcast.toml", expect=2).err


def test_one_pipelines_refusal_does_not_stop_another(topics, start, unbroken):
    topics.create(topics.input, **{"cleanup.policy": "compact"})
    config = topics.config(".", top='http = "127.0.0.1:0"')
    config.write_text(config.read_text() + pipeline("other"))
    Path("prices.csv").write_text(HEADER)
    running = start()
    assert running.wait_for_event("the others go on")["pipeline"] == "risk"
    with Path("prices.csv").open("a") as file:
        file.writelines(LINES)
    expected = sum(map(len, unbroken.values()))
    running.wait_until(
        lambda: Path("out.jsonl").exists() and Path("out.jsonl").read_text().count("\n") == expected, "its output"
    )
    assert running.get("/readyz")[0] == 503
    assert running.terminate() == 2


def test_many_partitions_share_their_connections_and_their_side_topic(confluent_first, topics, start):
    side = f"side-{topics.group}"
    topics.create(topics.input, partitions=64)
    topics.create(side)
    with topics.producer() as producer:
        producer.send(side, b'{"date": "2000-01-01", "x": 1}')
    models = '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n'
    topics.config(".", extra=f'[[pipeline.side]]\ntopic = "{side}"\nfields = ["x"]', models=models)
    topics.send_lines(LINES[:120])
    running = start()
    running.wait_until(lambda: len(topics.records(topics.output)) == 6 * 8 if running.partitions else False, "output")
    process = psutil.Process(running.process.pid)
    assert process.num_fds() < 150
    assert process.num_threads() < 64
    assert running.terminate() == 0


@pytest.mark.slow
def test_a_quota_is_waited_out(each_driver, broker, topics, start, unbroken):
    def set_quota(*change):
        classes = ["-cp", f"{fetch_jars()}/*", "kafka.admin.ConfigCommand", "--bootstrap-server", broker.address]
        entity = ["--entity-type", "clients", "--entity-name", topics.group]
        subprocess.run(["java", "-XX:TieredStopAtLevel=1", *classes, "--alter", *entity, *change], check=True)

    topics.create(topics.input, partitions=4)
    topics.send_lines(LINES)
    topics.config(".", kafka=f'client = {{ "client.id" = "{topics.group}" }}')
    set_quota("--add-config", "request_percentage=1")
    running = start()
    running.wait_until(lambda: sum(topics.committed_offsets().values()) == len(LINES), "the end")
    assert running.terminate() == 0
    assert len(running.events("recovering")) == 4
    assert published(topics) == unbroken


def _hold_a_batch(until):
    pipeline_thread.BUSY_SECONDS = 0.2
    app_state.STUCK_SECONDS = 1
    slowdowns.hold("batch", until)


def test_a_long_batch_lags_and_is_not_ready_but_is_alive(tmp_path, topics, start):
    topics.send_lines(LINES[:40])
    topics.config(".", top='http = "127.0.0.1:0"')
    running = start(tamper=partial(_hold_a_batch, tmp_path / "go"))
    running.wait_until(lambda: "busy" in running.get("/readyz")[1], "it to say that it is busy")
    time.sleep(1.5)
    assert (running.get("/readyz")[0], running.get("/healthz")[0]) == (503, 200)
    assert 'tailcast_lag_messages{pipeline="risk"} 40.0' in running.get("/metrics")[1]
    (tmp_path / "go").touch()
    running.wait_until(lambda: running.get("/readyz")[0] == 200, "readiness")


@pytest.mark.parametrize(
    ("error", "is_takeover"), [(errors.ProducerFencedError, True), (errors.FencedLeaderEpochError, False)]
)
def test_a_new_leader_is_not_a_takeover(error, is_takeover):
    with pytest.raises(UnavailableError) as raised, Calls("here", errors.KafkaError).translating():
        raise error
    assert isinstance(raised.value, FencedError) == is_takeover
