"""The options of `ssp-kf`."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcast.models.clipping import Clip, check_clip
from tailcast.models.numerics.lanes import padded
from tailcast.models.options import Count, ModelInput, Names, RefitOptions, Warmup, as_list

Adaptation = Literal["self-perturbed", "unstandardised", "forgetting", "recursive", "rolling", "maximum-likelihood"]
Shares = Annotated[tuple[Annotated[float, Field(gt=0, le=1)], ...], BeforeValidator(as_list), Field(min_length=1)]
Sizes = Annotated[tuple[Annotated[float, Field(ge=0, le=1e12)], ...], BeforeValidator(as_list), Field(min_length=1)]
Variances = Annotated[
    tuple[Annotated[float, Field(gt=0, le=1e100)], ...], BeforeValidator(as_list), Field(min_length=1)
]

_PAPER = {
    "kappa": (0.94, 0.95, 0.96, 0.97, 0.98, 0.99),
    "perturbation": (0.00001, 0.0022, 0.0043, 0.0065, 0.0087),
    "alpha": 0.95,
    "initial_variance": 0.0025,
    "initial_covariance": 100.0,
}
_RIVALS = {name: {"initial_covariance": 1e6} for name in ("recursive", "rolling", "maximum-likelihood")}
# The options whose values make up each adaptation's grid, slowest first.
_GRIDS = {
    "self-perturbed": ("kappa", "perturbation"),
    "unstandardised": ("kappa", "perturbation", "sensitivity"),
    "forgetting": ("kappa", "forgetting"),
}


class SspKfOptions(RefitOptions):
    """The options of `ssp-kf`."""

    warmup: Warmup = 36
    """Observations to collect before the first forecast. The filter runs from the second of them."""
    window: Count = 120
    """For `rolling` and `maximum-likelihood`: the most recent observations that a fit uses."""
    refit_every: Count = 12
    """For `maximum-likelihood`: observations from one fit to the next."""
    predictors: Names = ()
    """Fields or features. Every subset of them is a model."""
    always: Names = ()
    """Predictors that are in every model."""
    clip: Clip = None
    """Hold predictors within this many robust deviations of their median, such as 3: for all, or by predictor."""
    intercept: bool = True
    """Whether every model has an intercept."""
    combine: Literal["average", "select"] = "average"
    """The mixture of all models, or the one of largest weight."""
    standardise: bool = True
    """Centre and scale target and predictors by the warm-up. With `false`, the next five default to the paper's."""
    alpha: float = Field(0.99, gt=0, le=1)
    """How much of its log weight a model keeps from step to step."""
    kappa: Shares = (0.94, 0.97, 0.99)
    """The grid of decays of the noise variance."""
    perturbation: Sizes = (0.0, 1e-6, 1e-5, 1e-4)
    """The grid of what a surprise adds to the coefficients' variances."""
    initial_variance: float = Field(1.0, gt=0, le=1e100)
    """The noise variance at the start, H_0."""
    initial_covariance: Variances = (0.001, 1.0)
    """Each coefficient's variance at the start, P_0; several are a grid. Rivals without `kappa` default to 1e6."""
    realized_variance: str | None = None
    """A field, as it is, that takes the place of the squared error in the noise variance."""
    adaptation: Adaptation = "self-perturbed"
    """How the coefficients move."""
    forgetting: Shares = (0.99,)
    """For `forgetting`: the grid of factors that divide the coefficients' covariance."""
    sensitivity: Sizes = (0.25, 0.5, 1.0)
    """For `unstandardised`: the grid of factors of the squared error, whose rounded product counts perturbations."""
    memory_limit_mb: float = Field(256, gt=0)
    """A bank whose state is larger than this, for one series, is refused."""

    @property
    def always_in(self) -> tuple[str, ...]:
        """Maximum likelihood fits one model, of all the predictors."""
        return tuple(dict.fromkeys(self.always + self.predictors * (self.adaptation == "maximum-likelihood")))

    @property
    def optional(self) -> tuple[str, ...]:
        return tuple(name for name in self.predictors if name not in self.always_in)

    @property
    def grids(self) -> dict[str, tuple[float, ...]]:
        return {name: getattr(self, name) for name in (*_GRIDS.get(self.adaptation, ()), "initial_covariance")}

    @property
    def grid_size(self) -> int:
        return math.prod(map(len, self.grids.values()))

    def inputs(self) -> tuple[ModelInput, ...]:
        variance = () if self.realized_variance is None else (ModelInput(self.realized_variance, "field"),)
        return (*map(ModelInput, self.always_in + self.optional), *variance)

    def is_fixed(self) -> bool:
        return self.adaptation not in ("rolling", "maximum-likelihood")

    def fit_intervals(self) -> tuple[int, int]:
        return (1, 1) if self.adaptation == "rolling" else super().fit_intervals()

    def window_length(self) -> int:
        # One more row gives the first predictors. The whole warm-up must fit, even if half of it is gaps.
        return 2 * self.warmup + 1 if self.is_fixed() else self.window + 1

    def state_megabytes(self) -> float:
        # A subset's size d is binomial, and its model holds d + d (d + 1) / 2 + 2 numbers.
        mean = self.intercept + len(self.always_in) + len(self.optional) / 2
        numbers = 1.5 * mean + (mean * mean + len(self.optional) / 4) / 2 + 2
        return 8e-6 * numbers * padded(self.grid_size) * 2.0 ** min(len(self.optional), 900)

    @model_validator(mode="before")
    @classmethod
    def _other_defaults(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        rival = _RIVALS.get(str(given.get("adaptation")), {})
        return (_PAPER if given.get("standardise") is False else {}) | rival | given

    @model_validator(mode="after")
    def _check_bank(self) -> Self:
        check_clip(self.clip, self.always + self.predictors)
        if self.standardise and self.warmup < 5:
            raise ValueError("`standardise` needs a `warmup` of 5 or more")
        if self.realized_variance is not None and "kappa" not in self.grids:
            raise ValueError(
                f"`realized_variance` does not go with {self.adaptation}, whose noise variance is constant"
            )
        if self.adaptation == "maximum-likelihood" and self.grid_size > 1:
            raise ValueError("maximum-likelihood fits one model, so it takes one `initial_covariance`")
        if self.state_megabytes() > self.memory_limit_mb:
            raise ValueError(
                f"{len(self.optional)} predictors and {self.grid_size} grid points make "
                f"{self.grid_size * 2 ** len(self.optional):,} models, {self.state_megabytes():,.0f} MB for each "
                f"series, and `memory_limit_mb` is {self.memory_limit_mb:g}. Raise it, move predictors to `always`, "
                "or use fewer"
            )
        return self
