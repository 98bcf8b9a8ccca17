"""One autoregressive factor behind any number of targets, as in the paper's Monte Carlo study:

    y[i, t] = loading[i] x[t] + noise_sd[i] e[i, t],   x[t] = persistence x[t-1] + factor_sd n[t]

The targets are centred, and the first loading is 1. Each e may be correlated with n.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from tailcast.models.bank import Request, variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.numerics.compiled import Floats, addressed_kernel
from tailcast.models.options import as_list

Block = Literal["loadings", "persistence", "factor_sd", "noise_sd"]


class FactorOptions(ScoreDrivenOptions):
    """The options of `factor`."""

    moving: Annotated[tuple[Block, ...], BeforeValidator(as_list), Field(min_length=1)] = (
        "loadings",
        "factor_sd",
        "noise_sd",
    )
    """Which of `loadings`, `persistence`, `factor_sd` and `noise_sd` are score-driven."""
    correlated: bool = False
    """Estimate each noise's partial correlation with the factor's shock, given the noises before it."""


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    targets = len(system.Z)
    system.T[0, 0], system.dT[0, 0, 0] = math.tanh(f[0]), 1 / math.cosh(f[0]) ** 2
    system.Q[0, 0], system.dQ[1, 0, 0] = math.exp(2 * f[1]), 2 * math.exp(2 * f[1])
    system.Z[0, 0] = 1.0
    for i in range(targets):
        system.H[i, i], system.dH[2 + i, i, i] = math.exp(2 * f[2 + i]), 2 * math.exp(2 * f[2 + i])
        if i:
            system.Z[i, 0], system.dZ[1 + targets + i, i, 0] = f[1 + targets + i], 1.0
    room = 1.0
    for i, constant in enumerate(constants):
        covariance = room * math.tanh(constant) * math.exp(f[1] + f[2 + i])
        system.G[0, i] = system.dG[1, 0, i] = system.dG[2 + i, 0, i] = covariance
        room /= math.cosh(constant)


class FactorModel(StateSpaceModel[FactorOptions]):
    """The state space form of one common AR(1) factor."""

    build = staticmethod(build)
    states = 1

    def __init__(self, options: FactorOptions, request: Request) -> None:
        names = list(enumerate(name for name, *_ in request.quantities))
        blocks = {
            "persistence": [Parameter("persistence", "tanh", (-2.5, 2.5))],
            "factor_sd": [Parameter("factor_sd", "log", (-4, 2), times=0)],
            "noise_sd": [Parameter(f"{name}_noise_sd", "log", (-4, 2), times=i) for i, name in names],
            "loadings": [Parameter(f"{name}_loading", search=(-20, 20), times=i, over=0) for i, name in names[1:]],
        }
        self.entries = tuple(
            p._replace(gain=f"gain_{block}" if block in options.moving else None)
            for block, group in blocks.items()
            for p in group
        )
        if options.correlated:
            self.constants = tuple(Parameter(f"{name}_correlation", "tanh", (-2, 2)) for _, name in names)
        self.gains = tuple(gain(name) for name in dict.fromkeys(p.gain for p in self.entries if p.gain))
        if not self.gains:
            raise ValueError("has no loading to move, with a single target")
        super().__init__(options, request)

    def guess(self, y: Floats) -> dict[str, float]:
        signs = [math.copysign(0.8, np.nansum(y[:, 0] * column)) for column in y.T]
        return {p.name: -0.7 if p.link == "log" else 0.7 if p.times is None else signs[p.times] for p in self.entries}

    def start(self, y: Floats, statics: Statics) -> Start:
        return Start(np.zeros(1), np.array([[(math.exp(statics.start[1]) * math.cosh(statics.start[0])) ** 2]]))


class Factor(ScoreDrivenBank[FactorOptions]):
    """One common factor behind several targets, with score-driven loadings, persistence or volatilities."""

    options_class = FactorOptions
    model_class = FactorModel
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 120}, {})
    joint = True
    target_names = None
    own_details = ("factor",)

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        return [scale[..., 0] * trace.a[:, 0]]
