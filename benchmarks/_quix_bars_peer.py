"""The peer for trades: Quix Streams' tumbling window, exactly once, and then `_quix_peer.py`'s model on each close.

python _quix_bars_peer.py BROKER GROUP INPUT OUTPUT WARMUP COMMIT_SECONDS
"""

import sys
from datetime import UTC, datetime

import _quix_peer
from quixstreams.dataframe.windows import Latest


def event_time(trade, *_):
    return int(datetime.fromisoformat(trade["time"]).timestamp() * 1000)


def as_bar(window, key, *_):
    end = datetime.fromtimestamp(window["end"] / 1000, UTC)
    return {"symbol": key.decode(), "as_of": f"{end:%Y-%m-%dT%H:%M:%SZ}", "close": window["close"]}


if __name__ == "__main__":
    app, source, sink = _quix_peer.application(*sys.argv[1:])
    trades = app.dataframe(app.topic(source, timestamp_extractor=event_time))
    bars = trades.tumbling_window(60_000, grace_ms=2000).agg(close=Latest("price")).final().apply(as_bar, metadata=True)
    _quix_peer.publish(app, bars, sink)
