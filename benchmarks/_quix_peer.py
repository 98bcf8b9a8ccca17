"""The peer: Quix Streams, exactly once, with a river model per key in its state, writing tailcast's record.

python _quix_peer.py BROKER GROUP INPUT OUTPUT WARMUP COMMIT_SECONDS
"""

import math
import pickle
import sys
from statistics import NormalDist

from quixstreams import Application
from quixstreams.state.rocksdb import RocksDBOptions
from river import stats

NORMAL = NormalDist()
Z = {str(level): NORMAL.inv_cdf(level) for level in (0.01, 0.025, 0.05)}
TAIL = {name: NORMAL.pdf(z) / float(name) for name, z in Z.items()}


def scores(actual, sd):
    z = actual / sd
    pit, density = NORMAL.cdf(z), NORMAL.pdf(z)
    return {
        "actual": actual,
        "pit": pit,
        "log_score": -0.5 * (z * z + math.log(math.tau * sd * sd)),
        "crps": sd * (z * (2 * pit - 1) + 2 * density - 1 / math.sqrt(math.pi)),
        "breached": {name: z < limit for name, limit in Z.items()},
    }


def forecast(row, state):
    model, price, step, before = state.get("model") or (stats.EWVar(0.06), None, -1, None)
    step, sd = step + 1, None
    if price is not None:
        model.update(actual := math.log(row["close"] / price))
        sd = math.sqrt(model.get()) if step >= WARMUP else None
    state.set("model", (model, row["close"], step, sd))
    if sd is None:
        return None
    return {
        "schema": 1,
        "pipeline": "risk",
        "series": row["symbol"],
        "model": "ewma",
        "as_of": row.get("as_of") or row["date"] + "T00:00:00Z",
        "step": step,
        "horizon": 1,
        "mean": 0.0,
        "sd": sd,
        "quantiles": {name: sd * z for name, z in Z.items()},
        "var": {name: -sd * z for name, z in Z.items()},
        "es": {name: sd * tail for name, tail in TAIL.items()},
        "last": scores(actual, before) if before else None,
        "details": {},
    }


def application(broker, group, source, sink, warmup, commit_seconds):
    global WARMUP
    WARMUP = int(warmup)
    app = Application(
        broker,
        consumer_group=group,
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=float(commit_seconds),
        consumer_poll_timeout=min(float(commit_seconds), 1.0),
        rocksdb_options=RocksDBOptions(dumps=pickle.dumps, loads=pickle.loads),
        producer_extra_config={"retry.backoff.ms": 5},  # As tailcast has it: each transaction waits out the last.
        loglevel="WARNING",
    )
    return app, source, sink


def publish(app, rows, sink):
    rows.apply(forecast, stateful=True).filter(lambda record: record is not None).to_topic(app.topic(sink))
    app.run()


if __name__ == "__main__":
    app, source, sink = application(*sys.argv[1:])
    publish(app, app.dataframe(app.topic(source)), sink)
