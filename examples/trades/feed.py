"""Sends made-up trades of three symbols: the last two hours at once, and then as they happen."""

import argparse
import json
import math
import random
import time
from collections.abc import Iterator
from datetime import UTC, datetime

from kafka import KafkaProducer

PRICES = {"ACME": 120.0, "GLOBEX": 48.0, "INITECH": 7.5}
BACKLOG_SECONDS, SECONDS_APART = 7200, 0.4


def trades(now: float) -> Iterator[tuple[float, dict[str, object]]]:
    """Each symbol's volatility wanders, so there are calm spells and wild ones."""
    draw, prices, moods = random.Random(1), dict(PRICES), dict.fromkeys(PRICES, 0.0)
    while True:
        now += draw.expovariate(1 / SECONDS_APART)
        symbol = draw.choice(list(prices))
        moods[symbol] = 0.998 * moods[symbol] + draw.gauss(0, 0.03)
        prices[symbol] *= math.exp(draw.gauss(0, 2e-4 * math.exp(moods[symbol])))
        is_cancelled = draw.random() < 0.002
        yield (
            now,
            {
                "time": datetime.fromtimestamp(now, UTC).isoformat(timespec="milliseconds"),
                "symbol": symbol,
                "price": round(prices[symbol] * (10 if is_cancelled else 1), 4),
                "size": 100 * draw.randint(1, 20),
                "condition": "cancelled" if is_cancelled else "regular",
            },
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--brokers", default="127.0.0.1:9092")
    parser.add_argument("--seconds", type=float, default=3600, help="how long to go on")
    given, start = parser.parse_args(), time.time()
    with KafkaProducer(bootstrap_servers=given.brokers) as producer:
        for due, trade in trades(start - BACKLOG_SECONDS):
            if due > start + given.seconds:
                break
            time.sleep(max(due - time.time(), 0))
            producer.send("trades", json.dumps(trade).encode(), key=str(trade["symbol"]).encode())
        producer.flush()
