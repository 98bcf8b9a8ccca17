"""Marks depend on the wall clock, so the judge here is the backtest of the topic and its marks."""

import json
from contextlib import closing
from functools import partial
from signal import SIGKILL

import pandas as pd
import pytest

from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.outputs.messages import Message
from tailcast.streamer.transport.kafka.publisher import Publisher
from tests.harness.command import backtest_numbers, record_numbers, write_config
from tests.harness.daemon import wait_for
from tests.harness.sabotage import arm, slow
from tests.harness.trades import as_messages, trades, trades_pipeline

SYMBOLS = "ABCDEF"


def burst(topics, minute):
    """Ends with a trade of every symbol, and starts with one for each bar that the last mark has closed."""
    start = pd.Timestamp("2024-03-04T14:30:00Z") + pd.Timedelta(minutes=minute)
    rows = as_messages(trades(150, SYMBOLS, start=start, seconds_apart=0.04, seed=minute))
    rows += [{"time": (start + pd.Timedelta("20.5s")).isoformat(), "symbol": name, "price": 100} for name in SYMBOLS]
    late = [{"time": (start - pd.Timedelta("39.4s")).isoformat(), "symbol": name, "price": 999} for name in SYMBOLS]
    with closing(Publisher(Kafka(brokers=topics.address), topics.input)) as publisher:
        publisher.send([Message(row["symbol"], json.dumps(row).encode()) for row in late * bool(minute) + rows])


def closed(topics, minute):
    def last_bars():
        return [record for record in topics.records(topics.output) if record["as_of"].endswith(f"{30 + minute}:21Z")]

    wait_for(lambda: topics.output in topics.admin.list_topics() and len(last_bars()) == len(SYMBOLS), "the marks")


@pytest.mark.parametrize("stage", ["mark-in-transaction", *slow("before-mark", "after-mark")])
def test_kills_and_a_handover_around_marks(python_first, topics, start, tailcast, tmp_path, stage):
    def machine(name, snapshot_seconds=3600):
        (tmp_path / name).mkdir(exist_ok=True)
        top = (
            f'snapshot_seconds = {snapshot_seconds}\n[kafka]\nbrokers = "{topics.address}"\ngroup = "{topics.group}"\n'
        )
        top += f'driver = "{topics.driver}"\nsession_seconds = 3\n'
        ends = f'topic = "{topics.input}"', f'topic = "{topics.output}"'
        return write_config(tmp_path / name, trades_pipeline(*ends), top=top).parent

    topics.create(topics.input, partitions=2)
    burst(topics, 0)
    assert start(machine("first"), tamper=partial(arm, stage, SIGKILL)).process.wait(200) == -SIGKILL
    first = start(machine("first"))
    closed(topics, 0)
    first.kill()  # With no snapshot, so that the next owner replays the marks.
    burst(topics, 1)
    second = start(machine("second"))
    closed(topics, 1)
    third = start(machine("third", snapshot_seconds=0.05))
    third.wait_until(lambda: third.partitions, "a partition")
    burst(topics, 2)
    assert second.terminate() == 0
    closed(topics, 2)
    assert third.terminate() == 0

    tailcast("backtest", "third/tailcast.toml", "--out", "results", "--no-report")
    published = topics.records(topics.output)
    assert record_numbers(published) == backtest_numbers("results")
    assert json.loads((tmp_path / "results/scores.json").read_text())["observations"]["late"] == 2 * len(SYMBOLS)
    assert max(record["sd"] for record in published) < 0.01
    assert topics.records(f"{topics.output}.rejected") == []
