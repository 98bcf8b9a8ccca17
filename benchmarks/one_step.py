"""One new observation for each of 1,000 series, in process, with its quantiles at three levels."""

import copy
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from _timing import compare
from arch import arch_model
from river import stats

import tailcast
from tailcast.models.bank import Batch
from tailcast.models.numerics.distributions import Normal
from tests.harness.banks import make_bank
from tests.harness.series import returns

SERIES, LEVELS, HISTORY = 1000, (0.01, 0.025, 0.05), 1000
VALUES = 100 * returns(SERIES * 300).reshape(300, SERIES)


def stepper(kind: str, options: dict[str, Any], steps: int) -> Callable[[], None]:
    bank, slot = make_bank(kind, options, SERIES, LEVELS), np.arange(SERIES)
    batches = [Batch(slot, 0 * slot, values[:, None].copy(), np.empty((SERIES, 0))) for values in VALUES]
    for batch in batches:
        bank.advance(batch)
    following = itertools.cycle(batches)

    def step() -> None:
        for batch in itertools.islice(following, steps):
            bank.advance(batch)

    return step


def garch() -> None:
    """Neither side refits. `arch` does a tenth of the series, each with 1,000 days behind it."""
    model = arch_model(100 * returns(HISTORY), o=1, dist="t", rescale=False)
    parameters, models = model.fit(disp="off").params, [copy.deepcopy(model) for _ in range(SERIES // 10)]
    errors = model.distribution.ppf(np.array(LEVELS), [parameters["nu"]])

    def peer() -> None:
        for own, value in zip(models, VALUES[0], strict=False):
            own.append(np.array([value]))
            ahead = own.forecast(parameters)
            _ = ahead.mean.iloc[-1, 0] + np.sqrt(ahead.variance.iloc[-1, 0]) * errors

    ours = stepper("garch", {"refit_every": 10**6}, steps=200)
    work = "one new observation for each of 1,000 series, `garch`"
    compare(work, "`arch`'s `append` and `forecast`", ours, peer, pairs=7, scale=200 * 10, aim="1,000 times")


def forecaster() -> None:
    """One series, with one call for each value."""
    model = arch_model(100 * returns(HISTORY), o=1, dist="t", rescale=False)
    parameters, values = model.fit(disp="off").params, VALUES[0].tolist()
    errors = model.distribution.ppf(np.array(LEVELS), [parameters["nu"]])
    stream = tailcast.Forecaster("garch", levels=LEVELS, refit_every=10**6)
    for value in 100 * returns(HISTORY):
        stream.update(value)

    def ours() -> None:
        for value in values:
            latest = stream.update(value)
            assert latest and latest.var

    def peer() -> None:
        own = copy.deepcopy(model)
        for value in values[:100]:
            own.append(np.array([value]))
            ahead = own.forecast(parameters)
            _ = ahead.mean.iloc[-1, 0] + np.sqrt(ahead.variance.iloc[-1, 0]) * errors

    work = "`Forecaster.update` of `garch`, a value at a time"
    compare(work, "`arch`'s `append` and `forecast`", ours, peer, pairs=7, scale=10, aim="20 times")


def ewma() -> None:
    variances, rows = [stats.EWVar(0.06) for _ in range(SERIES)], VALUES[:200].tolist()
    tails = [*Normal().quantile(np.array(LEVELS)).tolist(), *Normal().shortfall(np.array(LEVELS)).tolist()]

    def same_work() -> None:
        """The PIT and the log score of the outcome, and the next quantiles and shortfalls."""
        for values in rows:
            for variance, value in zip(variances, values, strict=True):
                before = variance.get() or 1.0
                z = value / math.sqrt(before)
                _ = 0.5 * math.erfc(-z / 2**0.5), -0.5 * (z * z + math.log(math.tau * before))
                variance.update(value)
                sd = math.sqrt(variance.get())
                _ = [sd * tail for tail in tails]

    def variance_alone() -> None:
        for values in rows:
            for variance, value in zip(variances, values, strict=True):
                variance.update(value)
                variance.get()

    work, ours = "one new observation for each of 1,000 series, `ewma`", stepper("ewma", {}, steps=200)
    compare(work, "river's `EWVar`, with the same scores and tails", ours, same_work, pairs=15, aim="10 times")
    compare(work, "`EWVar`'s variance alone", ours, variance_alone, pairs=15)


if __name__ == "__main__":
    garch()
    forecaster()
    ewma()
