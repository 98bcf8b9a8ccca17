"""The options of `garch`."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcast.models.options import ModelInput, Names, RefitOptions, Settings, as_list


class FixedGarchParameters(Settings):
    """GARCH parameters that the user gives instead of fits."""

    mean: float = 0.0
    omega: float = Field(ge=0)
    alpha: float = Field(ge=0)
    gamma: float = 0.0
    beta: float = Field(ge=0, lt=1)
    lags: Annotated[tuple[float, ...], BeforeValidator(as_list)] | None = None
    slopes: Annotated[tuple[Annotated[float, Field(ge=0)], ...], BeforeValidator(as_list)] | None = None
    skew: float | None = Field(None, ge=0.05, le=20)
    dof: float | None = Field(None, gt=2)

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.alpha + self.gamma < 0:
            raise ValueError("alpha + gamma is negative, so a fall could make the variance negative")
        return self


class GarchOptions(RefitOptions):
    """The options of `garch`."""

    errors: Literal["t", "skewed-t", "normal", "filtered"] = "t"
    """Student t, skewed t, normal, or filtered historical simulation from the window's standardised errors."""
    mean: Literal["constant", "zero"] = "constant"
    """Whether the mean is estimated."""
    lags: int = Field(0, ge=0, le=20)
    """The order of an autoregression in the mean. 1 suits an index whose prices are stale."""
    asymmetric: bool = True
    """Let falls and rises move the variance differently. `false` is plain GARCH(1,1)."""
    predictors: Names = ()
    """Fields or features, never negative, that add to the next variance. A missing one keeps its last value."""
    initial_variance: Literal["backcast", "sample"] = "backcast"
    """The variance before a fit's sample: a weighted mean of its first squared errors, or the mean of all of them."""
    parameters: FixedGarchParameters | None = None
    """Instead of fits: `mean`, `omega`, `alpha`, `gamma`, `beta`, `dof`, `skew`, and lists of `lags` and `slopes`."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return tuple(map(ModelInput, self.predictors))

    @property
    def has_dof(self) -> bool:
        return self.errors in ("t", "skewed-t")

    @property
    def is_plain(self) -> bool:
        """Whether the likelihood with an analytic gradient serves."""
        return not (self.lags or self.predictors or self.errors == "skewed-t" or self.initial_variance == "sample")

    @property
    def parameter_names(self) -> tuple[str, ...]:
        lags = [f"lag_{k + 1}" for k in range(self.lags)]
        slopes = [f"slope_{name}" for name in self.predictors]
        return (
            "mean",
            "omega",
            "alpha",
            "gamma",
            "beta",
            *lags,
            *slopes,
            *["skew"] * (self.errors == "skewed-t"),
            "dof",
        )

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if (fixed := self.parameters) is None:
            return self
        if (fixed.dof is None) == self.has_dof:
            raise ValueError('parameters: give `dof` when errors = "t" or "skewed-t", and only then')
        if (fixed.skew is None) == (self.errors == "skewed-t"):
            raise ValueError('parameters: give `skew` when errors = "skewed-t", and only then')
        if (fixed.mean and self.mean == "zero") or (fixed.gamma and not self.asymmetric):
            raise ValueError('parameters: mean = "zero" takes no `mean`, and asymmetric = false no `gamma`')
        if len(fixed.lags or ()) != self.lags or len(fixed.slopes or ()) != len(self.predictors):
            raise ValueError("parameters: give one of `lags` for each lag, and one of `slopes` for each predictor")
        return self
