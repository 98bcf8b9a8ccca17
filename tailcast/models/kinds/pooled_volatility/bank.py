"""The options of `pooled-volatility`, and its bank."""

from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from scipy import special

from tailcast.models.bank import Bank, BankOutput, Batch, Progress, Request
from tailcast.models.drift import BLANK_MOMENTS
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.kinds.pooled_volatility import averages, coefficients
from tailcast.models.kinds.pooled_volatility.forecasting import LAW_SIZE, Pending, Plan, forecast
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.quantile_function import knots_at
from tailcast.models.options import BAR_INPUTS, ModelInput, Names, Options, Warmup
from tailcast.models.study import Chart, Estimate, Sample, Study, UnfitError

LEAK = (
    "the highs and lows look like those of the next day: a bar's range says more about the next move than about its "
    "own, as in Yahoo's currency bars. They are ignored from here on, but the forecasts so far have seen the future, "
    "which flatters a backtest. Leave them out with --no-range, or remove `open`, `high` and `low` from the target"
)

_CONTROL_STEPS = 4500
# Further out, breaches are so rare that one alone would otherwise double the quantile.
_RAREST_BREACH = 0.01


class PooledVolatilityOptions(Options):
    """The options of `pooled-volatility`."""

    warmup: Warmup = 20
    """Observations to collect before the first forecast."""
    predictors: Annotated[Names, Field(max_length=1)] = ()
    """One implied volatility, such as the VIX, in any unit. It must be known when the series' own value is."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return (*BAR_INPUTS, *map(ModelInput, self.predictors))


class PooledVolatility(Bank[PooledVolatilityOptions]):
    """Daily volatility from closes or bars, with coefficients pooled over many assets. It needs no fit."""

    options_class = PooledVolatilityOptions
    grid = (0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95, 0.99, 0.998)
    fat_tails = True
    detail_names = (("weight_of_bars",),)
    check_options = ({"warmup": 20}, {"warmup": 20, "predictors": ["implied"]})

    def __init__(self, options: PooledVolatilityOptions, request: Request) -> None:
        levels = np.array(sorted({*request.levels, *self.grid}))
        self._plan = Plan(
            levels=levels,
            knots=knots_at(levels, self.fat_tails),
            asked=np.searchsorted(levels, request.levels),
            t6=special.stdtrit(6, levels),
            horizons=np.array(request.horizons),
            counts=request.counts,
            coefficients=np.array([coefficients.at_horizon(count) for count in request.counts]),
            steps=np.array([_control_steps(levels, count) for count in request.counts]),
        )
        super().__init__(options, request)

    def study(self, sample: Sample) -> Study:
        """Nothing is estimated. The likelihood is that of the forecasts."""
        out = self._replay(sample)
        if np.isnan(out.log_score).all():
            raise UnfitError(f"it needs more than the {self.warmup} values of its warm-up; set a smaller `warmup`")
        has_bars = bool(np.nanmean(out.details) > 0.5)
        used = coefficients.at_horizon(1)[:, len(self.options.predictors), int(has_bars)]
        parameters = {
            tail: dict(zip(coefficients.NAMES, row.tolist(), strict=True))
            for tail, row in zip(("lower_tail", "upper_tail"), used, strict=True)
        }
        estimate = Estimate(
            parameters,
            objective=float(-np.nansum(out.log_score)),
            diagnostics={"weight_of_bars": float(np.nanmean(out.details))},
            warnings=["the coefficients are pooled over other assets, and not estimated from this series"],
        )
        charts = path_charts("Forecast quantiles", self.request.levels, list(out.quantiles[:, 0].T))
        return Study([estimate], [charts[0], Chart("Volatility", {"sd": out.sd[:, 0]})])

    def blank_state(self) -> dict[str, ArrayLike]:
        horizons = self.request.horizons
        return {
            "averages": averages.BLANK_AVERAGES,
            "moments": BLANK_MOMENTS,
            "steps": 0,
            "values": np.zeros(max(horizons)),
            "opened": np.full((sum(horizons), LAW_SIZE), np.nan),
            "control": np.ones((len(horizons), len(self._plan.levels))),
        }

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        state, slot = self.state, batch.slot
        terms = np.empty((len(slot), averages.TERMS))
        averages.follow(slot, batch.targets, batch.predictors, seen.after, state["averages"], state["moments"], terms)
        pending = Pending._make(state[name] for name in Pending._fields)
        forecast(slot, batch.targets, seen.after, self.warmup, terms, self._plan, pending, out)
        out.details[:, 0] = terms[:, averages.BAR_WEIGHT]
        self.cautions += [(leaking, LEAK) for leaking in slot[terms[:, averages.LEAK_FOUND] > 0].tolist()]


def _control_steps(levels: Floats, count: float) -> Floats:
    """By level: exp of the change in c without a breach, and with one. Overlapping outcomes repeat their news."""
    chance = np.minimum(levels, 1 - levels)[:, None]
    change = (np.array([0.0, 1.0]) - chance) / (_CONTROL_STEPS * np.maximum(chance, _RAREST_BREACH) * count)
    return 1 + special.expm1(change)
