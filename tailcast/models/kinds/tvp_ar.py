"""An autoregression whose mean, lag coefficients and volatility are score-driven:

    y[t] = mean + sum phi[i] (y[t-i] - mean) + sd e[t]

The moving parameters are the partial autocorrelations, each a tanh, so every step's model is stationary.
The state is the last `lags` values and a 1.
"""

import math

import numpy as np
from pydantic import Field

from tailcast.models.bank import Request, variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain, outside
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.numerics.compiled import Floats, addressed_kernel


class TvpArOptions(ScoreDrivenOptions):
    """The options of `tvp-ar`."""

    lags: int = Field(2, ge=1, le=12)
    """The order of the autoregression."""


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    p, T, dT = len(f) - 2, system.T, system.dT
    # Durbin and Levinson's recursion. Row 0 holds the coefficients, and row 1 + j their derivatives in partial j.
    now, before = system.scratch[0], system.scratch[1]
    for k in range(p):
        partial = math.tanh(f[1 + k])
        for row in range(p + 1):
            for i in range(k):
                before[row, i] = now[row, i]
            for i in range(k):
                now[row, i] = before[row, i] - partial * before[row, k - 1 - i] - (row == k + 1) * before[0, k - 1 - i]
            now[row, k] = partial if row == 0 else row == k + 1
    rest = 1.0
    for i in range(p):
        T[0, i], T[i + 1, i], rest = now[0, i], i + 1 < p, rest - now[0, i]
    for j in range(p):
        dT[1 + j, 0, p] = 0.0
        for i in range(p):
            dT[1 + j, 0, i] = now[1 + j, i] / math.cosh(f[1 + j]) ** 2
            dT[1 + j, 0, p] -= f[0] * dT[1 + j, 0, i]
    T[0, p], dT[0, 0, p], T[p, p], system.Z[0, 0] = f[0] * rest, rest, 1.0, 1.0
    system.Q[0, 0], system.dQ[p + 1, 0, 0] = math.exp(2 * f[p + 1]), 2 * math.exp(2 * f[p + 1])


def lagged_start(states: int, lags: int) -> Start:
    """The first `lags` rows place the lags exactly, since they are observed without noise."""
    return Start(np.append(np.zeros(states - 1), 1.0), np.diag(np.append(np.ones(states - 1), 0.0)), unscored=lags)


class TvpArModel(StateSpaceModel[TvpArOptions]):
    """The state space form of an autoregression in partial autocorrelations."""

    build = staticmethod(build)
    gains = (gain("gain_mean"), gain("gain_lags"), gain("gain_volatility"))

    def __init__(self, options: TvpArOptions, request: Request) -> None:
        self.states = options.lags + 1
        self.entries = (
            Parameter("mean", search=(-4, 4), times=0, located=True, gain="gain_mean"),
            *(Parameter(f"partial_{k + 1}", "tanh", (-3, 3), gain="gain_lags") for k in range(options.lags)),
            Parameter("sd", "log", (-7, 2), times=0, gain="gain_volatility"),
        )
        super().__init__(options, request)

    def guess(self, y: Floats) -> dict[str, float]:
        first = float(np.clip(np.nansum(y[1:] * y[:-1]) / max(np.nansum(y * y), 1), -0.98, 0.98))
        return {"partial_1": math.atanh(first), "sd": 0.5 * math.log(1 - first**2), "gain_volatility": 0.1}

    def start(self, y: Floats, statics: Statics) -> Start:
        return lagged_start(self.states, self.options.lags)


class TvpAr(ScoreDrivenBank[TvpArOptions]):
    """An autoregression with score-driven mean, persistence and volatility, stationary at every step."""

    options_class = TvpArOptions
    model_class = TvpArModel
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 60}, {})
    own_details = ("persistence",)

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        """The sum of the lag coefficients."""
        partials = outside(self.model.entries, trace.f, centre, scale)[:, 1:-1]
        return [1 - np.cumprod(1 - partials, axis=1)[:, -1]]
