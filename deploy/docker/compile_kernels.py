"""Fill numba's cache, by running the daemon on made-up prices with each kind of model.

python deploy/docker/compile_kernels.py [KIND ...]
"""

import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from tailcast.models.registry import KINDS, bank_class
from tailcast.streamer.config.schema import Config
from tailcast.streamer.daemon.service import run_daemon

_ROWS = 300
_FIELDS = ("close", "other", *"abcdefg")


def _prices() -> str:
    """As CSV, with clock times and long decimals, which between them need all of the reader's kernels."""
    walks = np.exp(0.01 * np.random.default_rng(0).standard_t(6, (_ROWS, len(_FIELDS))).cumsum(axis=0))
    days = np.datetime64("2000-01-01") + np.arange(_ROWS)
    rows = [[f"{day} 16:00:00", "A", *map(repr, row)] for day, row in zip(days, walks.tolist(), strict=True)]
    return "".join(",".join(row) + "\n" for row in [["date", "symbol", *_FIELDS], *rows])


def _pipeline(kind: str, options: dict[str, Any], horizons: list[int], transform: str) -> dict[str, Any]:
    bank = bank_class(kind)
    if bank.has_own_steps:
        options = options | {"period": "week", "warmup": 10, "market": "other"}
    return {
        "name": kind,
        "input": {"file": "prices.csv", "time": "date", "series": "symbol"},
        "target": {"field": ["close", "other"] if bank.joint else "close", "transform": transform},
        "features": {"a": {"field": "a", "transform": "difference"}},
        "horizons": horizons,
        "output": {"file": "forecasts.jsonl"},
        "model": [options | {"kind": kind}],
    }


def _run(pipeline: dict[str, Any]) -> int:
    """Return how many forecasts it gave: none, if the kind does not accept these settings."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        try:
            config = Config.model_validate({"http": "127.0.0.1:0", "pipeline": [pipeline]}, context={"folder": folder})
        except ValueError:
            return 0
        for file in ("prices.csv", "side.csv"):
            (folder / file).write_text(_prices())
        run_daemon(config, threading.Event(), until_idle=True)
        return (folder / "forecasts.jsonl").read_bytes().count(b"\n")


def compile_kind(kind: str) -> int:
    """Run each of the kind's variants in each setting. Return how many forecasts they gave."""
    settings = (([1], "log-return"), ([1, 3], "simple-return"), ([1, 3], "none"))
    pipelines = [_pipeline(kind, options, *own) for options in bank_class(kind).check_options for own in settings]
    if kind == "ssp-kf":  # It takes predictors, so it also brings out the kernels of features and side inputs.
        derived = {"a": {"field": "a", "transform": "fractional-difference", "order": 0.4, "terms": 5, "lag": 1}}
        side = [{"file": "side.csv", "time": "date", "fields": ["b"], "aggregate": "mean"}]
        plain = _pipeline(kind, {"predictors": ["a", "b"], "warmup": 50}, [1], "log-return")
        pipelines.append(plain | {"features": derived, "side": side})
    return sum(map(_run, pipelines))


if __name__ == "__main__":
    from tailcast.streamer.cli.logs import configure_logging

    configure_logging()
    for wanted in sys.argv[1:] or KINDS:
        start = time.monotonic()
        if not compile_kind(wanted):
            sys.exit(f"{wanted} gave no forecast, so its kernels may be missing from the cache")
        print(f"{wanted}: {time.monotonic() - start:.0f} s", flush=True)
