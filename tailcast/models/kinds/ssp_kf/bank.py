"""The bank of `ssp-kf`."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.bank import BankOutput, Batch, Progress, Request, variants
from tailcast.models.clipping import Clipping
from tailcast.models.inference import infer, residual_tests
from tailcast.models.kinds.ssp_kf.direct import DirectForecasts
from tailcast.models.kinds.ssp_kf.filters import Predictions
from tailcast.models.kinds.ssp_kf.layout import CONSTANT_NOISE, make_layout
from tailcast.models.kinds.ssp_kf.likelihood import fit_variances
from tailcast.models.kinds.ssp_kf.options import SspKfOptions
from tailcast.models.kinds.ssp_kf.stepping import FilterState, NormalTails, filter_rows, filter_rows_on_threads, rerun
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.distributions import Normal
from tailcast.models.numerics.empirical import carried_forward, standardisation
from tailcast.models.numerics.lanes import padded
from tailcast.models.numerics.quantile_function import NEAR_NORMAL_GRID
from tailcast.models.numerics.threads import thread_count
from tailcast.models.refitting import RefittedBank, Rows
from tailcast.models.study import Chart, Estimate, Inference, Sample, Study

# A power of two. A bank of more models than this keeps a compressed mixture.
MIXTURE_ROOM = 2048
_MEGABYTES_A_THREAD = 4
_SHARES = ("noise", "coefficients", "model_choice")


class SspKf(RefittedBank[SspKfOptions]):
    """Regressions with drifting coefficients, averaged over every subset of the predictors."""

    options_class = SspKfOptions
    grid = NEAR_NORMAL_GRID
    check_options = variants(
        {"warmup": 40, "predictors": ["close"], "window": 60, "refit_every": 60},
        {},
        {"combine": "select", "predictors": ["a", "b"], "always": ["c"], "realized_variance": "d"},
        {"predictors": list("abcdefg"), "clip": 2},
        *(
            {"adaptation": name}
            for name in ("unstandardised", "forgetting", "recursive", "rolling", "maximum-likelihood")
        ),
    )
    keeps_gaps = True
    warm_start = ("centre", "scale", "noise", "drift")

    def __init__(self, options: SspKfOptions, request: Request) -> None:
        self._layout = make_layout(options)
        self._clipping = Clipping(options.clip, options.inputs())
        self._names = options.always_in + options.optional
        self._shape = (len(self._layout.first_row) - 1, options.grid_size)
        self.detail_names = (
            ("expected_size",),
            ("intercept",),
            *(("variance", share) for share in _SHARES),
            *(
                ("selected", name)
                for name in ("kappa", "perturbation", "sensitivity", "forgetting", "initial_covariance")
            ),
            *(
                (*group, name)
                for group in (["inclusion"], ["selected", "predictors"], ["coefficients"])
                for name in self._names
            ),
        )
        self._direct = [DirectForecasts(SspKf, options, request, ahead) for ahead in request.horizons if ahead > 1]
        super().__init__(options, request)
        self._predictions = Predictions(*(np.empty(self._shape) for _ in Predictions._fields))
        self._tails = NormalTails(self.levels, Normal().quantile(self.levels))

    @classmethod
    def check_request(cls, options: SspKfOptions, request: Request) -> None:
        super().check_request(options, request)
        filters = 1 + sum(horizon for horizon in request.horizons if horizon > 1)
        if (size := filters * options.state_megabytes()) > options.memory_limit_mb:
            raise ValueError(
                f"keeps a bank for each step of each horizon, {size:,.0f} MB for each series, and `memory_limit_mb` is "
                f"{options.memory_limit_mb:g}. Raise it, or use fewer predictors or shorter horizons"
            )

    @classmethod
    def joins_beyond_one_step(cls, request: Request) -> bool:
        """Stored ensembles have no state for its longer horizons."""
        return False

    @property
    def watches_for_breaks(self) -> bool:
        """Even with nothing to estimate, it may take its scale from the warm-up."""
        return self.options.standardise or not self.options.is_fixed()

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        groups = {
            "inclusion": "inclusion probabilities",
            "coefficients": "averaged coefficients",
            "variance": "parts of the variance",
        }
        found = {title: [name for name in self.detail_names if name[0] == key] for key, title in groups.items()}
        return {title: names for title, names in found.items() if names}

    def study(self, sample: Sample) -> Study:
        """The filter is its own estimate, so these paths are causal. Maximum likelihood uses the whole sample."""
        sample = self._clipping.of_sample(sample)
        rows = np.column_stack([sample.targets, sample.predictors])[: sample.end]
        bank = SspKf(self.options.model_copy(update={"warmup": 1}), replace(self.request, horizons=(1,)))
        bank.resize(1)
        first = np.searchsorted(np.cumsum(~np.isnan(rows[:, 0])), self.options.warmup) + 1
        converged = bank._fit(0, rows if self._layout.rule == CONSTANT_NOISE else rows[:first])
        noise = bank.state["noise"][0, 0, 0] if self._layout.rule == CONSTANT_NOISE else self.options.initial_variance
        inference = bank._infer_variances(sample, rows, noise) if self._layout.rule == CONSTANT_NOISE else None
        out = bank._refilter(sample, rows, noise)

        paths = dict(zip(self.detail_names, out.details.T, strict=True))
        variance = sum(paths["variance", share] for share in _SHARES)
        last = {name[-1]: paths[name][-1] for name in paths if name[0] == "coefficients"}
        parameters = {"intercept": paths["intercept",][-1], "coefficients": last}
        if self._layout.rule == CONSTANT_NOISE:
            scale = bank.state["scale"][0]
            drift = bank.state["drift"][0] * (scale[0] / np.append(1, scale[1:])) ** 2
            parameters |= {"noise_variance": noise * scale[0] ** 2, "drift_variances": drift}
            parameters |= {f"drift_variance_{name}": drift[j] for j, name in enumerate(("intercept", *self._names))}
        diagnostics = {
            "models": int(np.prod(self._shape)),
            "inclusion": {n: paths["inclusion", n][-1] for n in self._names},
            **residual_tests(special.ndtri(out.pit[first:, 0].clip(1e-16, 1 - 1e-16))),
        }
        charts = [
            Chart("One-step forecast", {"mean": np.append(np.nan, out.mean[:-1, 0])}, observations=0),
            Chart("Inclusion probabilities", {f"inclusion_{n}": paths["inclusion", n] for n in self.options.optional}),
            Chart("Averaged coefficients", {f"coefficient_{n}": paths["coefficients", n] for n in self._names}),
            Chart(
                "Shares of the variance", {f"share_{share}": paths["variance", share] / variance for share in _SHARES}
            ),
        ]
        estimate = Estimate(
            parameters,
            -float(np.nansum(out.log_score)),
            None,
            diagnostics,
            ["the fit failed"] * (not converged),
            inference=inference,
        )
        return Study([estimate], [chart for chart in charts if chart.lines])

    def _refilter(self, sample: Sample, rows: Floats, noise: float) -> BankOutput:
        rerun(self._named_state(), 0, self._layout, rows[:1].copy(), noise, self._predictions)
        return self._filter_sample(sample, start=1)

    def _infer_variances(self, sample: Sample, rows: Floats, noise: float) -> Inference:
        scale, drift = self.state["scale"][0], self.state["drift"][0]
        fitted = np.append(noise, drift)
        units = np.append(scale[0], scale[0] / np.append(1, scale[1:])) ** 2

        def log_densities(variances: Floats) -> Floats:
            drift[:] = variances[1:] / units[1:]
            return self._refilter(sample, rows, variances[0] / units[0]).log_score[:, 0]

        names = ["noise_variance", *(f"drift_variance_{name}" for name in ("intercept", *self._names))]
        named = dict(zip(names, (fitted * units).tolist(), strict=True))
        estimated = [name for name in names if self.options.intercept or name != names[1]]
        inference = infer(log_densities, named, estimated, [name for name in estimated if not named[name]])
        drift[:] = fitted[1:]
        return inference

    def blank_state(self) -> dict[str, ArrayLike]:
        blank = super().blank_state() | self._clipping.blank_state()
        return blank | {name: value for direct in self._direct for name, value in direct.blank_state().items()}

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        batch = self._clipping.apply(batch, self.state)
        super().advance_rows(batch, seen, out)
        for direct in self._direct:
            direct.advance(batch, self.state, out)

    def _blank_filter(self) -> dict[str, ArrayLike]:
        layout, (subsets, points), regressors = self._layout, self._shape, 1 + len(self._names)
        shapes: dict[str, Any] = {
            "coefficients": (layout.first_row[-1], padded(points)),
            "covariance": (layout.first_cell[-1], padded(points)),
            "noise": self._shape,
            "log_weight": self._shape,
            "mixture": (3, 1 if layout.select else min(subsets * points, MIXTURE_ROOM)),
            "summary": 2 + len(self.detail_names),
            **dict.fromkeys(("drift", "centre", "scale", "regressors"), regressors),
            **dict.fromkeys(("observed", "target_sum", "error_sum", "realized_sum"), ()),
        }
        return {name: np.broadcast_to(0.0, shape) for name, shape in shapes.items()} | {"mixture_size": 0}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, first = self._named_state(), not self.state["scale"][slot, 0]
        columns = sample[:, : 1 + len(self._names)]
        if first:
            state.centre[slot], state.scale[slot] = standardisation(columns) if self.options.standardise else (0.0, 1.0)
        noise, succeeded = self.options.initial_variance, True
        if self._layout.rule == CONSTANT_NOISE:
            standard = (columns - state.centre[slot]) / state.scale[slot]
            regressors = np.column_stack([np.ones(len(sample)), carried_forward(standard[:, 1:], 0.0)])
            last = None if first else np.append(state.noise[slot, 0, 0], state.drift[slot])
            found = fit_variances(standard[:, 0].copy(), np.ascontiguousarray(regressors), self._layout, last)
            if found is not None:
                noise, state.drift[slot] = found[0], found[1:]
            elif not first:
                return False
            succeeded = found is not None
        rerun(state, slot, self._layout, np.ascontiguousarray(sample), noise, self._predictions)
        return succeeded

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        work = (rows, self._named_state(), self._layout, self._tails, self._predictions, out)
        threads = min(thread_count(), int(self.options.state_megabytes() / _MEGABYTES_A_THREAD))
        if rows.observe and threads > 1:
            filter_rows_on_threads(*work, threads)
        else:
            filter_rows(*work)

    def _named_state(self) -> FilterState:
        return FilterState(*(self.state[name] for name in FilterState._fields))
