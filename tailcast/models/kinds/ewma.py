"""RiskMetrics (J.P. Morgan, 1996): y[t+1] ~ N(0, h[t+1]), h[t+1] = decay h[t] + (1 - decay) y[t]^2.

h is divided by the sum of its weights so far, so the recursion needs no starting value.
"""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.bank import Bank, Batch, Forecasts, Progress, Request
from tailcast.models.horizons import scale_by_root_of_time
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.distributions import Normal, log_score, standardise
from tailcast.models.numerics.quantile_function import NORMAL_GRID
from tailcast.models.options import Options, Warmup
from tailcast.models.quantiles.diagnostics import path_charts
from tailcast.models.study import Chart, Estimate, Sample, Study


class EwmaOptions(Options):
    warmup: Warmup = 75
    """Observations to collect before the first forecast. 75 carry 99% of the default decay's weight."""
    decay: float = Field(0.94, gt=0, lt=1)
    """The weight of each squared value relative to the one after it."""


class Ewma(Bank[EwmaOptions]):
    """RiskMetrics: exponentially weighted variance, zero mean, normal errors."""

    options_class = EwmaOptions
    grid = NORMAL_GRID
    check_options = ({"warmup": 40},)

    def __init__(self, options: EwmaOptions, request: Request) -> None:
        super().__init__(options, request)
        self._quantiles = Normal().quantile(self.levels)
        self._shortfall = Normal().shortfall(self.levels)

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

    def _blank(self) -> dict[str, ArrayLike]:
        return {"variance": 0.0, "weight": 0.0}

    def _advance(self, batch: Batch, seen: Progress, out: Forecasts) -> None:
        errors, before = _smooth(batch, self.options.decay, self.state["variance"], self.state["weight"], out.sd)
        out.pit[:, 0] = Normal().cdf(errors)
        out.log_score[:, 0] = log_score(Normal(), errors, before)
        out.mean[:] = 0.0
        scale_by_root_of_time(self.request.counts, out.mean, out.sd)
        out.quantiles[:] = 0.0 + out.sd[:, :, None] * self._quantiles
        out.shortfall[:] = 0.0 + out.sd[:, :, None] * self._shortfall


@kernel
def _smooth(batch: Batch, decay: float, variance: Floats, weight: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Write each row's next standard deviation, and return its standardised error and the variance before it."""
    errors, before = np.full(len(batch.slot), np.nan), np.empty(len(batch.slot))
    for i, s in enumerate(batch.slot):
        y, before[i] = batch.targets[i, 0], variance[s]
        if not np.isnan(y):
            errors[i] = standardise(y, np.sqrt(variance[s]))
            weight[s] = decay * weight[s] + 1.0
            variance[s] += (y * y - variance[s]) / weight[s]
        sd[i, 0] = np.sqrt(variance[s])
    return errors, before
