"""The bank of `tv-quantile`: a filter per series and level."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.bank import BankOutput, Request, variants
from tailcast.models.columns import level_name
from tailcast.models.families.quantiles.bank import QuantileBank
from tailcast.models.kinds.tv_quantile import polyline
from tailcast.models.kinds.tv_quantile.folding import fold, unfold
from tailcast.models.kinds.tv_quantile.options import TvQuantileOptions
from tailcast.models.kinds.tv_quantile.polyline import SPARE_KNOTS, Curve, QuantileLaw, estimate, pick, step
from tailcast.models.kinds.tv_quantile.spline import fit_spline
from tailcast.models.kinds.tv_quantile.study import study_quantiles
from tailcast.models.kinds.tv_quantile.tuning import named_parameters, tune
from tailcast.models.kinds.tv_quantile.weighted import weighted_quantiles
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.window import unroll
from tailcast.models.refitting import Rows
from tailcast.models.study import Sample, Study

# Cross-validation makes dozens of passes, and only has to rank them.
_TUNING_KNOTS = 128


class TvQuantilePlan(NamedTuple):
    """The levels that the filter follows, which all series share."""

    levels: Floats  # as the filter sees them
    signs: Floats
    expectile: bool


class TvQuantile(QuantileBank[TvQuantileOptions]):
    """Quantiles or expectiles that move as a random walk, an AR(1), a cubic spline or a trend."""

    options_class = TvQuantileOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 60},
        {},
        {"form": "ar1", "persistence": 0.95, "knots": 32},
        {"symmetric": True},
        {"expectiles": True},
        {"form": "spline", "window": 60, "folds": 3},
        {"form": "trend", "window": 60, "folds": 2},
        {"form": "kernel", "bandwidth": 40},
    )
    keeps_gaps = True
    extends_levels = True

    def __init__(self, options: TvQuantileOptions, request: Request) -> None:
        super().__init__(options, request)
        self._has_slope = options.form in ("spline", "trend")
        self.detail_names += tuple(("slope", level_name(level)) for level in request.levels if self._has_slope)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(named_parameters(QuantileLaw(0.5, 1.0, 1.0, 0.0, False), self.options.form))

    def _changes_ahead(self, details: Floats, quantiles: Floats) -> Floats:
        further, levels = np.array(self.request.horizons)[:, None] - 1.0, len(self.levels)
        if self._has_slope:
            return further * details[:, None, -levels:]
        if self.options.form != "ar1":
            return np.zeros((len(details), len(further), levels))
        persistence, mean = details[:, None, 1 : 3 * levels : 3], details[:, None, 2 : 3 * levels : 3]
        kept = special.exp2(special.xlogy(further, persistence) / math.log(2))
        return np.nan_to_num((1 - kept) * (self._plan.signs * mean - quantiles[:, None]))

    @property
    def _plan(self) -> TvQuantilePlan:
        return TvQuantilePlan(*fold(self.levels, self.options.symmetric), self.options.expectiles)

    def study(self, sample: Sample) -> Study:
        return study_quantiles(sample, self.options, self.request.levels)

    def _blank_filter(self) -> dict[str, ArrayLike]:
        blank = super()._blank_filter()
        if self.options.is_windowed:
            return blank | {"recent": np.zeros(self.options.window), "recent_count": 0}
        levels, knots = len(self.levels), np.zeros((len(self.levels), self.options.knots + SPARE_KNOTS))
        return blank | {
            "x": knots,
            "g": knots,
            "ends": np.zeros((levels, 2)),
            "size": np.zeros((levels, 1), dtype=np.int64),
        }

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, options = self.state, self.options
        values = np.abs(sample[:, 0]) if options.symmetric else sample[:, 0].copy()
        tuned = {
            j: tune(values, level, options, min(options.knots, _TUNING_KNOTS))
            for j, level in enumerate(self._plan.levels.tolist())
            if level > 0
        }
        succeeded = all(found.succeeded for found in tuned.values())
        if not succeeded and not np.isnan(state["parameters"][slot]).all():
            return False
        for j, (law, *_) in tuned.items():
            state["parameters"][slot, j] = tuple(named_parameters(law, options.form).values())
            if not options.is_windowed:
                polyline.one_step_forecasts(values, law, Curve(*(state[name][slot, j] for name in Curve._fields)))
        if options.is_windowed:
            state["recent"][slot, : len(values)], state["recent_count"][slot] = values, len(values)
        return succeeded

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state, plan, slot = self.state, self._plan, rows.batch.slot[rows.at]
        values = rows.batch.targets[rows.at, 0]
        values = np.abs(values) if self.options.symmetric else values
        if self.options.is_windowed:
            found, slopes = _resolve(
                slot, values, rows.observe, plan, state["parameters"], state["recent"], state["recent_count"]
            )
            if self._has_slope:
                out.details[rows.at, -len(self.levels) :] = plan.signs * slopes
        else:
            found = _follow(
                slot, values, rows.observe, plan, state["parameters"], Curve(*(state[name] for name in Curve._fields))
            )
        out.quantiles[rows.at, 0] = unfold(found, plan.signs, self.options.symmetric)
        self._show_parameters(rows, out)


@kernel
def _follow(
    slot: Ints, values: Floats, observe: bool, plan: TvQuantilePlan, parameters: Floats, curves: Curve
) -> Floats:
    found = np.zeros((len(slot), len(plan.levels)))
    for i, s in enumerate(slot):
        for j, level in enumerate(plan.levels):
            if level > 0:
                curve = pick(pick(curves, s), j)
                if observe:
                    q, persistence, mean = parameters[s, j]
                    step(curve, values[i], QuantileLaw(level, q, persistence, mean, plan.expectile, 0.0))
                found[i, j] = estimate(curve)
    return found


@kernel
def _resolve(
    slot: Ints, values: Floats, observe: bool, plan: TvQuantilePlan, parameters: Floats, recent: Floats, count: Ints
) -> tuple[Floats, Floats]:
    """The next quantiles, and their slopes. The number of parameters tells the form: see `named_parameters`."""
    found, slopes = np.zeros((len(slot), len(plan.levels))), np.zeros((len(slot), len(plan.levels)))
    for i, s in enumerate(slot):
        if observe:
            recent[s, count[s] % recent.shape[1]] = values[i]
            count[s] += 1
        window = unroll(recent[s], count[s])
        for j, level in enumerate(plan.levels):
            own = parameters[s, j]
            if level > 0 and len(own) == 1:
                found[i, j] = weighted_quantiles(window, level, own[0], len(window) - 1, False)[0]
            elif level > 0:
                last, slopes[i, j] = fit_spline(
                    window, level, own[0], plan.expectile, own[1] if len(own) == 2 else 0.0
                )[-1]
                found[i, j] = last + slopes[i, j]
    return found, slopes
