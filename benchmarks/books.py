"""5,000 instruments and 1,000 books of 200 positions: a close, one trade, and a trade's latency through Kafka."""

import json
import tempfile
import time
from contextlib import closing
from itertools import count
from pathlib import Path

import confluent_kafka
import numpy as np
from _kafka import process, running_broker
from _timing import compare, row
from skfolio import Portfolio, RiskMeasure

from tailcast.streamer.core.observations import Observations, Records
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.decoding.messages.unpacking import decode_messages
from tailcast.streamer.engine.books.holdings import DatedLeg
from tailcast.streamer.outputs.records import forecast_messages
from tests.harness.books import Books, books_config, legs, market
from tests.harness.command import write_config
from tests.harness.daemon import COMMAND
from tests.harness.topics import Topics

INSTRUMENTS, BOOKS, LEGS, DAYS = 5000, 1000, 200, 1021
NAMES = [f"N{number:04}" for number in range(INSTRUMENTS)]
PRICES = market(DAYS + 20, NAMES)
GENERATOR = np.random.default_rng(0)
HELD = np.array([GENERATOR.choice(INSTRUMENTS, LEGS, replace=False) for _ in range(BOOKS)])
QUANTITIES = GENERATOR.normal(50, 100, HELD.shape)
POSITIONS = [
    legs(f"B{book}", **{NAMES[i]: quantity for i, quantity in zip(HELD[book], QUANTITIES[book].tolist(), strict=True)})
    for book in range(BOOKS)
]


def trade(number: int) -> bytes:
    book = number * 7 % BOOKS
    return json.dumps({"book": f"B{book}", "instrument": NAMES[HELD[book, 0]], "quantity": number + 0.5}).encode()


def in_process() -> None:
    books = Books()
    books.close(PRICES[:DAYS])
    books.hold(*POSITIONS)
    engine, settings, days, numbers = books.engine, books.settings, count(DAYS), count()

    def close() -> None:
        day = next(days)
        times, unsent = np.full(INSTRUMENTS, PRICES.index[day].value // 1000), np.full(INSTRUMENTS, NO_TIME)
        engine.process(Observations(NAMES, times, PRICES.iloc[day].to_numpy()[:, None].copy(), unsent, unsent), 0)
        assert len(forecast_messages(settings, engine.mark(times[0] // DAY * DAY))) == BOOKS

    returns = PRICES.pct_change().to_numpy()[-1000:].copy()
    exposures = np.zeros((BOOKS, INSTRUMENTS))
    np.put_along_axis(exposures, HELD, QUANTITIES, axis=1)
    scenarios = np.ascontiguousarray(returns.T)
    work = "a close of 1,000 books, from prices to records with components"
    peer = "numpy's product and partition"
    compare(work, peer, close, lambda: np.partition(exposures @ scenarios, 10, axis=1), 7, aim="1", as_cost=True)

    def trades(at_once: int, records: bool) -> None:
        for _ in range(200 // at_once):
            data = [trade(next(numbers)) for _ in range(at_once)]
            if records:
                batch = Records({}, data, range(at_once), [NO_TIME] * at_once, [None] * at_once)
                result = engine.process(decode_messages(batch, settings.fields, None)[1])
                assert len(forecast_messages(settings, result)) == at_once
            else:
                message = json.loads(data[0])
                engine.holdings.take([DatedLeg(*message.values(), time=0, day=0)])
                engine.value([message["book"]], 0)

    own = Portfolio(returns[:, HELD[0]], QUANTITIES[0] / QUANTITIES[0].sum())
    for work, ours in (
        ("one trade revalued, with components", lambda: trades(1, False)),
        ("one trade, from its message to its record, in a batch of 200", lambda: trades(200, True)),
        ("one trade, from its message to its record, alone", lambda: trades(1, True)),
    ):
        compare(work, "skfolio's contributions", ours, lambda: own.contribution(RiskMeasure.CVAR), scale=200, aim="500")


def latency(address: str, driver: str) -> None:
    with Topics(address) as topics, tempfile.TemporaryDirectory() as name:
        folder, positions = Path(name), f"positions-{topics.group}"
        for topic in (topics.input, positions, topics.output):
            topics.create(topic)
        rows = PRICES[:DAYS].rename_axis(columns="symbol").stack().rename("close")
        rows.to_csv(folder / "past.csv")
        places = (f'topic = "{topic}"' for topic in (topics.input, positions, topics.output))
        top = f'[kafka]\nbrokers = "{address}"\ngroup = "{topics.group}"\ndriver = "{driver}"\n'
        config = write_config(folder, books_config(*places, extra='history = "past.csv"'), top=top)
        producer = confluent_kafka.Producer({"bootstrap.servers": address, "linger.ms": 0})
        reading = {"bootstrap.servers": address, "group.id": "reader", "isolation.level": "read_committed"}
        with process(folder, COMMAND, "run", config), closing(confluent_kafka.Consumer(reading)) as consumer:
            consumer.assign([confluent_kafka.TopicPartition(topics.output, 0, confluent_kafka.OFFSET_BEGINNING)])
            for message in POSITIONS:
                producer.produce(positions, json.dumps(message), message["book"])
            producer.flush()
            assert all(consumer.poll(300) for _ in POSITIONS), "the worker has stalled"
            waits = []
            for number in range(300):
                time.sleep(0.02)
                start = time.perf_counter()
                producer.produce(positions, trade(number))
                assert consumer.poll(60), "the worker has stalled"
                waits.append(1000 * (time.perf_counter() - start))
            producer.flush()
    median, worst = np.percentile(waits[100:], [50, 99])
    row(
        f"a trade to its committed record with {driver}, median and 99th percentile",
        "",
        f"{median:.0f} and {worst:.0f} ms",
    )


if __name__ == "__main__":
    in_process()
    with running_broker() as broker:
        for name in ("kafka-python", "confluent-kafka"):
            latency(broker, name)
