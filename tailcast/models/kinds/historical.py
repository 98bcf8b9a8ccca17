"""Historical simulation: the next value is distributed as the last `window` were."""

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Bank, BankOutput, Batch, Progress
from tailcast.models.families.quantiles.diagnostics import check_loss, invariance_tests, path_charts, sample_quantile
from tailcast.models.horizons import scale_by_root_of_time
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.numerics.empirical import empirical_cdf, empirical_tails, mean_and_sd
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.numerics.window import push_ordered
from tailcast.models.options import Count, Options
from tailcast.models.study import Estimate, Sample, Study


class HistoricalOptions(Options):
    """The options of `historical`."""

    window: Count = 250
    """The most recent observations that make up the distribution."""


class Historical(Bank[HistoricalOptions]):
    """Historical simulation on a rolling window."""

    options_class = HistoricalOptions
    grid = WIDE_GRID
    fat_tails = True  # Its outermost quantiles nearly coincide, which would make a new extreme all but impossible.
    check_options = ({"warmup": 40, "window": 60},)

    def study(self, sample: Sample) -> Study:
        values, estimates = sample.values, []
        for level in self.request.levels:
            quantile = sample_quantile(values, level)
            loss = check_loss(values, np.full(len(values), quantile), level)
            estimates.append(
                Estimate({"quantile": quantile}, loss, level, {"invariance": invariance_tests(values, level)})
            )
        rolling = self._replay(sample).quantiles[:, 0]
        return Study(estimates, path_charts("Rolling quantiles", self.request.levels, list(rolling.T)))

    def blank_state(self) -> dict[str, ArrayLike]:
        return {"window": np.zeros(self.options.window), "ordered": np.zeros(self.options.window)}

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        _simulate(batch, seen, self.state["window"], self.state["ordered"], self.levels, out)
        scale_by_root_of_time(self.request.counts, out.mean[:, 0], out.mean, out.sd, out.quantiles, out.shortfall)


@kernel
def _simulate(batch: Batch, seen: Progress, window: Floats, ordered: Floats, levels: Floats, out: BankOutput) -> None:
    for i, s in enumerate(batch.slot):
        y = batch.targets[i, 0]
        if not np.isnan(y):
            out.pit[i, 0] = empirical_cdf(ordered[s, : seen.before[i]], y)
            push_ordered(window[s], ordered[s], seen.before[i], y)
        if seen.after[i] > 0:
            sample = ordered[s, : seen.after[i]]
            out.mean[i, 0], out.sd[i, 0] = mean_and_sd(sample)
            empirical_tails(sample, levels, out.quantiles[i, 0], out.shortfall[i, 0])
