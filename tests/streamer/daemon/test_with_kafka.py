import json
from pathlib import Path

import pytest
from kafka import KafkaProducer, errors

from deploy.broker.local_broker import free_port
from tailcast.streamer.transport import send
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.sabotage import slow
from tests.harness.series import HEADER, price_lines, write_sp500

LINES = price_lines(150, "ABCDEF")


@pytest.fixture
def send_lines(tailcast, topics):
    def send_them(lines):
        Path("part.csv").write_text(HEADER + "".join(lines))
        tailcast("send", "part.csv", "--topic", topics.input, "--brokers", topics.address)

    return send_them


@pytest.fixture
def run(tailcast):
    return lambda expect=0: tailcast("run", "tailcast.toml", "--until-idle", expect=expect)


@pytest.fixture
def expected(tailcast):
    Path("prices.csv").write_text(HEADER + "".join(LINES))
    tailcast("backtest", write_config(".", name="files.toml"), "--out", "expected")
    return backtest_numbers("expected")


def remove_snapshots():
    for path in Path("state").glob("*/*.snapshot"):
        path.unlink()


@pytest.mark.parametrize("kills", [0, *slow(3)])
def test_the_sp500_through_kafka_equals_its_backtest(tailcast, topics, daemon, send_lines, run, kills):
    rows = write_sp500(Path("sp500.csv"))
    lines = Path("sp500.csv").read_text().splitlines(keepends=True)[1:]
    topics.config(".", top="snapshot_seconds = 0.3", models='[[pipeline.model]]\nkind = "garch"')
    sent = 0
    for end in (1200, 2400, 4800)[:kills]:
        send_lines(lines[sent:end])
        sent, before = end, topics.committed_size(topics.output)
        running = daemon("run", "tailcast.toml")
        running.wait_until(lambda before=before: topics.committed_size(topics.output) > before + 1, "output")
        running.kill()
    send_lines(lines[sent:])
    run()
    tailcast("backtest", "sp500.csv", "--model", "garch", "--out", "results")
    messages = topics.messages(topics.output)
    assert [json.loads(m.value)["step"] for m in messages] == list(range(250, rows))
    assert {m.key for m in messages} == {b"SPX"}
    assert record_numbers(json.loads(m.value) for m in messages) == backtest_numbers("results")


@pytest.mark.parametrize("stage", [*slow("send_offsets_to_transaction"), "commit_transaction"])
@pytest.mark.parametrize("took_effect", [False, True])
def test_a_transaction_whose_fate_is_unknown_is_neither_lost_nor_doubled(
    topics, send_lines, run, expected, monkeypatch, stage, took_effect
):
    topics.driver = "kafka-python"
    topics.config(".")
    send_lines(LINES[:500])
    run()
    send_lines(LINES[500:])
    real = getattr(KafkaProducer, stage)

    def fail_once(*arguments):
        monkeypatch.setattr(KafkaProducer, stage, real)
        if took_effect:
            real(*arguments)
        raise errors.KafkaTimeoutError("no answer")

    monkeypatch.setattr(KafkaProducer, stage, fail_once)
    assert "no answer" in run().err
    assert record_numbers(topics.records(topics.output)) == expected


def test_a_file_may_feed_a_topic(topics, run, expected):
    topics.config(".", source='file = "growing.csv"')
    for end in (400, 700, len(LINES)):
        Path("growing.csv").write_text(HEADER + "".join(LINES[:end]))
        run()
        if end == 700:
            remove_snapshots()
    assert record_numbers(topics.records(topics.output)) == expected


def test_partitions_with_a_history_may_feed_a_file(topics, send_lines, run, expected):
    topics.create(topics.input, partitions=2)
    topics.config(".", sink='file = "out.jsonl"', extra='history = "history.csv"')
    Path("history.csv").write_text(HEADER + "".join(LINES[:600]))
    for lines in (LINES[540:700], LINES[700:]):
        send_lines(lines)
        run()
        Path("history.csv").write_text(HEADER + "".join(LINES[:6]))
    assert record_numbers(read_jsonl("out.jsonl")) == [row for row in expected if row[2] >= LINES[600][:10]]


def test_an_unreachable_broker_is_retried_with_back_off(tailcast, daemon, monkeypatch):
    address = f"127.0.0.1:{free_port()}"
    Path("prices.csv").write_text(HEADER + "".join(LINES))
    waiting = pipeline("waiting", 'topic = "a"', 'topic = "b"')
    running = daemon("run", write_config(".", waiting, pipeline(), top=f'[kafka]\nbrokers = "{address}"'))
    running.wait_until(lambda: len(running.events(f"cannot reach a Kafka broker at {address}")) >= 3, "retries")
    assert [event["retry_in_seconds"] for event in running.events("cannot reach")[:3]] == [0.5, 1, 2]
    running.wait_until(lambda: Path("out.jsonl").stat().st_size, "the other pipeline")
    assert running.terminate() == 0

    monkeypatch.setattr(send, "_RETRY_SECONDS", (0.01,))
    assert "cannot reach" in tailcast("send", "prices.csv", "--topic", "a", "--brokers", address, expect=1).err
