"""The options of `garch`, and the bank that turns its variance into forecasts."""

from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tailcast.models.bank import Forecasts
from tailcast.models.kinds.garch.likelihood import Form, Parameters, fit, recurse, rerun, starting_parameters
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.distributions import Normal, StudentT
from tailcast.models.numerics.empirical import resample_errors, restart_errors
from tailcast.models.options import RefitOptions, Settings
from tailcast.models.refitting import RefittedBank, Rows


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
    check_options = tuple(
        {"warmup": 60, "window": 100, "refit_every": 30} | variant
        for variant in ({}, {"errors": "normal", "mean": "zero", "asymmetric": False}, {"errors": "filtered"})
    )
    detail_names = tuple(("parameters", name) for name in Parameters._fields)

    @property
    def _form(self) -> Form:
        return Form(self.options.mean == "constant", self.options.asymmetric, self.options.errors == "t")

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
        if (fixed := self.options.parameters) is not None:
            parameters, succeeded = Parameters(**fixed.model_dump() | {"dof": fixed.dof or np.nan}), True
        else:
            parameters, _, succeeded = fit(values, form, last)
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
        errors, variance = recurse(slot, values, state["parameters"], state["variance"])
        out.details[at] = state["parameters"][slot]
        parameters = dict(zip(Parameters._fields, out.details[at].T, strict=True))

        if self.options.errors == "filtered":
            pit, quantiles, shortfall = resample_errors(
                slot, errors, state["errors"], state["ordered_errors"], state["errors_seen"], self.levels
            )
        else:
            pit = self._distribution(parameters["dof"]).cdf(errors)
            quantiles, shortfall = state["error_quantiles"][slot], state["error_shortfall"][slot]
        if rows.observe:
            out.pit[at, 0] = pit
        mean, sd = parameters["mean"][:, None], np.sqrt(variance)[:, None]
        out.mean[at], out.sd[at] = mean, sd
        out.quantiles[at, 0] = mean + sd * quantiles
        out.shortfall[at, 0] = mean + sd * shortfall

    def _distribution(self, dof: Floats) -> StudentT | Normal:
        return StudentT(dof) if self.options.errors == "t" else Normal()
