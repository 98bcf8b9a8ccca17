"""RiskMetrics (J.P. Morgan, 1996): y[t+1] ~ N(0, h[t+1]), h[t+1] = decay h[t] + (1 - decay) y[t]^2.

h is divided by the sum of its weights so far, so the recursion needs no starting value.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, Request
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.numerics.compiled import Floats, Ints, lean_kernel
from tailcast.models.numerics.distributions import Normal, standardise
from tailcast.models.numerics.quantile_function import NORMAL_GRID
from tailcast.models.options import Options, Warmup
from tailcast.models.study import Chart, Estimate, Sample, Study


class EwmaOptions(Options):
    """The options of `ewma`."""

    warmup: Warmup = 75
    """Observations to collect before the first forecast. 75 carry 99% of the default decay's weight."""
    decay: float = Field(0.94, gt=0, lt=1)
    """The weight of each squared value relative to the one after it."""


class Ewma(Bank[EwmaOptions]):
    """RiskMetrics: exponentially weighted variance, zero mean, normal errors."""

    options_class = EwmaOptions
    grid = NORMAL_GRID
    ignores_drift = True
    check_options = ({"warmup": 40},)

    def __init__(self, options: EwmaOptions, request: Request) -> None:
        super().__init__(options, request)
        self._tails = np.array([Normal().quantile(self.levels), Normal().shortfall(self.levels)])
        self._roots = np.sqrt(request.counts)

    def study(self, sample: Sample) -> Study:
        """The decay is not estimated. The likelihood is that of the forecasts, from the first with a variance."""
        bank = Ewma(self.options.model_copy(update={"warmup": 1}), self.request)
        out = bank._replay(sample)
        sd, loss = out.sd[:, 0], -np.nansum(out.log_score)
        charts = [
            *path_charts("Quantiles", self.request.levels, list(out.quantiles[:, 0].T))[:1],
            Chart("Volatility", {"sd": sd}),
        ]
        return Study([Estimate({"decay": self.options.decay}, float(loss))], charts)

    def blank_state(self) -> dict[str, ArrayLike]:
        return {"variance": 0.0, "weight": 0.0}

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        state, scores = (self.state["variance"], self.state["weight"]), (out.pit, out.log_score)
        forecasts = out.mean, out.sd, out.quantiles, out.shortfall
        _smooth(batch.slot, batch.targets, self.options.decay, self._roots, self._tails, *state, *scores, *forecasts)


@lean_kernel
def _smooth(
    slot: Ints,
    values: Floats,
    decay: float,
    roots: Floats,
    tails: Floats,
    variance: Floats,
    weight: Floats,
    pit: Floats,
    log_score: Floats,
    mean: Floats,
    sd: Floats,
    quantiles: Floats,
    shortfall: Floats,
) -> None:
    """It takes plain arrays, since numba needs longer to unpack a named tuple than this does for 500 rows."""
    for i in range(len(slot)):
        s, y = slot[i], values[i, 0]
        if not np.isnan(y):
            z = standardise(y, math.sqrt(variance[s]))
            pit[i, 0] = 0.5 * math.erfc(-z * math.sqrt(0.5))
            if variance[s] > 0:
                log_score[i, 0] = -0.5 * (z * z + math.log(2 * math.pi * variance[s]))
            weight[s] = decay * weight[s] + 1.0
            variance[s] += (y * y - variance[s]) / weight[s]
        for h in range(len(roots)):
            spread = roots[h] * math.sqrt(variance[s])
            mean[i, h], sd[i, h] = 0.0, spread
            for j in range(tails.shape[1]):
                # Adding zero turns a -0.0 into 0.0.
                quantiles[i, h, j], shortfall[i, h, j] = 0.0 + spread * tails[0, j], 0.0 + spread * tails[1, j]
