"""The options of `caviar`, and each form's parameters."""

from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from tailcast.models.kinds.caviar import recursions
from tailcast.models.kinds.caviar.general import Orders
from tailcast.models.numerics.compiled import Floats
from tailcast.models.options import ModelInput, Names, RefitOptions


class CaviarForm(NamedTuple):
    """One form of the recursion: its code in the kernels, and its parameters."""

    code: int
    units: dict[str, int]
    """Each parameter, in the recursion's order, with the power of the data's unit that it carries."""


_FORMS = {
    "symmetric-absolute": CaviarForm(recursions.SYMMETRIC, {"intercept": 1, "persistence": 0, "size": 0}),
    "asymmetric-slope": CaviarForm(recursions.ASYMMETRIC, {"intercept": 1, "persistence": 0, "rise": 0, "fall": 0}),
    "indirect-garch": CaviarForm(recursions.GARCH, {"intercept": 2, "persistence": 0, "size": 0}),
    "adaptive": CaviarForm(recursions.ADAPTIVE, {"gain": 1, "steepness": -1}),
    "signal-extraction": CaviarForm(recursions.SIGNAL, {"gain": 1}),
}

_RESPONSES = {"symmetric-absolute": ("size",), "asymmetric-slope": ("rise", "fall")}


def _lagged(name: str, lag: int) -> str:
    return f"{name}_{lag + 1}" if lag else name


class CaviarOptions(RefitOptions):
    """The options of `caviar`."""

    form: Literal[
        "symmetric-absolute",
        "asymmetric-slope",
        "indirect-garch",
        "adaptive",
        "signal-extraction",
        "quantile-autoregression",
    ] = "asymmetric-slope"
    """The recursion."""
    order: Literal[1, 2] = 1
    """For `signal-extraction`: 2 gives the quantile a slope."""
    lags: int = Field(1, ge=1, le=50)
    """For `quantile-autoregression` and the first two forms: how many past values it uses."""
    quantile_lags: int = Field(1, ge=1, le=5)
    """For the first two forms: how many past quantiles it uses."""
    predictors: Names = ()
    """For the first two forms: fields or features that move the next quantile. A missing one keeps its last value."""
    steepness: float | None = Field(None, gt=0)
    """For `adaptive`: the paper's G, which is 10 for returns in percent. Left out, 10 over the window's scale."""
    parameters: dict[str, float | tuple[float, ...]] | None = None
    """Fixed values by name, in the target's units, instead of fits. Each is a list by level, or one number for all."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return tuple(map(ModelInput, self.predictors))

    @property
    def orders(self) -> Orders | None:
        """Of the general linear recursion, if the options ask for it."""
        if self.form not in _RESPONSES or (self.lags == self.quantile_lags == 1 and not self.predictors):
            return None
        return Orders(self.quantile_lags, self.lags, len(_RESPONSES[self.form]))

    @property
    def recursion(self) -> CaviarForm:
        if self.orders:
            names = [_lagged("persistence", k) for k in range(self.quantile_lags)]
            names += [_lagged(name, k) for k in range(self.lags) for name in _RESPONSES[self.form]]
            names += [f"slope_{name}" for name in self.predictors]
            return CaviarForm(_FORMS[self.form].code, {"intercept": 1} | dict.fromkeys(names, 0))
        if self.form == "quantile-autoregression":
            return CaviarForm(
                recursions.AUTOREGRESSION, {"intercept": 1} | {f"lag_{k + 1}": 0 for k in range(self.lags)}
            )
        if self.order == 2:
            return CaviarForm(recursions.SIGNAL_WITH_SLOPE, {"gain": 1, "slope_gain": 1})
        return _FORMS[self.form]

    def fixed_parameters(self, levels: int) -> Floats | None:
        """A row per level."""
        if self.parameters is None:
            return None
        for name, value in self.parameters.items():
            if np.ndim(value) and np.size(value) != levels:
                raise ValueError(f"has {np.size(value)} values of parameters.{name}, for {levels} levels")
        rows = np.column_stack([np.broadcast_to(self.parameters[name], levels) for name in self.recursion.units])
        if self.orders:
            if any(np.abs(np.roots([1, *-row[1 : 1 + self.quantile_lags]])).max() > 0.9999 for row in rows):
                raise ValueError("has persistences that could explode")
        elif not all(recursions.is_stable(self.recursion.code, row) for row in np.ascontiguousarray(rows)):
            raise ValueError(
                "has parameters that could explode: persistence lies in [0, 0.9999], slope_gain in [0, gain], "
                "and no gain, nor any parameter of indirect-garch, is negative"
            )
        return np.ascontiguousarray(rows)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        for name, forms in (
            ("order", ["signal-extraction"]),
            ("lags", ["quantile-autoregression", *_RESPONSES]),
            ("quantile_lags", _RESPONSES),
            ("predictors", _RESPONSES),
            ("steepness", ["adaptive"]),
        ):
            if self.form not in forms and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"`{name}` goes with form = " + " or ".join(f'"{form}"' for form in forms))
        if self.parameters is not None and set(self.parameters) != set(self.recursion.units):
            raise ValueError(f"parameters: {self.form} takes {', '.join(self.recursion.units)}")
        if self.lags > 1 and min(self.warmup, self.window) < 3 * self.lags:
            raise ValueError("`warmup` and `window` must be at least three times `lags`")
        return self
