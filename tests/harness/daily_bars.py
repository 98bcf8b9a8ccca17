"""The daily bars of 42 assets, and a model's forecasts of them. The tests and the benchmarks share it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings
from tests.harness.peers import mean_pinball

LEVELS = (0.01, 0.025, 0.05)
FIRST_SCORED = 1000


class Scores(NamedTuple):
    """By asset, horizon and level, from each asset's 1,001st return."""

    loss: np.ndarray
    breaches: np.ndarray
    outcomes: np.ndarray

    def over(self, other):
        """The geometric mean of the assets' relative losses."""
        return np.exp(np.log(self.loss / other.loss).mean(axis=0))

    def worst(self, other):
        return (self.loss / other.loss).max(axis=0)

    def breach_rate(self):
        return self.breaches.sum(axis=0) / self.outcomes.sum(axis=0)


def read_assets(find):
    """Each bar has the last close of the VIX that is dated before it."""
    bars = pd.read_csv(find("daily-bars/ohlc.csv.gz"), parse_dates=["date"])
    vix = pd.read_csv(find("daily-bars/vix.csv.gz"), index_col="date", parse_dates=True)["close"]
    bars["vix"] = vix.asof(bars["date"] - pd.Timedelta(days=1)).to_numpy()
    return dict(list(bars.groupby("symbol")))


def outputs(bars, model, with_range, horizons=(1,)):
    """The engine's steps for one asset, by horizon."""
    target = {"field": "close"} | {name: name for name in ("open", "high", "low") if with_range}
    given = {"name": "league", "target": target, "model": [model], "levels": LEVELS, "horizons": horizons}
    settings, rows = EngineSettings.model_validate(given), len(bars)
    times = pd.DatetimeIndex(bars["date"]).as_unit("us").asi8.copy()
    values = np.ascontiguousarray(bars[list(settings.input_fields)].to_numpy())
    observations = Observations(["asset"] * rows, times, values, np.full(rows, NO_TIME), np.arange(rows))
    ((steps,),) = Engine(settings).process(observations).rounds
    return steps.outputs


def score(assets, model, with_range=False, horizons=(1,)):
    found = np.empty((3, len(assets), len(horizons), len(LEVELS)))
    for a, bars in enumerate(assets.values()):
        for h, output in enumerate(outputs(bars, model, with_range, horizons)):
            scored = slice(FIRST_SCORED + output.horizon - 1, None)
            actual, quantiles = output.actual[scored], output.scored.quantiles[scored]
            found[0, a, h] = mean_pinball(actual, quantiles, LEVELS)
            found[1, a, h] = (actual[:, None] < quantiles).sum(axis=0)
            found[2, a, h] = len(actual)
    return Scores(*found)
