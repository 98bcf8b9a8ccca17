"""The bank of `robust-growth`."""

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, Request, variants
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.kinds.robust_growth import recursion
from tailcast.models.numerics.distributions import StudentT, log_score
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.options import Count, ModelInput, Names, Options
from tailcast.models.study import Chart, Estimate, Sample, Study, UnfitError

_ERRORS = StudentT(np.array(4.0))


class RobustGrowthOptions(Options):
    """The options of `robust-growth`."""

    warmup: Count = Field(40, ge=recursion.START)
    """Observations to collect before the first forecast."""
    predictors: Names = ()
    """Fields or features, in any units. Each moves the mean and the scale. A missing one keeps its last value."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return tuple(map(ModelInput, self.predictors))


class RobustGrowth(Bank[RobustGrowthOptions]):
    """Growth at risk: a drifting trend and a robust regression on conditions, which one outlier cannot throw."""

    options_class = RobustGrowthOptions
    grid = WIDE_GRID
    check_options = variants({"warmup": 40}, {"predictors": ["close"]}, {}, {"predictors": ["a", "b", "c"]})

    def __init__(self, options: RobustGrowthOptions, request: Request) -> None:
        self._horizons = np.array(sorted({1, *request.horizons}))
        self._parameters = (
            ("trend",),
            ("own_slopes", "last"),
            ("own_slopes", "recent"),
            *(("slopes", name) for name in options.predictors),
            *(("scale_slopes", name) for name in options.predictors),
        )
        outlooks = (("outlook", str(horizon), "probability_negative") for horizon in request.horizons)
        self.detail_names = (*outlooks, *self._parameters)
        super().__init__(options, request)
        self._quantiles = _ERRORS.quantile(self.levels)
        self._shortfalls = _ERRORS.shortfall(self.levels)

    def blank_state(self) -> dict[str, ArrayLike]:
        return recursion.blank_state(self._horizons, len(self.options.predictors))

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        rows = len(batch.slot)
        horizons = len(self._horizons)
        shapes = ((rows, horizons), (rows, horizons), rows, rows, (rows, len(self._parameters)))
        made = recursion.GrowthForecasts(*(np.full(shape, np.nan) for shape in shapes))
        state = recursion.State(*(self.state[name] for name in recursion.State._fields))
        recursion.advance(batch, state, self._horizons, self.request.quantities[0].cumulative, made)

        asked = np.searchsorted(self._horizons, self.request.horizons)
        out.mean[:] = made.mean[:, asked] * self.request.counts
        out.sd[:] = np.sqrt(made.variance[:, asked]) * self.request.counts
        out.quantiles[:] = out.mean[..., None] + out.sd[..., None] * self._quantiles
        out.shortfall[:] = out.mean[..., None] + out.sd[..., None] * self._shortfalls
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.where(made.error == 0, 0.0, made.error / np.sqrt(made.error_variance))
            out.details[:, : len(asked)] = _ERRORS.cdf(np.where(out.mean == 0, 0.0, -out.mean / out.sd))
        out.details[:, len(asked) :] = made.details
        out.pit[:, 0] = _ERRORS.cdf(errors)
        out.log_score[:, 0] = log_score(_ERRORS, errors, made.error_variance)

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        titles = {
            "outlook": "probability of a value below zero",
            "trend": "trend",
            "slopes": "slopes of the mean",
            "scale_slopes": "slopes of the log scale",
        }
        charts = {title: [name for name in self.detail_names if name[0] == key] for key, title in titles.items()}
        return {title: names for title, names in charts.items() if names}

    def study(self, sample: Sample) -> Study:
        """The recursions are their own estimates, so these paths are those that the forecasts had."""
        out = self._replay(sample)
        if np.isnan(out.quantiles[-1]).any():
            raise UnfitError(f"it needs more than the {self.warmup} values of its warm-up; set a smaller `warmup`")
        paths = dict(zip(self.detail_names, out.details.T, strict=True))
        parameters = {".".join(name): float(paths[name][-1]) for name in self._parameters}
        charts = [path_charts("Forecast quantiles", self.request.levels, list(out.quantiles[:, 0].T))[0]]
        for title, names in self.detail_charts().items():
            charts.append(Chart(title.capitalize(), {"_".join(name): paths[name] for name in names}))
        return Study([Estimate(parameters, -float(np.nansum(out.log_score)))], charts)
