"""The options of `skewed-sv`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcast.models.families.growth_at_risk import GrowthOptions, Numbers
from tailcast.models.options import Count, Names, Settings, suggest

Positive = Annotated[float, Field(gt=0)]
Normal = tuple[float, Positive]
GROUPS = ("location", "log_scale", "shape")


class SvParameters(Settings):
    """Parameters that the user gives instead of fits."""

    location: Numbers
    log_scale: Numbers
    persistence: float = Field(gt=-1, lt=1)
    shape: Numbers | None = None
    scale_variance: float = Field(ge=1e-12, le=100)
    shape_variance: float = Field(0.0, ge=0, le=1e6)
    shape_persistence: float | None = Field(None, gt=-1, lt=1)


class Priors(Settings):
    """The prior distribution of each parameter, in the data's units."""

    location: tuple[Normal, ...] | None = None
    log_scale: tuple[Normal, ...] | None = None
    shape: tuple[Normal, ...] | None = None
    persistence: Normal = (0.0, 0.5)
    scale_variance: tuple[Positive, Positive] = (1.0, 0.25)
    shape_variance: tuple[Positive, Positive] = (1.0, 0.15)


class ChosenPredictors(Settings):
    """Those of the predictors that each equation has. One that is left out has all of them."""

    location: Names | None = None
    log_scale: Names | None = None
    shape: Names | None = None


class SkewedSvOptions(GrowthOptions):
    """The options of `skewed-sv`."""

    particles: Count = Field(10_000, ge=50)
    """The size of each series' cloud."""
    filter: Literal["tempered", "bootstrap"] = "tempered"
    """The bootstrap filter is about three times cheaper, and collapses on an outlier."""
    symmetric: bool = False
    """Hold the shape at zero."""
    persistent_shape: bool = False
    """Give the shape a lag of its own, whose coefficient is `shape_persistence`."""
    equations: ChosenPredictors | None = None
    """By `location`, `log_scale` and `shape`: the predictors that the equation has, if not all."""
    drift: float | None = Field(None, gt=0, le=1)
    """The gain of a drifting intercept, such as 0.07: a robust moving mean that is added to the location."""
    seed: int = Field(0, ge=0, lt=2**40)
    """Random numbers depend on this and the step alone."""
    parameters: SvParameters | None = None
    """Fixed values instead of fits. `location`, `log_scale` and `shape` each list an intercept, then the slopes."""
    priors: Priors | None = None
    """By parameter: a normal's [mean, variance], or for a variance an inverse gamma's [shape, scale]."""
    draws: int = Field(20_000, ge=200, le=1_000_000)
    """For `tailcast fit`: each chain's draws. The first half is discarded."""
    chains: int = Field(4, ge=2, le=64)
    """For `tailcast fit`."""
    likelihood: Literal["grid", "particles"] = "grid"
    """For `tailcast fit`: the exact likelihood, or the particle filter's estimate, which is far slower."""

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        for key, given in (("parameters", self.parameters), ("priors", self.priors)):
            for group in GROUPS:
                if (values := getattr(given, group, None)) is not None and len(values) != 1 + len(self.predictors):
                    raise ValueError(
                        f"{key}.{group} takes {1 + len(self.predictors)} items: an intercept, then one per predictor"
                    )
        for group in GROUPS:
            for name in getattr(self.equations, group, None) or ():
                if name not in self.predictors:
                    raise ValueError(
                        f"equations.{group}: {name!r} is not among `predictors`; {suggest(name, self.predictors)}"
                    )
        if self.persistent_shape and self.symmetric:
            raise ValueError("a symmetric model has no shape to persist")
        if self.parameters and (self.parameters.shape_persistence is None) == self.persistent_shape:
            raise ValueError("parameters: give `shape_persistence` with persistent_shape = true, and only then")
        if self.parameters and self.equations:
            raise ValueError("`equations` chooses what a fit estimates; with `parameters`, give the other slopes as 0")
        if self.parameters and self.parameters.shape is None and not self.symmetric:
            raise ValueError("parameters: give `shape`, or set symmetric = true")
        return self
