"""The options of `tv-quantile`."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from tailcast.models.options import Count, RefitOptions

_WINDOWED = ("spline", "trend", "kernel")
_SOLVED_WINDOW = 500


class TvQuantileOptions(RefitOptions):
    """The options of `tv-quantile`."""

    window: Count = 2500
    """The most recent observations that a fit uses. The last three forms solve it at every step, and default to 500."""
    form: Literal["random-walk", "ar1", "spline", "trend", "kernel"] = "random-walk"
    """How the quantile moves."""
    q: float | None = Field(None, ge=1e-100, le=1e50)
    """The signal-noise ratio, in the data's units (an expectile's has none). Left out, it is cross-validated."""
    persistence: float | None = Field(None, ge=0.1, lt=1)
    """The coefficient of `ar1`. Left out, it is cross-validated."""
    mean: Literal["sample", "estimated"] = "sample"
    """What `ar1` reverts to: the sample's own quantile, or the paper's estimate from the path, equation 11."""
    slope_q: float | None = Field(None, ge=1e-100, le=1e50)
    """For `trend`: as `q`, for the slope. Give both or neither."""
    bandwidth: int | None = Field(None, ge=2, le=100_000)
    """For `kernel`: how many steps away a value still has weight. Left out, it is cross-validated."""
    expectiles: bool = False
    """Publish expectiles in place of quantiles. A tail expectile is breached more often than its level."""
    symmetric: bool = False
    """Take the distribution as symmetric about zero, and follow the quantiles of the absolute values."""
    knots: int = Field(512, ge=16, le=100_000)
    """The most knots that the filter keeps for each level."""
    folds: int = Field(20, ge=2)
    """For `spline` and `trend`: cross-validation omits one value in this many. `window` or more is leave-one-out."""

    @property
    def is_windowed(self) -> bool:
        return self.form in _WINDOWED

    def is_fixed(self) -> bool:
        # The AR(1)'s mean follows the window, and the spline needs all of its own.
        return self.q is not None and self.form == "random-walk"

    @model_validator(mode="before")
    @classmethod
    def _default_window(cls, given: Any) -> Any:
        return (
            {"window": _SOLVED_WINDOW} | given if isinstance(given, dict) and given.get("form") in _WINDOWED else given
        )

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        for name, form in (("persistence", "ar1"), ("mean", "ar1"), ("slope_q", "trend"), ("bandwidth", "kernel")):
            if self.form != form and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f'`{name}` goes with form = "{form}"')
        if self.form == "trend" and (self.q is None) != (self.slope_q is None):
            raise ValueError("give both `q` and `slope_q`, or neither")
        if self.form == "kernel" and (self.q or self.expectiles):
            raise ValueError('form = "kernel" has a `bandwidth` in place of `q`, and no expectiles')
        if self.symmetric and self.expectiles:
            raise ValueError("`symmetric` is for quantiles: an expectile does not follow from absolute values")
        return self
