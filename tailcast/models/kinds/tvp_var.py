"""A vector autoregression whose coefficients and shock covariance are score-driven:

    y[t] - c = offset + sum Phi[i] (y[t-i] - c) + e[t],   var e = L L'

c is the window's mean. Stability is not enforced. The state is the last `lags` rows and a 1.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from tailcast.models.bank import Request, variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.covariance import write_covariance
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.kinds.tvp_ar import lagged_start
from tailcast.models.numerics.compiled import Floats, addressed_kernel

_MOST_ENTRIES = 150


class TvpVarOptions(ScoreDrivenOptions):
    """The options of `tvp-var`."""

    lags: int = Field(1, ge=1, le=12)
    """The order of the autoregression."""
    covariance: Literal["partial-correlation", "log-cholesky"] = "partial-correlation"
    """The form in which the shocks' covariance moves."""


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    targets, states = system.Z.shape
    for i in range(targets):
        system.Z[i, i] = 1.0
        for j in range(states):
            system.T[i, j], system.dT[i * states + j, i, j] = f[i * states + j], 1.0
    for i in range(targets, states):
        system.T[i, i - targets if i < states - 1 else i] = 1.0
    first = targets * states
    write_covariance(f[first:], targets, constants[0] > 0, system.scratch, 0, system.Q, system.dQ[first:])


class TvpVarModel(StateSpaceModel[TvpVarOptions]):
    """The state space form of a vector autoregression."""

    build = staticmethod(build)
    gains = (gain("gain_coefficients"), gain("gain_covariance"))

    def __init__(self, options: TvpVarOptions, request: Request) -> None:
        names, self._partial = [name for name, *_ in request.quantities], options.covariance == "partial-correlation"
        self.states, entries = len(names) * options.lags + 1, []
        for i, name in enumerate(names):
            for lag in range(1, options.lags + 1):
                entries += [Parameter(f"{name}_on_{other}_{lag}", times=i, over=j) for j, other in enumerate(names)]
            entries.append(Parameter(f"{name}_offset", times=i))
        shocks = [
            Parameter(f"{name}_{'sd' if self._partial else 'cholesky'}", "log", times=i) for i, name in enumerate(names)
        ]
        for i, j in np.transpose(np.tril_indices(len(names), -1)).tolist():
            pair = f"{names[i]}_{names[j]}"
            shocks.append(
                Parameter(f"{pair}_correlation", "tanh") if self._partial else Parameter(f"{pair}_cholesky", times=i)
            )
        self.entries = (
            *(p._replace(gain="gain_coefficients") for p in entries),
            *(p._replace(gain="gain_covariance") for p in shocks),
        )
        if len(self.entries) > _MOST_ENTRIES:
            raise ValueError(
                f"would have {len(self.entries)} moving parameters, over {_MOST_ENTRIES}; use fewer targets or lags"
            )
        super().__init__(options, request)

    def statics(self, values: Floats) -> Statics:
        return super().statics(values)._replace(constants=np.array([float(self._partial)]))

    def guess(self, y: Floats) -> dict[str, float]:
        """Least squares, with gaps at the mean and one observation's worth of shrinkage. They are not searched."""
        lags, targets = self.options.lags, y.shape[1]
        y = np.vstack([np.zeros((lags, targets)), np.nan_to_num(y)])
        x = np.column_stack([*(y[lags - k : -k] for k in range(1, lags + 1)), np.ones(len(y) - lags)])
        slopes = np.linalg.solve(np.einsum("ti,tj", x, x) + np.eye(self.states), np.einsum("ti,tj", x, y[lags:]))
        errors = y[lags:] - np.einsum("ti,ij->tj", x, slopes)
        factor = np.linalg.cholesky(np.einsum("ti,tj", errors, errors) / len(errors) + 1e-6 * np.eye(targets))
        scales, pairs = factor.diagonal(), factor[np.tril_indices(targets, -1)]
        if self._partial:
            left = np.sqrt(np.cumsum(factor[:, ::-1] ** 2, axis=1)[:, ::-1])
            scales, pairs = left[:, 0], np.arctanh(pairs / left[np.tril_indices(targets, -1)])
        values = [*slopes.T.ravel(), *np.log(scales), *pairs]
        return {p.name: value for p, value in zip(self.entries, values, strict=True)} | {"gain_covariance": 0.1}

    def start(self, y: Floats, statics: Statics) -> Start:
        return lagged_start(self.states, self.options.lags)


class TvpVar(ScoreDrivenBank[TvpVarOptions]):
    """A vector autoregression of several targets, with score-driven coefficients and covariance."""

    options_class = TvpVarOptions
    model_class = TvpVarModel
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 60}, {}, {"covariance": "log-cholesky"})
    joint = True
    target_names = None
