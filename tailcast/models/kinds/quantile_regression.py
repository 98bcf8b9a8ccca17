"""Growth at risk by quantile regression (Adrian, Boyarchenko and Giannone, 2019).

The 5, 25, 75 and 95% quantiles are linear in the predictors, with a regression for each horizon. They are
sorted, and a skew t is fitted to the four by least squares. Every output is that skew t's:

    f(z) = 2 t(z; dof) T(shape z sqrt((dof + 1) / (dof + z^2)); dof + 1),   z = (y - location) / scale
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator
from scipy import special

from tailcast.models.bank import BankOutput, Batch, Progress, Request, variants
from tailcast.models.clipping import Clip, Clipping, check_clip
from tailcast.models.families.growth_at_risk import GrowthBank, GrowthOptions, apply_slopes, conditions, take_conditions
from tailcast.models.families.quantiles.diagnostics import check_loss, path_charts, post_sample_test
from tailcast.models.horizons import outcomes
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.numerics.quantile_regression import quantile_regression
from tailcast.models.numerics.tabulated import describe, lower_tail, score, stretched, tabulate
from tailcast.models.refitting import Rows
from tailcast.models.study import Estimate, Sample, Study

_ANCHORS = (0.05, 0.25, 0.75, 0.95)
_DOFS = (2, 3, 4, 5, 6, 8, 10, 15, 30)
_SHAPES = np.sinh(np.linspace(-3, 3, 97))


class Family(NamedTuple):
    """Standard skew t distributions, a row each."""

    z: Floats
    densities: Floats
    anchors: Floats
    dof: Floats
    shape: Floats


class RegressionState(NamedTuple):
    """The fitted regressions and the latest predictors, by series."""

    slopes: Floats  # by horizon and anchor; the first horizon is 1, which the next value is scored under
    conditions: Floats
    reference: Floats


@cache
def skew_t_family() -> Family:
    z = stretched(1001, 11.0)
    dof, shape = (grid.reshape(-1, 1) for grid in np.meshgrid(np.array(_DOFS, float), _SHAPES))
    densities = (1 + z * z / dof) ** (-(dof + 1) / 2) * special.stdtr(
        dof + 1, shape * z * np.sqrt((dof + 1) / (dof + z * z))
    )
    anchors = [[lower_tail(tabulate(z, density), level)[0] for level in _ANCHORS] for density in densities]
    return Family(z, densities, np.array(anchors), dof.ravel(), shape.ravel())


class QuantileRegressionOptions(GrowthOptions):
    """The options of `quantile-regression`."""

    clip: Clip = None
    """Hold predictors within this many robust deviations of their median, such as 3: for all, or by predictor."""

    @model_validator(mode="after")
    def _check_clip(self) -> Self:
        check_clip(self.clip, self.predictors)
        return self


class QuantileRegression(GrowthBank[QuantileRegressionOptions]):
    """Growth at risk by quantile regression and a skew t: the usual baseline."""

    options_class = QuantileRegressionOptions
    grid = WIDE_GRID
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 60, "predictors": ["close"]}, {}, {"clip": 2})
    own_details = tuple(("skew_t", name) for name in ("location", "scale", "shape", "dof"))

    def __init__(self, options: QuantileRegressionOptions, request: Request) -> None:
        self._horizons = np.array(sorted({1, *request.horizons}))
        self._clipping = Clipping(options.clip, options.inputs())
        super().__init__(options, request)

    @classmethod
    def check_request(cls, options: QuantileRegressionOptions, request: Request) -> None:
        super().check_request(options, request)
        if any(len(set(values)) > 1 for values in (*options.shift.values(), *options.path.values())):
            raise ValueError(
                "regresses each horizon on today's conditions, so a scenario gives each predictor one number"
            )
        if min(options.warmup, options.window) < max(request.horizons) + 2 * len(options.predictors) + 5:
            raise ValueError("needs a longer `warmup` and `window` for these horizons and predictors")

    def study(self, sample: Sample) -> Study:
        """The regressions themselves, at the levels asked for."""
        sample = self._clipping.of_sample(sample)
        rows, end = np.column_stack([sample.targets, sample.predictors]), sample.end
        x, estimates, paths = conditions(rows), [], []
        for level in self.request.levels:
            slopes = _regress(rows[:end], 1, level, average=False)
            path = np.append(np.nan, (x[:-1] * slopes).sum(axis=1))
            parameters = {"intercept": slopes[0], "slopes": dict(zip(self.options.predictors, slopes[1:], strict=True))}
            diagnostics = {"post_sample": post_sample_test(rows[end:, 0], path[end:], level)}
            estimates.append(Estimate(parameters, check_loss(sample.values, path[:end], level), level, diagnostics))
            paths.append(path[:end])
        return Study(estimates, path_charts("Fitted quantiles", self.request.levels, paths))

    def blank_state(self) -> dict[str, ArrayLike]:
        return super().blank_state() | self._clipping.blank_state()

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        super().advance_rows(self._clipping.apply(batch, self.state), seen, out)

    def _blank_filter(self) -> dict[str, ArrayLike]:
        slopes = np.zeros((len(self._horizons), len(_ANCHORS), 1 + len(self.options.predictors)))
        return super()._blank_filter() | {"slopes": slopes}

    def _fit(self, slot: int, sample: Floats) -> bool:
        self._take_window(slot, sample)
        average = self.request.quantities[0].average
        usable = not np.isnan(_outcomes(sample, self._horizons[-1], average)).all()
        if usable:
            self.state["slopes"][slot] = [
                [_regress(sample, horizon, level, average) for level in _ANCHORS] for horizon in self._horizons
            ]
        return usable

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state = RegressionState(*(self.state[name] for name in RegressionState._fields))
        which = np.searchsorted(self._horizons, self.request.horizons)
        _forecast(rows, state, which, self._scenario, skew_t_family(), self.levels, out)
        self._as_sums(rows, out)


def _outcomes(sample: Floats, horizon: int, average: bool) -> Floats:
    """For the forecast made at each row but the last `horizon`."""
    if not average:
        return sample[horizon:, 0]
    return outcomes(sample[:, 0].copy(), horizon, True, False)[:-horizon] / horizon


def _regress(sample: Floats, horizon: int, level: float, average: bool) -> Floats:
    y, x = _outcomes(sample, horizon, average), conditions(sample)[:-horizon, 1:]
    return quantile_regression(y[~np.isnan(y)], x[~np.isnan(y)], level)


@kernel
def _forecast(
    rows: Rows, state: RegressionState, which: Ints, scenario: Floats, family: Family, levels: Floats, out: BankOutput
) -> None:
    width = 3 + len(levels)
    for i in rows.at:
        s, y = rows.batch.slot[i], rows.batch.targets[i, 0]
        if rows.observe and not np.isnan(y):
            member, location, scale = _match(state.slopes[s, 0], state.conditions[s], scenario, family)
            out.pit[i, 0], out.log_score[i, 0] = score(tabulate(family.z, family.densities[member]), location, scale, y)
        take_conditions(rows.batch.predictors[i], state.conditions[s])
        for j in range(len(which) - 1, -1, -1):  # The shortest horizon comes last, and its skew t is the one shown.
            member, location, scale = _match(state.slopes[s, which[j]], state.conditions[s], scenario, family)
            table, outlook = tabulate(family.z, family.densities[member]), out.details[i, j * width : (j + 1) * width]
            out.mean[i, j], out.sd[i, j] = describe(
                table, location, scale, levels, state.reference[s], out.quantiles[i, j], out.shortfall[i, j], outlook
            )
            if family.dof[member] <= 2:  # Neither the variance nor the entropies exist.
                out.sd[i, j] = outlook[1] = outlook[2] = np.nan
            for k, value in enumerate((location, scale, family.shape[member], family.dof[member])):
                out.details[i, len(which) * width + k] = value


@kernel
def _match(slopes: Floats, latest: Floats, scenario: Floats, family: Family) -> tuple[int, float, float]:
    """The member, location and scale whose quantiles are nearest to the regressions'."""
    q = np.empty(4)
    for k in range(4):
        q[k] = apply_slopes(slopes[k], latest, scenario, 0)
    q.sort()
    centre, best, explained, location, scale = q.mean(), 0, -1.0, 0.0, 0.0
    for member in range(len(family.anchors)):
        z = family.anchors[member]
        middle, products, squares = (z[0] + z[1] + z[2] + z[3]) / 4, 0.0, 0.0
        for k in range(4):
            products, squares = products + (z[k] - middle) * (q[k] - centre), squares + (z[k] - middle) ** 2
        if products * products / squares > explained:
            best, explained, scale = member, products * products / squares, max(products / squares, 0.0)
            location = centre - scale * middle
    return best, location, scale
