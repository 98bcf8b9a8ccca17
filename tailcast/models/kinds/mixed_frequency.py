"""Monthly series and a quarterly one that share a factor, run monthly:

    x[t] = persistence x[t-1] + factor_sd n[t]
    monthly[t] = x[t] + noise,   quarterly[t] = loading w'(x[t], ..., x[t-4]) + noise

All are centred, and each further monthly series has a loading and a noise of its own. The quarterly series is the last
target, and is missing except in a quarter's last month. All the parameters are score-driven.
The nowcast is of the first quarter whose figure is not yet known.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import linalg

from tailcast.models.bank import BankOutput, Batch, Progress, Request, sample_batch, variants
from tailcast.models.families.score_driven.bank import ScoreDrivenBank
from tailcast.models.families.score_driven.model import ScoreDrivenOptions, Start, StateSpaceModel
from tailcast.models.families.score_driven.parameters import Parameter, gain
from tailcast.models.families.score_driven.running import Trace
from tailcast.models.families.score_driven.system import Statics, System
from tailcast.models.numerics.compiled import Floats, Ints, addressed_kernel, kernel
from tailcast.models.options import Count, Warmup
from tailcast.models.study import Sample, Study

# Earlier times stand for the numbers of rows that have no dates.
_EARLIEST_DATE = np.datetime64("0001-01-01", "us").astype(np.int64)
_WEIGHTS = {"growth": np.array([1, 2, 3, 2, 1]) / 3, "average": np.array([1, 1, 1, 0, 0]) / 3, "end": np.eye(5)[0]}


class MixedFrequencyOptions(ScoreDrivenOptions):
    """The options of `mixed-frequency`."""

    warmup: Warmup = 96
    """Months to collect before the first forecast."""
    refit_every: Count = 48
    """Months from one fit to the next."""
    aggregation: Literal["growth", "average", "end"] = "growth"
    """The quarterly figure is the log growth of a flow, the quarter's average level, or its last."""


@addressed_kernel
def build(f: Floats, constants: Floats, system: System) -> None:
    system.Z[0, 0], last = 1.0, len(system.Z) - 1
    for i, weight in enumerate(constants):
        system.Z[last, i], system.dZ[0, last, i] = f[0] * weight, weight
        if i:
            system.T[i, i - 1] = 1.0
    system.T[0, 0], system.dT[1, 0, 0] = math.tanh(f[1]), 1 / math.cosh(f[1]) ** 2
    system.Q[0, 0], system.dQ[2, 0, 0] = math.exp(2 * f[2]), 2 * math.exp(2 * f[2])
    for i in range(last + 1):
        noise = 3 if i == 0 else 4 if i == last else 4 + 2 * i
        system.H[i, i], system.dH[noise, i, i] = math.exp(2 * f[noise]), 2 * math.exp(2 * f[noise])
        if 0 < i < last:
            system.Z[i, 0], system.dZ[noise - 1, i, 0] = f[noise - 1], 1.0


class MixedFrequencyModel(StateSpaceModel[MixedFrequencyOptions]):
    """The state space form, whose state is the factor's last five months."""

    build = staticmethod(build)
    states = 5
    gains = (gain("gain_structure"), gain("gain_volatility"))

    def __init__(self, options: MixedFrequencyOptions, request: Request) -> None:
        last = request.targets - 1
        self.entries = (
            Parameter("loading", search=(-10, 10), times=last, over=0, gain="gain_structure"),
            Parameter("persistence", "tanh", (-2.5, 2.5), gain="gain_structure"),
            Parameter("factor_sd", "log", (-4, 2), times=0, gain="gain_volatility"),
            Parameter("monthly_sd", "log", (-4, 2), times=0, gain="gain_volatility"),
            Parameter("quarterly_sd", "log", (-4, 2), times=last, gain="gain_volatility"),
        )
        for i, (name, *_) in enumerate(request.quantities[1:-1], 1):
            self.entries += (
                Parameter(f"{name}_monthly_loading", search=(-10, 10), times=i, over=0, gain="gain_structure"),
                Parameter(f"{name}_monthly_sd", "log", (-4, 2), times=i, gain="gain_volatility"),
            )
        super().__init__(options, request)

    def statics(self, values: Floats) -> Statics:
        return super().statics(values)._replace(constants=_WEIGHTS[self.options.aggregation])

    def guess(self, y: Floats) -> dict[str, float]:
        signs = [math.copysign(1.0, np.nansum(y[:, 0] * column)) for column in y.T]
        guess = {p.name: -0.5 if p.link == "log" else signs[p.times or 0] for p in self.entries}
        loading = 1.2 * signs[-1] / _WEIGHTS[self.options.aggregation].sum()
        return guess | {"loading": loading, "persistence": 0.7, "gain_volatility": 0.1}

    def start(self, y: Floats, statics: Statics) -> Start:
        phi, variance = math.tanh(statics.start[1]), math.exp(2 * statics.start[2])
        return Start(
            np.zeros(self.states),
            np.ascontiguousarray(linalg.toeplitz(phi ** np.arange(self.states)) * variance / (1 - phi * phi)),
        )


