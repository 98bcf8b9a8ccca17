"""The options of `garch`, and the bank that turns its variance into forecasts."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tailcast.models.bank import Forecasts, variants
from tailcast.models.kinds.garch.likelihood import Form, Parameters, fit, recurse, rerun, starting_parameters
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.distributions import Normal, StudentT, log_score
from tailcast.models.numerics.empirical import resample_errors, restart_errors
from tailcast.models.options import RefitOptions, Settings
from tailcast.models.quantiles.diagnostics import path_charts
from tailcast.models.refitting import RefittedBank, Rows
from tailcast.models.study import Chart, Estimate, Sample, Study


class GarchParameters(Settings):
    mean: float = 0.0
    omega: float = Field(ge=0)
    alpha: float = Field(ge=0)
    gamma: float = 0.0
    beta: float = Field(ge=0, lt=1)
    dof: float | None = Field(None, gt=2)

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.alpha + self.gamma < 0:
            raise ValueError("alpha + gamma is negative, so a fall could make the variance negative")
        return self


class GarchOptions(RefitOptions):
    errors: Literal["t", "normal", "filtered"] = "t"
    """Student t, normal, or filtered historical simulation from the window's standardised errors."""
    mean: Literal["constant", "zero"] = "constant"
    """Whether the mean is estimated."""
    asymmetric: bool = True
    """Let falls and rises move the variance differently. `false` is plain GARCH(1,1)."""
    parameters: GarchParameters | None = None
    """Fixed `mean`, `omega`, `alpha`, `gamma`, `beta` and `dof`, in the target's units, instead of fits."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if (fixed := self.parameters) is not None:
            if (fixed.dof is None) == (self.errors == "t"):
                raise ValueError('parameters: give `dof` when errors = "t", and only then')
            if (fixed.mean and self.mean == "zero") or (fixed.gamma and not self.asymmetric):
                raise ValueError('parameters: mean = "zero" takes no `mean`, and asymmetric = false no `gamma`')
        return self


class Garch(RefittedBank[GarchOptions]):
    """GJR-GARCH(1,1) with Student t, normal or historical errors."""

    options_class = GarchOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 30},
        {},
        {"errors": "normal", "mean": "zero", "asymmetric": False},
        {"errors": "filtered"},
    )
    detail_names = tuple(("parameters", name) for name in Parameters._fields)

    @property
    def _form(self) -> Form:
        return Form(self.options.mean == "constant", self.options.asymmetric, self.options.errors == "t")

    def study(self, sample: Sample) -> Study:
        present, form = ~np.isnan(sample.values), self._form
        values = sample.values[present]
        p, _, converged = fit(values, form, None) if self._fixed is None else (self._fixed, None, True)
        errors, variances = rerun(values, form, p)
        distribution, persistence = self._distribution(np.array([p.dof])), p.alpha + p.gamma / 2 + p.beta
        sd = np.sqrt(variances[np.cumsum(present) - present])
        objective = float((np.log(sd[present]) - distribution.log_density(errors)).sum())
        warnings = ["the search did not converge"] * (not converged)
        warnings += ["persistence is 1 or more, so the variance has no long-run level"] * (persistence > 1 - 1e-9)
        warnings += ["dof is at a bound of its range"] * (self._fixed is None and (p.dof < 2.051 or p.dof > 499))
        diagnostics = {
            "persistence": persistence,
            "long_run_sd": None if persistence > 1 - 1e-9 else (p.omega / (1 - persistence)) ** 0.5,
        }
        tails = (
            np.quantile(errors, self.levels)
            if self.options.errors == "filtered"
            else distribution.quantile(self.levels)
        )
        charts = path_charts("Fitted quantiles", self.request.levels, [p.mean + sd * tail for tail in tails])
        estimate = Estimate(p._asdict(), objective, None, diagnostics, warnings)
        return Study([estimate], [charts[0], Chart("Volatility", {"sd": sd})])

    @property
    def _fixed(self) -> Parameters | None:
        fixed = self.options.parameters
        return None if fixed is None else Parameters(**fixed.model_dump() | {"dof": fixed.dof or np.nan})

    def _blank_filter(self) -> dict[str, ArrayLike]:
        blank: dict[str, ArrayLike] = {"parameters": np.full(len(Parameters._fields), np.nan), "variance": np.nan}
        if self.options.errors == "filtered":
            errors = np.zeros(self.options.window)
            return blank | {"errors": errors, "ordered_errors": errors, "errors_seen": 0}
        tails = np.full(len(self.levels), np.nan)
        return blank | {"error_quantiles": tails, "error_shortfall": tails}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, values, form = self.state, sample[:, 0], self._form
        last = None if np.isnan(state["variance"][slot]) else Parameters(*state["parameters"][slot].tolist())
        parameters, _, succeeded = fit(values, form, last) if self._fixed is None else (self._fixed, None, True)
        if not succeeded:
            if last is not None:
                return False
            parameters = starting_parameters(values, form)

        errors, variances = rerun(values, form, parameters)
        state["parameters"][slot], state["variance"][slot] = parameters, variances[-1]
        if self.options.errors == "filtered":
            state["errors_seen"][slot] = restart_errors(errors, state["errors"][slot], state["ordered_errors"][slot])
        else:
            distribution = self._distribution(np.array([parameters.dof]))
            state["error_quantiles"][slot] = distribution.quantile(self.levels)
            state["error_shortfall"][slot] = distribution.shortfall(self.levels)
        return succeeded

    def _filter(self, rows: Rows, out: Forecasts) -> None:
        state, at, slot = self.state, rows.at, rows.batch.slot[rows.at]
        values = rows.batch.targets[at, 0] if rows.observe else np.full(len(at), np.nan)
        errors, before, variance = recurse(slot, values, state["parameters"], state["variance"])
        out.details[at] = state["parameters"][slot]
        parameters = dict(zip(Parameters._fields, out.details[at].T, strict=True))

        if self.options.errors == "filtered":
            pit, quantiles, shortfall = resample_errors(
                slot, errors, state["errors"], state["ordered_errors"], state["errors_seen"], self.levels
            )
        else:
            distribution = self._distribution(parameters["dof"])
            pit = distribution.cdf(errors)
            if rows.observe:
                out.log_score[at, 0] = log_score(distribution, errors, before)
            quantiles, shortfall = state["error_quantiles"][slot], state["error_shortfall"][slot]
        if rows.observe:
            out.pit[at, 0] = pit
        out.place(at, parameters["mean"], np.sqrt(variance), quantiles, shortfall)

    def _distribution(self, dof: Floats) -> StudentT | Normal:
        return StudentT(dof) if self.options.errors == "t" else Normal()
