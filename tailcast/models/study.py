"""Whole-sample estimation: what a kind is given by `tailcast fit`, and what it reports.

Unlike a forecast, a study may use later observations to describe earlier ones.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tailcast.models.numerics.compiled import Floats, Ints


class UnfitError(ValueError):
    """This sample cannot be fitted. The message says why, and follows "cannot be fitted: "."""


@dataclass(frozen=True)
class Sample:
    """One series. Steps from `end` on are not fitted: they are the post-sample period."""

    time: Ints
    targets: Floats
    predictors: Floats
    end: int
    progress: Callable[[float], None] = lambda done: None

    @property
    def values(self) -> Floats:
        """The fitted steps of the first target."""
        return self.targets[: self.end, 0].copy()


@dataclass(frozen=True)
class Inference:
    """What the likelihood says of a fit: see `inference`. Standard errors are keyed as the parameters are.

    One is NaN if its parameter was not estimated, is on a bound, or is not identified.
    """

    standard_errors: Mapping[str, float]
    """Robust: they hold even if the errors do not have the model's distribution."""
    hessian_standard_errors: Mapping[str, float]
    on_a_bound: Sequence[str]
    log_likelihood: float
    estimated: int
    """How many parameters were."""
    observations: int

    @property
    def aic(self) -> float:
        return 2 * self.estimated - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        return self.estimated * math.log(self.observations) - 2 * self.log_likelihood


@dataclass(frozen=True)
class Estimate:
    """One fitted set of parameters, with its objective, diagnostics and warnings."""

    parameters: Mapping[str, Any]
    objective: float
    """The sum of check losses, or the negative log-likelihood, in the target's units."""
    level: float | None = None
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    latest: Mapping[str, float] = field(default_factory=dict)
    """The last value of each parameter that moves over time. Its entry in `parameters` is its starting value."""
    inference: Inference | None = None
    """None unless the fit maximised a likelihood."""


@dataclass(frozen=True)
class Chart:
    """One chart of a study: named lines, and how to draw them."""

    title: str
    lines: Mapping[str, Floats]
    """Without `x`, these are paths: each has a value per fitted step."""
    observations: int | None = None
    """The target to draw behind the paths."""
    x: Mapping[str, Floats] | None = None
    """Each line's own horizontal values."""
    x_title: str = ""
    log_x: bool = False
    y_range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Study:
    """All that a whole-sample fit reports."""

    estimates: Sequence[Estimate]
    charts: Sequence[Chart]
