"""Trades to one-minute bars to `ewma` forecasts, exactly once, beside Quix Streams' tumbling window with river.

The CPU time is the worker's own, all threads, after its start and without the broker's.
"""

import json
import tempfile
from pathlib import Path

import psutil
from _kafka import process, running_broker, send, wait_for_the_end
from _peers import quix_python
from _timing import row

from tailcast.streamer.outputs.messages import Message
from tests.harness.command import write_config
from tests.harness.daemon import COMMAND
from tests.harness.topics import Topics, values
from tests.harness.trades import as_messages, trades, trades_pipeline

PEER, WARMUP, PEER_COMMIT_SECONDS = "Quix Streams and river", 2, 5.0
SYMBOLS, FIRST, BACKLOG = [f"S{number}" for number in range(100)], 20_000, 300_000
# Each symbol trades about 60 times a minute.
ROWS = as_messages(trades(FIRST + BACKLOG, SYMBOLS, seconds_apart=0.01))
MESSAGES = [Message(trade["symbol"], json.dumps(trade).encode()) for trade in ROWS]


def throughput(address: str, side: str) -> tuple[float, dict[tuple[str, str], float]]:
    """Trades per CPU-second, and the outcome of each bar."""
    with Topics(address) as topics, tempfile.TemporaryDirectory() as folder:
        topics.create(topics.output)
        send(topics, MESSAGES[:FIRST])
        if side == PEER:
            peer = Path(__file__).with_name("_quix_bars_peer.py").resolve()
            names = f"{topics.group}.risk", topics.input, topics.output
            command = [quix_python(), peer, address, *names, WARMUP, PEER_COMMIT_SECONDS]
        else:
            top = f'[kafka]\nbrokers = "{address}"\ngroup = "{topics.group}"\ndriver = "{side}"\n'
            ends = f'topic = "{topics.input}"', f'topic = "{topics.output}"'
            command = [COMMAND, "run", write_config(folder, trades_pipeline(*ends, bars='every = "1min"'), top=top)]
        with process(Path(folder), *command) as started:
            wait_for_the_end(topics, started)
            before = sum(psutil.Process(started.pid).cpu_times()[:2])
            send(topics, MESSAGES[FIRST:])
            wait_for_the_end(topics, started)
            used = sum(psutil.Process(started.pid).cpu_times()[:2]) - before
        records = map(json.loads, values(address, topics.output))
        return BACKLOG / used, {(r["series"], r["as_of"]): r["last"]["actual"] for r in records if r["last"]}


if __name__ == "__main__":
    with running_broker() as address:
        theirs, their_bars = throughput(address, PEER)
        for driver in ("kafka-python", "confluent-kafka"):
            ours, bars = throughput(address, driver)
            assert len(both := bars.keys() & their_bars.keys()) > 0.95 * len(bars)
            assert all(abs(bars[key] - their_bars[key]) < 1e-12 for key in both)
            result = f"{ours / theirs:.1f} times as many ({ours:,.0f} and {theirs:,.0f})"
            row(f"trades to bars to forecasts with {driver}, trades per CPU-second", PEER, result, "15 times")
