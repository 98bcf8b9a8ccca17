"""y[t+1] is Laplace with scale b[t+1] = decay b[t] + (1 - decay) |y[t]|, started at the mean of the first |y|."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from tailcast.plugin import Bank, BankOutput, Batch, Estimate, Options, Progress, Sample, Study, Warmup, kernel

Floats = NDArray[np.float64]


class LaplaceOptions(Options):
    """The options of `laplace`."""

    warmup: Warmup = 30
    """Observations to collect before the first forecast."""
    decay: float = Field(0.95, gt=0, lt=1)
    """The weight of each absolute value relative to the one after it."""


class Laplace(Bank[LaplaceOptions]):
    """Exponentially weighted absolute values, with Laplace errors."""

    options_class = LaplaceOptions
    check_options = ({"warmup": 20},)
    grid = (0.0002, 0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.998, 0.9998)
    scores_itself = False

    def blank_state(self) -> dict[str, ArrayLike]:
        return {"scale": 0.0, "weight": 0.0}

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        scale = _smooth(batch.slot, batch.targets, self.options.decay, self.state["scale"], self.state["weight"])
        by_horizon = scale[:, None] * np.sqrt(self.request.counts)
        levels = self.levels
        quantiles = np.where(levels < 0.5, np.log(2 * levels), -np.log(2 - 2 * levels))
        shortfall = -(np.abs(quantiles) + 1) * np.minimum(levels, 1 - levels) / levels
        out.mean[:] = 0.0
        out.sd[:] = np.sqrt(2) * by_horizon
        out.quantiles[:] = by_horizon[:, :, None] * quantiles
        out.shortfall[:] = by_horizon[:, :, None] * shortfall

    def study(self, sample: Sample) -> Study:
        values = sample.values[~np.isnan(sample.values)]
        scale = float(np.abs(values).mean())
        return Study([Estimate({"scale": scale}, objective=len(values) * (1 + float(np.log(2 * scale))))], [])


@kernel
def _smooth(slot: NDArray[np.int64], values: Floats, decay: float, scale: Floats, weight: Floats) -> Floats:
    after = np.empty(len(slot))
    for i, s in enumerate(slot):
        if not np.isnan(values[i, 0]):
            weight[s] = decay * weight[s] + 1
            scale[s] += (abs(values[i, 0]) - scale[s]) / weight[s]
        after[i] = scale[s]
    return after
