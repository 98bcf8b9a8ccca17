"""The options of `tv-quantile`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from tailcast.models.options import Count, RefitOptions

_SPLINE_WINDOW = 500


class TvQuantileOptions(RefitOptions):
    """The options of `tv-quantile`."""

    window: Count = 2500
    """The most recent observations that a fit uses. The spline solves its window at every step, and defaults to 500."""
    form: Literal["random-walk", "ar1", "spline"] = "random-walk"
    """How the quantile moves."""
    q: float | None = Field(None, ge=1e-100, le=1e50)
    """The signal-noise ratio, in the data's units (an expectile's has none). Left out, it is cross-validated."""
    persistence: float | None = Field(None, ge=0.1, lt=1)
    """The coefficient of `ar1`. Left out, it is cross-validated."""
    expectiles: bool = False
    """Publish expectiles in place of quantiles. A tail expectile is breached more often than its level."""
    symmetric: bool = False
    """Take the distribution as symmetric about zero, and follow the quantiles of the absolute values."""
    knots: int = Field(512, ge=16, le=100_000)
    """The most knots that the filter keeps for each level."""
    folds: int = Field(20, ge=2)
    """The spline's cross-validation leaves out one value in this many. `window` or more is leave-one-out."""

    def is_fixed(self) -> bool:
        # The AR(1)'s mean follows the window, and the spline needs all of its own.
        return self.q is not None and self.form == "random-walk"

    @model_validator(mode="before")
    @classmethod
    def _default_window(cls, given: Any) -> Any:
        return (
            {"window": _SPLINE_WINDOW} | given if isinstance(given, dict) and given.get("form") == "spline" else given
        )

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if self.persistence is not None and self.form != "ar1":
            raise ValueError('`persistence` goes with form = "ar1"')
        if self.symmetric and self.expectiles:
            raise ValueError("`symmetric` is for quantiles: an expectile does not follow from absolute values")
        return self
