"""Fill numba's cache, by running the daemon on made-up prices with each kind of model.

python deploy/docker/compile_kernels.py [KIND ...]
"""

import json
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
    walks = np.exp(0.01 * np.random.default_rng(0).standard_t(6, (_ROWS, len(_FIELDS))).cumsum(axis=0))
    days = np.datetime64("2000-01-01") + np.arange(_ROWS)
    rows = (
        {"date": str(day), **dict(zip(_FIELDS, row, strict=True))}
        for day, row in zip(days, walks.tolist(), strict=True)
    )
    return "".join(json.dumps(row) + "\n" for row in rows)


def _pipeline(kind: str, options: dict[str, Any], horizons: list[int], transform: str) -> dict[str, Any]:
    bank = bank_class(kind)
    if bank.has_own_steps:
        options = options | {"period": "week", "warmup": 10, "market": "other"}
    return {
        "name": kind,
        "input": {"file": "prices.jsonl", "time": "date"},
        "target": {"field": ["close", "other"] if bank.joint else "close", "transform": transform},
        "features": {"a": {"field": "a", "transform": "difference"}},
        "horizons": horizons,
        "output": {"file": "forecasts.jsonl"},
        "model": [options | {"kind": kind}],
    }


def compile_kind(kind: str) -> int:
    """Run each of the kind's variants in each setting that it accepts. Return how many forecasts they gave."""
    forecasts = 0
    for options in bank_class(kind).check_options:
        for horizons, transform in (([1], "log-return"), ([1, 3], "simple-return"), ([1, 3], "none")):
            with tempfile.TemporaryDirectory() as name:
                given = {"pipeline": [_pipeline(kind, options, horizons, transform)]}
                try:
                    config = Config.model_validate(given, context={"folder": (folder := Path(name))})
                except ValueError:
                    continue
                (folder / "prices.jsonl").write_text(_prices())
                run_daemon(config, threading.Event(), until_idle=True)
                forecasts += (folder / "forecasts.jsonl").read_bytes().count(b"\n")
    return forecasts


if __name__ == "__main__":
    from tailcast.streamer.logs import configure_logging

    configure_logging()
    for wanted in sys.argv[1:] or KINDS:
        start = time.monotonic()
        if not compile_kind(wanted):
            sys.exit(f"{wanted} gave no forecast, so its kernels may be missing from the cache")
        print(f"{wanted}: {time.monotonic() - start:.0f} s", flush=True)
