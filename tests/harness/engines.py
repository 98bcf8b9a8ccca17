"""A small engine, and rows for it."""

import numpy as np

from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.decoding.parsing.datetimes import parse_time
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.records import forecast_messages

EWMA = {"kind": "ewma", "warmup": 1}


def engine(transform="log-return", model=(EWMA,), **keys):
    target = {"field": "close", "transform": transform}
    return Engine(EngineSettings.model_validate({"name": "p", "target": target, "model": model, **keys}))


def observe(rows, received=NO_TIME):
    """Rows are (time, value) or (time, value, series)."""
    return Observations(
        series=[row[2] if len(row) > 2 else "A" for row in rows],
        time=np.array([parse_time(row[0]) for row in rows], dtype=np.int64),
        values=np.array([row[1] for row in rows], dtype=float).reshape(len(rows), -1),
        received=np.full(len(rows), received),
        record=np.arange(len(rows)),
    )


def published(running, rows):
    return [message.value for message in forecast_messages(running.settings, running.process(observe(rows)))]