class MixedFrequency(ScoreDrivenBank[MixedFrequencyOptions]):
    """A nowcast of a quarterly series, such as GDP growth, from monthly ones."""

    options_class = MixedFrequencyOptions
    model_class = MixedFrequencyModel
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 120}, {})
    joint = True
    target_names = None
    own_details = ("nowcast", "nowcast_sd", "months_to_quarter_end")
    own_horizons = (0, 1, 2, 3)

    @classmethod
    def check_request(cls, options: MixedFrequencyOptions, request: Request) -> None:
        if request.targets < 2:
            raise ValueError("takes 2 targets or more: the monthly series, then the quarterly one, and is given 1")
        super().check_request(options, request)
        if request.quantities[-1].cumulative and request.horizons != (1,):
            raise ValueError('cannot sum a quarterly series over months; give its growth with transform = "none"')

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        super().advance_rows(batch, seen, out)
        self.cautions += self._dating_cautions(batch)

    def study(self, sample: Sample) -> Study:
        found = super().study(sample)
        (estimate,) = found.estimates
        cautions = [text for _, text in self._dating_cautions(sample_batch(sample))]
        return replace(found, estimates=[replace(estimate, warnings=[*estimate.warnings, *cautions])])

    def _dating_cautions(self, batch: Batch) -> Iterator[tuple[int, str]]:
        """For each series whose latest quarterly figure is not in March, June, September or December."""
        rows = np.flatnonzero(~np.isnan(batch.targets[:, -1]) & (batch.time > _EARLIEST_DATE))
        months = batch.time[rows].astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
        for slot, month in dict(zip(batch.slot[rows].tolist(), (months % 3).tolist(), strict=True)).items():
            if month != 2:
                yield slot, _misdated(self.request.quantities[-1].name, month)

    def _describe(self, trace: Trace, centre: Floats, scale: Floats, memory: Floats) -> list[Floats]:
        months, rows = memory.astype(np.int64), np.arange(len(memory))
        return [
            centre[..., -1] + scale[..., -1] * trace.mean[rows, months, -1],
            scale[..., -1] * np.sqrt(trace.variance[rows, months, -1]),
            memory,
        ]

    def _recall(self, y: Floats, slot: Ints, memory: Floats) -> Floats:
        return _count_down(y[:, -1].copy(), slot, memory)


def _misdated(name: str, month: int) -> str:
    place, move = (("first", "two rows"), ("second", "one row"))[month]
    return (
        f"{name!r} is given in the {place} month of a calendar quarter, and `mixed-frequency` takes it to end there. "
        f"If it is dated by its quarter's {place} month{', as FRED dates it' * (month == 0)}, move it {move} later: "
        "as it is, the model sees it too early and pairs it with the wrong months. Ignore this for fiscal quarters"
    )


@kernel
def _count_down(quarterly: Floats, slot: Ints, left: Floats) -> Floats:
    """Quarters are told from the last figure seen, so fiscal ones work too."""
    months = np.empty(len(quarterly))
    for t, value in enumerate(quarterly):
        months[t] = left[slot[t], 0] = (left[slot[t], 0] - 1) % 3 if np.isnan(value) else 3
    return months
