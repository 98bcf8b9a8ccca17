"""Real intraday bars, and how a model scores on them. The tests and the benchmarks share it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.validation import fissler_ziegel_loss
from tests.harness.peers import mean_pinball

LEVELS = (0.01, 0.05)
CLASSES = {
    "equities": ("spy_5min", "jpm_5min", "xom_5min", "qqq_1min", "aapl_15min"),
    "an index future": ("es_5min",),
    "currencies": ("usdjpy_15min", "audusd_15min", "gbpusd_15min"),
    "crypto": ("btc_15min", "uni_15min"),
}
_LEARNING = pd.Timedelta(days=28)
_NIGHT = pd.Timedelta(hours=8)


class IntradayScores(NamedTuple):
    """By level, after the first four weeks."""

    loss: np.ndarray
    joint_loss: np.ndarray  # of the quantile and the shortfall
    night_breaches: np.ndarray
    nights: int


def score(find, name, edition):
    bars = pd.read_csv(find(f"intraday/{name}.csv.gz"), parse_dates=["time"])
    given = {"name": name, "target": {"field": "price"}, "levels": LEVELS, "timezone": "America/New_York"}
    engine, rows = Engine(EngineSettings.model_validate(given | {"edition": edition})), len(bars)
    times = pd.DatetimeIndex(bars["time"]).as_unit("us").asi8.copy()
    values = bars[["price"]].to_numpy().copy()
    ((steps,),) = engine.process(
        Observations([name] * rows, times, values, np.full(rows, NO_TIME), np.arange(rows))
    ).rounds
    (output,), time = steps.outputs, pd.Series(pd.to_datetime(steps.time, unit="us"))
    scored = (time > time[0] + _LEARNING).to_numpy()
    actual, quantiles = output.actual[scored], output.scored.quantiles[scored]
    shortfall, is_night = output.scored.shortfall[scored], (time.diff() > _NIGHT).to_numpy()[scored]
    joint = [np.nanmean(fissler_ziegel_loss(actual, quantiles[:, j], shortfall[:, j], p)) for j, p in enumerate(LEVELS)]
    breaches = (actual[:, None] < quantiles)[is_night].sum(axis=0)
    return IntradayScores(mean_pinball(actual, quantiles, LEVELS), np.array(joint), breaches, int(is_night.sum()))


def compare(find, names):
    """Against edition 1: each series' relative loss, the change in its joint loss, and the nights' breach rate."""
    new, old = ([score(find, name, edition) for name in names] for edition in (2, 1))
    ratios = np.array([ours.loss / theirs.loss for ours, theirs in zip(new, old, strict=True)])
    joint = np.array([ours.joint_loss - theirs.joint_loss for ours, theirs in zip(new, old, strict=True)])
    return ratios, joint, sum(own.night_breaches for own in new) / max(sum(own.nights for own in new), 1)
