"""What the default ensemble costs in the engine, records included, once its windows are full."""

import json
import resource
import time

import numpy as np
from _timing import row, seconds

from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.outputs.records import forecast_messages
from tests.harness.series import returns

SETTINGS = EngineSettings.model_validate({"name": "risk", "target": {"field": "r", "transform": "return"}})
DISTINCT = 20
# By this age the windows are full. A refit falls on it, and the next comes a cycle later.
AGE, CYCLE, DELAY = 3250, 1000, 25
SECONDS_A_STEP = 10
VALUES = np.column_stack([returns(AGE + CYCLE, seed) for seed in range(DISTINCT)])


def observations(names: list[str], start: int, end: int) -> Observations:
    values = np.tile(VALUES[start:end], len(names) // DISTINCT).reshape(-1, 1)
    times = np.repeat(np.arange(start, end) * DAY, len(names))
    return Observations(names * (end - start), times, values, np.full(len(times), NO_TIME), np.arange(len(times)))


def copies(trained: Engine, series: int) -> Engine:
    """Training 10,000 series for eleven years would take far longer than what is measured."""
    engine, names = Engine(SETTINGS), json.dumps([f"s{k}" for k in range(series)]).encode()
    rows = np.arange(series) % DISTINCT
    state = {key: array[rows] if len(array) == DISTINCT else array for key, array in trained.state().items()}
    engine.restore(state | {"names": np.frombuffer(names, np.uint8)})
    return engine


def step(engine: Engine, day: int) -> None:
    forecast_messages(SETTINGS, engine.process(observations(engine.names, day, day + 1)))


if __name__ == "__main__":
    trained = Engine(SETTINGS)
    trained.process(observations([f"s{k}" for k in range(DISTINCT)], 0, AGE - 1))

    engine, start = copies(trained, 200), time.process_time()
    for day in range(AGE - 1, AGE - 1 + CYCLE):
        step(engine, day)
    rate = 200 * CYCLE / (time.process_time() - start)
    row("the ensemble, 200 series a step, with refits: observations per CPU-second", "", f"{rate:,.0f}")

    engine = copies(trained, 10_000)
    size = sum(array.nbytes for array in engine.state().values()) / 10_000
    row("the ensemble: series in a gigabyte of state", "", f"{1e9 / size:,.0f}")
    timings = []
    for day in range(AGE - 1, AGE + DELAY + 1):
        timings.append(seconds(lambda day=day: step(engine, day)))
        if engine.models["ensemble"].bank.state["0.fit_end"].any():
            time.sleep(max(SECONDS_A_STEP - timings[-1], 0))
    usual = float(np.median(timings))
    work = f"the ensemble: the slowest step while 10,000 series refit, at one every {SECONDS_A_STEP} s"
    row(work, "the median step", f"{max(timings) / usual:.1f} times its {usual:.2f} s", "3 times")
    print("  seconds:", *(f"{taken:.2f}" for taken in timings))
    print(f"  the process peaked at {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB")
