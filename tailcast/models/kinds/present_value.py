"""The present-value model of dividend growth d and the log price-dividend ratio pd:

    d[t] = G + g[t-1] + e_d,             g[t] = growth_persistence g[t-1] + e_g
    pd[t] = level + k_g g[t] - k_m m[t],   m[t] = return_persistence m[t-1] + e_m

Expected growth is G + g, and the expected return M + m. With rho = exp(G - M), level = log(rho / (1 - rho)) and
k = 1 / (1 - rho persistence). G, M and the shocks' covariance are score-driven; e_d and e_g are uncorrelated.
The state is (1, e_d, g, m, g[t-1]). The constants assume annual logs, so nothing is standardised.
"""

import math

import numpy as np
from scipy import linalg

from tailcast.models.bank import variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.covariance import write_covariance
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.numerics.compiled import Floats, addressed_kernel

ONE, SHOCK, GROWTH, RETURN, LAGGED_GROWTH = range(5)
_LEAST_SPREAD = 0.005
_FIRST_YEARS = 30
_YEARS_AHEAD = (1, 2, 3, 5, 10, 20)
# Table I.1 of the paper, and the averages that it reports.
_PUBLISHED = {
    "dividend_sd": math.log(0.062),
    "growth_sd": math.log(0.097),
    "return_sd": math.log(0.019),
    "dividend_return_correlation": math.atanh(0.888),
    "growth_return_correlation": math.atanh(-0.001 / math.sqrt(1 - 0.888**2)),
    "return_persistence": math.atanh(0.863),
    "growth_persistence": math.atanh(0.355),
    "noise_sd": 0.5 * math.log(0.008),
    "gain_long_run_return": 0.081,
    "gain_long_run_growth": 0.053,
    "gain_dividend_sd": 0.016,
    "gain_growth_sd": 0.012,
    "gain_return_sd": 0.015,
    "gain_correlations": 0.025,
}


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    Z, T, dZ = system.Z, system.T, system.dZ
    f[0] = max(f[0], f[1] + _LEAST_SPREAD)
    rho, phi_m, phi_g = math.exp(f[1] - f[0]), math.tanh(constants[0]), math.tanh(constants[1])
    k_m, k_g = 1 / (1 - rho * phi_m), 1 / (1 - rho * phi_g)
    Z[0, ONE], Z[0, SHOCK], Z[0, LAGGED_GROWTH], dZ[1, 0, ONE] = f[1], 1.0, 1.0, 1.0
    Z[1, ONE], Z[1, GROWTH], Z[1, RETURN] = f[1] - f[0] - math.log(1 - rho), k_g, -k_m
    for column, change in ((ONE, 1 / (1 - rho)), (GROWTH, rho * phi_g * k_g**2), (RETURN, -rho * phi_m * k_m**2)):
        dZ[0, 1, column], dZ[1, 1, column] = -change, change
    T[ONE, ONE], T[GROWTH, GROWTH], T[RETURN, RETURN], T[LAGGED_GROWTH, GROWTH] = 1.0, phi_g, phi_m, 1.0
    system.H[1, 1] = math.exp(2 * constants[2])
    write_covariance(f[2:], 3, True, system.scratch, SHOCK, system.Q, system.dQ[2:])


class PresentValueModel(StateSpaceModel[ScoreDrivenOptions]):
    """The state space form of the present-value identity."""

    build = staticmethod(build)
    states = 5
    standardised = False
    entries = (
        Parameter("long_run_return", gain="gain_long_run_return", unit=0.03),
        Parameter("long_run_growth", gain="gain_long_run_growth", unit=0.03),
        Parameter("dividend_sd", "log", (-6, 0), gain="gain_dividend_sd", persistence=0.858),
        Parameter("growth_sd", "log", (-6, 0), gain="gain_growth_sd", persistence=0.765),
        Parameter("return_sd", "log", (-6, 0), gain="gain_return_sd", persistence=0.847),
        Parameter("dividend_growth_correlation", "tanh"),  # Zero, for identification.
        Parameter("dividend_return_correlation", "tanh", (-2.5, 2.5), gain="gain_correlations", persistence=0.98),
        Parameter("growth_return_correlation", "tanh", (-2.5, 2.5), gain="gain_correlations", persistence=0.82),
    )
    constants = (
        Parameter("return_persistence", "tanh", (0, 2.5)),
        Parameter("growth_persistence", "tanh", (-1.5, 2.5)),
        Parameter("noise_sd", "log", (-6, 0)),
    )
    gains = tuple(gain(name, estimated="long_run" in name) for name in _PUBLISHED if name.startswith("gain"))

    def guess(self, y: Floats) -> dict[str, float]:
        heads = [column[~np.isnan(column)][:_FIRST_YEARS] for column in y.T]
        growth, ratio = (float(np.clip(head.mean(), -20, 20)) if len(head) else 0.0 for head in heads)
        return _PUBLISHED | {"long_run_growth": growth, "long_run_return": growth + math.log1p(math.exp(-ratio))}

    def start(self, y: Floats, statics: Statics) -> Start:
        build(statics.start.copy(), statics.constants, self.system)
        stationary = linalg.solve_discrete_lyapunov(self.system.T[1:, 1:], self.system.Q[1:, 1:])
        return Start(np.eye(self.states)[ONE].copy(), np.ascontiguousarray(np.pad(stationary, (1, 0))))


class PresentValue(ScoreDrivenBank[ScoreDrivenOptions]):
    """Expected returns and dividend growth, from annual dividend growth and the log price-dividend ratio."""

    options_class = ScoreDrivenOptions
    model_class = PresentValueModel
    check_options = variants({"warmup": 60, "window": 70, "refit_every": 120}, {})
    scale_equivariant = False
    joint = True
    target_names = ("log dividend growth", "the log price-dividend ratio")
    own_details = ("expected_return", "expected_growth")
    later_details = tuple(
        (name, str(years)) for name in ("expected_return_by_year", "expected_growth_by_year") for years in _YEARS_AHEAD
    )

    def _describe_later(self, trace: Trace, parameters: Floats) -> list[Floats]:
        """The term structure: each passing part decays at its own persistence."""
        found = []
        for entry, state in enumerate((RETURN, GROWTH)):
            persistence, passing = parameters[:, len(self.model.entries) + entry], trace.a[:, state]
            for years in range(1, _YEARS_AHEAD[-1] + 1):
                found += [trace.f[:, entry] + passing] * (years in _YEARS_AHEAD)
                passing = passing * persistence
        return found

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        return [trace.f[:, 0] + trace.a[:, RETURN], trace.f[:, 1] + trace.a[:, GROWTH]]
