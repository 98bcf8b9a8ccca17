"""A random walk plus noise, both with score-driven volatility:

    y[t] = level[t] + noise_sd[t] e[t],   level[t] = level[t-1] + level_sd[t] n[t]

The information about the two log volatilities has rank one, so the score says little about their ratio.
Their starting values are therefore estimated.
"""

import math

import numpy as np

from tailcast.models.bank import Request, variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.numerics.compiled import Floats, addressed_kernel


class LocalLevelOptions(ScoreDrivenOptions):
    """The options of `local-level`."""

    correlated: bool = False
    """Estimate the `correlation` of the noise with the level's shock. Only moving volatilities identify it."""


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    noise, shock = math.exp(f[0]), math.exp(f[1])
    system.Z[0, 0] = system.T[0, 0] = 1.0
    system.H[0, 0], system.dH[0, 0, 0] = noise * noise, 2 * noise * noise
    system.Q[0, 0], system.dQ[1, 0, 0] = shock * shock, 2 * shock * shock
    system.G[0, 0] = system.dG[0, 0, 0] = system.dG[1, 0, 0] = math.tanh(constants[0]) * noise * shock


class LocalLevelModel(StateSpaceModel[LocalLevelOptions]):
    """The state space form of a random walk observed with noise."""

    build = staticmethod(build)
    states = 1
    entries = tuple(Parameter(name, "log", (-7, 2), times=0, gain="gain") for name in ("noise_sd", "level_sd"))
    gains = (gain("gain"),)

    def __init__(self, options: LocalLevelOptions, request: Request) -> None:
        self.constants = (Parameter("correlation", "tanh", (-2, 2) if options.correlated else None),)
        super().__init__(options, request)

    def guess(self, y: Floats) -> dict[str, float]:
        changes = np.diff(y[~np.isnan(y)])[:40]
        size = math.log(max(math.sqrt(np.mean(changes**2)), 1e-3)) if len(changes) else 0.0
        return {"noise_sd": size - 0.5, "level_sd": size - 1.2, "gain": 0.1}

    def start(self, y: Floats, statics: Statics) -> Start:
        first = int(np.isnan(y[:, 0]).argmin())
        return Start(y[first].copy(), np.array([[math.exp(2 * statics.start[0])]]), used=first + 1)


class LocalLevel(ScoreDrivenBank[LocalLevelOptions]):
    """A drifting level under noise, both with score-driven volatility: trend inflation."""

    options_class = LocalLevelOptions
    model_class = LocalLevelModel
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 60},
        {},
        {"shrinkage": 0.5, "parameters": {"correlation": -0.3}},
        {"law_of_motion": "whole", "restrictions": [{"weights": {"noise_sd": 1, "level_sd": -1}, "value": 1, "sd": 1}]},
    )
    own_details = ("level",)

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        return [centre[..., 0] + scale[..., 0] * trace.a[:, 0]]
