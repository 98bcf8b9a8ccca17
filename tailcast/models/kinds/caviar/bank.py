"""The bank of `caviar`: a recursion per series and level."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Request, variants
from tailcast.models.families.quantiles.bank import QuantileBank
from tailcast.models.families.quantiles.diagnostics import check_loss, invariance_tests, path_charts, post_sample_test
from tailcast.models.kinds.caviar import general
from tailcast.models.kinds.caviar.fitting import fallback, fit, pose
from tailcast.models.kinds.caviar.options import CaviarOptions
from tailcast.models.kinds.caviar.recursions import AUTOREGRESSION, CaviarProblem, advance, autoregress, run
from tailcast.models.numerics.compiled import Floats, kernel
from tailcast.models.refitting import Rows
from tailcast.models.study import Estimate, Sample, Study


class CaviarState(NamedTuple):
    """The parameters and the recursion's state, by series and level."""

    parameters: Floats
    quantile: Floats
    slope: Floats
    lags: Floats  # the latest values, or the terms of the general recursion


class Caviar(QuantileBank[CaviarOptions]):
    """CAViaR: each quantile follows a fitted recursion in past values."""

    options_class = CaviarOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 60},
        {},
        {"form": "symmetric-absolute"},
        {"form": "indirect-garch"},
        {"form": "adaptive"},
        {"form": "signal-extraction"},
        {"form": "signal-extraction", "order": 2},
        {"form": "quantile-autoregression", "lags": 2},
        {"lags": 2, "quantile_lags": 2, "predictors": ["implied"], "window": 200},  # Eight parameters
    )

    @classmethod
    def check_request(cls, options: CaviarOptions, request: Request) -> None:
        super().check_request(options, request)
        options.fixed_parameters(len(request.levels))

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.options.recursion.units)

    def study(self, sample: Sample) -> Study:
        options, present = self.options, ~np.isnan(sample.targets[:, 0])
        values, end = sample.targets[present, 0], int(present[: sample.end].sum())
        rows = np.column_stack([values, sample.predictors[present]])
        fixed, estimates, paths = options.fixed_parameters(len(self.levels)), [], []
        for j, level in enumerate(self.request.levels):
            problem = pose(values[:end], level, options)
            found = self._estimate(problem, rows[:end], None) if fixed is None else fixed[j]
            parameters = fallback(problem, options) if found is None else found
            if options.orders:
                path, _ = general.run(parameters, options.orders, rows, end)
            else:
                path, _ = run(parameters, problem._replace(values=values), np.zeros(options.lags))
            diagnostics = {
                "share_below": float((values[:end] < path[:end]).mean()),
                "invariance": invariance_tests(values[:end], level),
                "post_sample": post_sample_test(values[end:], path[end:-1], level),
            }
            named = dict(zip(self.parameter_names, parameters.tolist(), strict=True))
            warnings = ["the fit failed"] * (found is None)
            warnings += ["persistence is at its upper bound"] * (named.get("persistence", 0) > 0.9998)
            estimates.append(Estimate(named, check_loss(values[:end], path[:end], level), level, diagnostics, warnings))
            # A missing step shows the forecast that was open.
            paths.append(path[(np.cumsum(present) - present)[: sample.end]])
            sample.progress(len(paths) / len(self.levels))
        return Study(estimates, path_charts("Fitted quantiles", self.request.levels, paths))

    def _estimate(self, problem: CaviarProblem, sample: Floats, last: Floats | None) -> Floats | None:
        if self.options.orders and np.ptp(problem.values):
            return general.fit(sample, problem.level, self.options.orders, problem.most_persistence)
        return fit(problem, self.options, last)

    def _blank_filter(self) -> dict[str, ArrayLike]:
        levels = len(self.levels)
        lags = np.zeros((levels, len(self.parameter_names) if self.options.orders else self.options.lags))
        return super()._blank_filter() | {"quantile": np.zeros(levels), "slope": np.zeros(levels), "lags": lags}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, options, succeeded = self._named_state(), self.options, True
        fixed = options.fixed_parameters(len(self.levels))
        for j, level in enumerate(self.request.levels):
            problem = pose(sample[:, 0].copy(), level, options, to_forecast=True)
            last = None if np.isnan(state.parameters[slot, j, 0]) else state.parameters[slot, j]
            found = self._estimate(problem, sample, last) if fixed is None else fixed[j]
            succeeded = succeeded and found is not None
            if found is not None or last is None:
                state.parameters[slot, j] = fallback(problem, options) if found is None else found
                p = state.parameters[slot, j]
                if options.orders:
                    path, state.lags[slot, j] = general.run(p, options.orders, sample, len(sample))
                else:
                    path, state.slope[slot, j] = run(p, problem, state.lags[slot, j])
                state.quantile[slot, j] = path[-1]
        return succeeded

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        if orders := self.options.orders:
            _recurse_in_general(rows, orders, self._named_state(), out.quantiles)
        else:
            _recurse(rows, self.options.recursion.code, self.levels, self._named_state(), out.quantiles)
        self._show_parameters(rows, out)

    def _named_state(self) -> CaviarState:
        return CaviarState(*(self.state[name] for name in CaviarState._fields))


@kernel
def _recurse(rows: Rows, form: int, levels: Floats, state: CaviarState, quantiles: Floats) -> None:
    for i in rows.at:
        s, y = rows.batch.slot[i], rows.batch.targets[i, 0]
        for j, tau in enumerate(levels):
            if rows.observe and not np.isnan(y):
                p = state.parameters[s, j]
                if form == AUTOREGRESSION:
                    state.quantile[s, j] = autoregress(p, y, state.lags[s, j])
                else:
                    state.quantile[s, j], state.slope[s, j] = advance(
                        form, p, tau, y, state.quantile[s, j], state.slope[s, j]
                    )
            quantiles[i, 0, j] = state.quantile[s, j]


@kernel
def _recurse_in_general(rows: Rows, orders: general.Orders, state: CaviarState, quantiles: Floats) -> None:
    for i in rows.at:
        s, y, predictors = rows.batch.slot[i], rows.batch.targets[i, 0], rows.batch.predictors[i]
        for j in range(quantiles.shape[2]):
            if rows.observe and not np.isnan(y):
                state.quantile[s, j] = general.advance(state.parameters[s, j], orders, state.lags[s, j], y, predictors)
            quantiles[i, 0, j] = state.quantile[s, j]
