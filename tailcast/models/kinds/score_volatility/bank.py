"""The options and the bank of `score-volatility`."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tailcast.models.bank import Request, variants
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.families.volatility import unchanged
from tailcast.models.families.volatility.ahead import Simulation
from tailcast.models.families.volatility.bank import Recursed, VolatilityBank
from tailcast.models.inference import infer, residual_tests
from tailcast.models.kinds.score_volatility import likelihood, recursion
from tailcast.models.kinds.score_volatility.likelihood import EgarchFit
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.distributions import log_score
from tailcast.models.options import RefitOptions, Settings
from tailcast.models.study import Chart, Estimate, Sample, Study


class FixedEgarchParameters(Settings):
    """Beta-t-EGARCH parameters that the user gives instead of fits."""

    mean: float = 0.0
    level: float = Field(ge=-200, le=120)
    persistence: float = Field(ge=0, le=1)
    gain: float
    leverage: float = 0.0
    skew: float | None = Field(None, ge=0.05, le=20)
    dof: float = Field(gt=2)


class ScoreVolatilityOptions(RefitOptions):
    """The options of `score-volatility`."""

    errors: Literal["t", "skewed-t"] = "t"
    """Their distribution."""
    mean: Literal["constant", "zero"] = "constant"
    """Whether the mean is estimated."""
    parameters: FixedEgarchParameters | None = None
    """Fixed `mean`, `level` (a log scale), `persistence`, `gain`, `leverage`, `skew` and `dof`, instead of fits."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if self.parameters and (self.parameters.skew is None) == (self.errors == "skewed-t"):
            raise ValueError('parameters: give `skew` when errors = "skewed-t", and only then')
        if self.parameters and self.parameters.mean and self.mean == "zero":
            raise ValueError('parameters: mean = "zero" takes no `mean`')
        return self


class ScoreVolatility(VolatilityBank[ScoreVolatilityOptions]):
    """Beta-t-EGARCH with leverage: a score-driven volatility that is robust to outliers."""

    options_class = ScoreVolatilityOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 60}, {}, {"errors": "skewed-t", "mean": "zero"}
    )

    def __init__(self, options: ScoreVolatilityOptions, request: Request) -> None:
        self._is_skewed = options.errors == "skewed-t"
        self._names = [name for name in FixedEgarchParameters.model_fields if name != "skew" or self._is_skewed]
        self.detail_names = tuple(("parameters", name) for name in self._names)
        super().__init__(options, request)

    def study(self, sample: Sample) -> Study:
        values = sample.values
        moves, share = self._moves(values[~np.isnan(values)])
        p, converged, on_a_bound = self._estimate(moves, share, None, thorough=True)
        values[(values == 0) & (share < 1)] = np.nan

        def rerun(x: Floats) -> Recursed:
            return recursion.recurse(np.zeros(len(values), np.int64), values, x[None], x[1:2].copy())

        def log_densities(x: Floats) -> Floats:
            run = rerun(x)
            return log_score(self._distribution(x[None]), run.errors, run.before)

        named = dict(zip(self._names, p.tolist(), strict=True))
        estimated = [] if self.options.is_fixed() else self._names[not self._has_mean(share) :]
        inference = infer(log_densities, named, estimated, on_a_bound)
        warnings = ["the search did not converge"] * (not converged)
        warnings += ["a parameter ended on a bound of its search"] * bool(on_a_bound)
        warnings += unchanged.unchanged_warning(share)
        run = rerun(p)
        levels, sd = unchanged.levels_among_moves(self.levels, np.array([share]))[0], np.sqrt(run.before)
        paths = [p[0] + sd * tail for tail in self._distribution(p[None]).quantile(levels)]
        return Study(
            [
                Estimate(
                    named, -inference.log_likelihood, None, residual_tests(run.errors), warnings, inference=inference
                )
            ],
            [path_charts("Fitted quantiles", self.request.levels, paths)[0], Chart("Volatility", {"sd": sd})],
        )

    def _has_mean(self, share: float) -> bool:
        return self.options.mean == "constant" and share == 1

    def _estimate(self, moves: Floats, share: float, last: Floats | None, thorough: bool = False) -> EgarchFit:
        if (fixed := self.options.parameters) is not None:
            return EgarchFit(np.array([getattr(fixed, name) for name in self._names]), True, [])
        return likelihood.fit(moves, share, self._has_mean(share), self._is_skewed, last, thorough)

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return super()._blank_filter() | {"log_scale": np.nan, "drift": np.zeros(self.request.horizons[-1] - 1)}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, values = self.state, sample[:, 0].copy()
        moves, share = self._moves(values)
        last = None if np.isnan(state["parameters"][slot, 0]) else state["parameters"][slot]
        p, succeeded, _ = self._estimate(moves, share, last)
        if succeeded or last is None:
            state["parameters"][slot] = p
            state["log_scale"][slot] = p[1]
            state["drift"][slot] = recursion.drift(p, state["drift"].shape[1])
            self._recurse(np.full(len(moves), slot), moves, sample[:, 1:])
            self._finish_fit(slot, values)
        return succeeded

    def _recurse(self, slot: Ints, values: Floats, predictors: Floats) -> Recursed:
        return recursion.recurse(slot, values, self.state["parameters"], self.state["log_scale"])

    def _simulate(self, simulation: Simulation) -> Floats:
        return recursion.simulate(simulation)

    def _variances_ahead(self, slot: Ints, variance: Floats, carried: Floats, horizons: Ints, summed: bool) -> Floats:
        return recursion.variances_ahead(
            slot, variance, self.state["parameters"], self.state["drift"], horizons, summed
        )
