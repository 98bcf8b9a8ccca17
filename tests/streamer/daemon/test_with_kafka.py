import json
import shutil
from pathlib import Path

import pytest
from kafka import KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from deploy.broker.local_broker import free_port
from tailcast.streamer import send
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.daemon import wait_for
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


def message(line):
    date, symbol, close = line.split(",")
    return json.dumps({"date": date, "symbol": symbol, "close": float(close)}).encode()


def remove_snapshots():
    for path in Path("state").glob("*/*.snapshot"):
        path.unlink()


@pytest.mark.parametrize("kills", [0, 3])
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


def test_partitions_recover_from_snapshots_or_from_nothing(tailcast, topics, send_lines, run, expected):
    topics.create(topics.input, partitions=3)
    topics.config(".")
    for part, afterwards in enumerate((lambda: None, remove_snapshots, lambda: shutil.rmtree("state"), lambda: None)):
        send_lines(LINES[225 * part : 225 * (part + 1)])
        run()
        afterwards()
    assert record_numbers(topics.records(topics.output)) == expected
    offsets = topics.admin.list_group_offsets(f"{topics.group}.risk")[f"{topics.group}.risk"]
    assert sum(committed.offset for committed in offsets.values()) == len(LINES)
    tailcast("backtest", "tailcast.toml", "--out", "replayed")
    assert backtest_numbers("replayed") == expected


@pytest.mark.parametrize("stage", ["send_offsets_to_transaction", "commit_transaction"])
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


def test_bad_messages_become_dead_letters_and_aborted_ones_are_never_read(topics, send_lines, run, expected):
    topics.config(".")
    send_lines(LINES[:500])
    bad = [b"\xff", None, b"[]", message("2999-01-01,A,5"), message("1980-01-01,A,5"), b"\0" * 900_000]
    topics.produce(bad)
    with topics.producer(transactional_id=topics.group) as producer:
        producer.init_transactions()
        for lines, end in (
            (LINES[500:], producer.commit_transaction),
            (["1990-06-01,A,1"], producer.abort_transaction),
        ):
            producer.begin_transaction()
            for line in lines:
                producer.send(topics.input, message(line), b"A")
            producer.flush()
            end()
    assert len(topics.messages(topics.input)) == len(LINES) + len(bad)
    run()
    remove_snapshots()
    run()  # This replay ends on a transaction marker.
    assert record_numbers(topics.records(topics.output)) == expected
    letters = topics.records(f"{topics.output}.rejected")
    assert [letter["cause"] for letter in letters] == ["unreadable"] * 3 + ["future", "late", "unreadable"]
    assert letters[3]["position"] == {"topic": topics.input, "partition": 0, "offset": 503}
    assert (letters[3]["original"].encode(), letters[5]["original_size"]) == (bad[3], 900_000)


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


def test_outlives_a_restart_of_the_broker(broker, topics, daemon, send_lines, expected):
    topics.config(".", top='http = "127.0.0.1:0"')
    send_lines(LINES[:500])
    running = daemon("run", "tailcast.toml")
    running.wait_until(lambda: topics.committed_size(topics.output), "output")
    broker.stop()
    try:
        running.wait_until(lambda: running.get("/readyz")[0] == 503, "the loss to be noticed")
    finally:
        broker.start()
    send_lines(LINES[500:])
    running.wait_until(lambda: len(topics.messages(topics.output)) >= len(expected), "the rest")
    assert running.terminate() == 0
    assert record_numbers(topics.records(topics.output)) == expected


def test_expired_offsets_are_refused_and_the_cure_works(topics, send_lines, run, expected):
    topics.config(".")
    send_lines(LINES[:500])
    run()
    group, where = f"{topics.group}.risk", TopicPartition(topics.input, 0)
    topics.admin.delete_groups([group])
    send_lines(LINES[500:])
    assert "--to-offset 500" in run(expect=1).err
    topics.admin.alter_group_offsets(group, {where: OffsetAndMetadata(500, "", -1)})
    run()
    assert record_numbers(topics.records(topics.output)) == expected


@pytest.mark.parametrize(
    ("fault", "message"),
    [("retention", "retention has removed"), ("recreated", "created again"), ("repartitioned", "1 to 2 partitions")],
)
def test_input_that_recovery_cannot_trust_is_refused(topics, send_lines, run, fault, message):
    topics.config(".")
    send_lines(LINES[:500])
    run()
    before = topics.records(topics.output)
    if fault == "retention":
        topics.admin.delete_records({TopicPartition(topics.input, 0): 100})
        topics.delete(topics.state)
        remove_snapshots()
    elif fault == "recreated":
        topics.admin.delete_topics([topics.input])
        wait_for(lambda: topics.input not in topics.admin.list_topics(), "the deletion")
    else:
        topics.admin.create_partitions({topics.input: 2})
        wait_for(lambda: len(topics.admin.describe_topics([topics.input])[0]["partitions"]) == 2, "the partition")
    send_lines(LINES[500:])
    assert message in run(expect=1).err
    assert topics.records(topics.output) == before


def test_a_missing_or_compacted_topic_is_refused(topics, run):
    topics.config(".")
    assert "does not exist" in run(expect=2).err
    topics.create(topics.input, **{"cleanup.policy": "compact"})
    assert "compacted" in run(expect=2).err


def test_a_series_on_two_partitions_is_refused(topics, run):
    topics.create(topics.input, partitions=2)
    topics.config(".")
    for partition in (0, 1):
        topics.produce([message(LINES[6 * partition])], partition=partition)
    assert "series 'A' arrives on partitions" in run(expect=2).err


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
