"""What a score-driven kind supplies, and the maximum-likelihood fit that all of them share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from pydantic import Field
from scipy import optimize

from tailcast.models.bank import Request
from tailcast.models.families.score_driven.parameters import Parameter, gain, inside
from tailcast.models.families.score_driven.running import Build, Job, Runs, Trace, new_ahead, new_trace, run, run_each
from tailcast.models.families.score_driven.system import Filter, Statics, new_system, new_work
from tailcast.models.numerics.compiled import Floats, Ints, by_address
from tailcast.models.numerics.empirical import standardisation
from tailcast.models.options import Count, RefitOptions, Settings, Warmup, suggest

_FIRST_GAINS = (0.01, 0.1)
_NO_HORIZONS = np.empty(0, np.int64)


class Restriction(Settings):
    """A prior belief that a weighted sum of the moving parameters is near a value."""

    weights: dict[str, float] = Field(min_length=1)
    value: float = 0.0
    sd: float = Field(ge=1e-4)


class ScoreDrivenOptions(RefitOptions):
    """The options that every score-driven state space kind takes."""

    warmup: Warmup = 40
    """Observations to collect before the first forecast."""
    window: Count = 400
    """The most recent steps that a fit uses."""
    refit_every: Count = 20
    """Observations from one fit to the next. The first fit is at the end of the warm-up."""
    smoothing: float = Field(0.02, gt=0, le=1)
    """The weight of the latest step in the information that scales the score."""
    shrinkage: float = Field(0.0, ge=0, le=1e6)
    """The precision of a prior that pulls each moving parameter towards its starting value."""
    restrictions: tuple[Restriction, ...] = ()
    """Further priors: tables of `weights` by moving parameter, a `value` for their sum, and its `sd`."""
    law_of_motion: Literal["gains", "whole"] = "gains"
    """What a fit estimates of it: the gains, or also each block's mean reversion and `smoothing`."""
    parameters: dict[str, float] | None = None
    """Fixed values by name, in the data's units. There are then no refits; any left out are estimated once."""

    def window_length(self) -> int:
        return max(self.window, 2 * self.warmup) if self.is_fixed() else self.window


OptionsT = TypeVar("OptionsT", bound=ScoreDrivenOptions)


class Start(NamedTuple):
    """The state's mean and covariance at the start of a sample."""

    a: Floats
    P: Floats
    used: int = 0  # rows that the start has taken up
    unscored: int = 0


class ScoreDrivenFit(NamedTuple):
    """The result of a fit, with the centre and scale that standardised its sample."""

    values: Floats  # of every parameter, inside
    centre: Floats
    scale: Floats
    succeeded: bool
    on_bound: list[str]


class StateSpaceModel(ABC, Generic[OptionsT]):
    """A kind's matrices and parameters, and the means to fit and run them on standardised data."""

    build: Build
    states: int
    entries: tuple[Parameter, ...]
    """The entries of f. As parameters they are its starting values."""
    constants: tuple[Parameter, ...] = ()
    gains: tuple[Parameter, ...]
    standardised = True

    def __init__(self, options: OptionsT, request: Request) -> None:
        """Subclasses set the attributes above first."""
        self.options = options
        self._motion: dict[Parameter, float] = {}
        """The rest of the law of motion, where it is estimated, with the values that a search starts from."""
        if options.law_of_motion == "whole":
            self.gains = tuple(gain(p.name) for p in self.gains)
            for p in (p for p in self.entries if p.gain):
                self._motion[Parameter(_memory_name(p), search=(0.3, 1.0))] = min(p.persistence, 0.99)
            self._motion[Parameter("smoothing", search=(0.002, 1.0))] = options.smoothing
        self.parameters = self.entries + self.constants + self.gains + tuple(self._motion)
        shape = (request.targets, self.states, len(self.entries))
        self.system, self._work = new_system(*shape), new_work(*shape)
        self._ahead = new_ahead(self.system)
        names = [p.name for p in self.parameters]
        self._gain_at = np.array([names.index(p.gain or p.name) for p in self.entries])
        self._moving = np.array([p.gain is not None for p in self.entries])
        self._persistence, self._unit = np.array([(p.persistence, p.unit) for p in self.entries]).T.copy()
        self._memory_at = [names.index(_memory_name(p)) if p.gain else 0 for p in self.entries if self._motion]
        self._ridge = options.shrinkage / self._unit**2 * self._moving
        self._precision, self._pull = np.diag(self._ridge), np.zeros(len(self.entries))
        for restriction in options.restrictions:
            self._restrict(restriction)

    def _restrict(self, restriction: Restriction) -> None:
        moving = [p.name for p in self.entries if p.gain]
        for name in restriction.weights.keys() - moving:
            raise ValueError(f"has no moving parameter {name!r} to restrict; {suggest(name, moving)}")
        row = np.array([restriction.weights.get(p.name, 0.0) for p in self.entries]) / restriction.sd
        self._precision += np.outer(row, row)
        self._pull += row * restriction.value / restriction.sd

    @abstractmethod
    def guess(self, y: Floats) -> Mapping[str, float]:
        """Values inside, from the standardised sample. Those left out are 0."""

    @abstractmethod
    def start(self, y: Floats, statics: Statics) -> Start:
        """The filtered state before the sample."""

    def statics(self, values: Floats) -> Statics:
        """The last axis of `values` is the parameter."""
        size = len(self.entries)
        start, constants = values[..., :size].copy(), values[..., size : size + len(self.constants)].copy()
        persistence, smoothing = self._persistence.copy(), np.array([self.options.smoothing])
        if self._motion:
            persistence, smoothing = np.where(self._moving, values[..., self._memory_at], 1.0), values[..., -1:].copy()
        return Statics(
            start=start,
            persistence=persistence,
            gain=values[..., self._gain_at] * self._moving,
            unit=self._unit,
            moving=self._moving,
            constants=constants,
            smoothing=smoothing,
            prior_precision=self._precision,
            prior_pull=self._ridge * start + self._pull,
        )

    def job(
        self, y: Floats, statics: Statics, state: Filter, horizons: Ints, unscored: int = 0, observe: bool = True
    ) -> Job:
        trace = new_trace(len(y) * bool(len(horizons)), horizons, self.system)
        return Job(
            np.array(y, order="C"), unscored, observe, statics, state, self.system, self._work, self._ahead, trace
        )

    def run(self, job: Job) -> float:
        return run(self._build, job, 0, len(job.y))

    def run_each(self, y: Floats, slot: Ints, values: Floats, kept: Filter, horizons: Ints, observe: bool) -> Trace:
        """Rows of many series, each one's together. `values` and `kept` are by slot."""
        end = np.append(np.flatnonzero(np.diff(slot)) + 1, len(slot))
        slots = slot[end - 1]
        every, room = self.statics(values[slots]), self.statics(values[slots[0]])
        own = (every.start, every.gain, every.constants, every.prior_pull, every.persistence, every.smoothing)
        tables = (np.array(np.broadcast_to(table, (len(slots), table.shape[-1])), order="C") for table in own)
        room = room._replace(constants=room.constants.copy())
        job = self.job(y, room, Filter(*(np.empty(array.shape[1:]) for array in kept)), horizons, observe=observe)
        run_each(self._build, job, Runs._make((slots, end, *tables, kept)))
        return job.trace

    @cached_property
    def _build(self) -> Build:
        return by_address(self.build, self._unit, self._unit, self.system)

    def rerun(self, y: Floats, values: Floats, horizons: Ints = _NO_HORIZONS) -> tuple[float, Job]:
        """The log-likelihood of a standardised sample, and the job that holds the state at its end."""
        statics = self.statics(values)
        start, size = self.start(y, statics), len(self.entries)
        state = Filter(start.a.reshape(-1, 1), start.P, statics.start.copy(), np.full((size, size), np.nan))
        job = self.job(y[start.used :], statics, state, horizons, start.unscored)
        return self.run(job), job

    @property
    def estimated(self) -> list[int]:
        return [j for j, p in enumerate(self.parameters) if p.search and p.name not in (self.options.parameters or {})]

    def fit(self, sample: Floats, last: Mapping[str, float] | None) -> ScoreDrivenFit:
        """`last` is the previous solution, in the data's units."""
        centre, scale = (
            standardisation(sample) if self.standardised else (np.zeros(sample.shape[1]), np.ones(sample.shape[1]))
        )
        # The likelihood has creases, and the search would turn rounding into different answers for different
        # units. So what it is given is rounded first.
        y = np.clip((sample - centre) / scale, -1e30, 1e30).astype(np.float32).astype(np.float64)
        guess = {**self.guess(y), **{p.name: first for p, first in self._motion.items()}}
        fixed = self.options.parameters or {}
        values = np.array(
            [
                inside(p, fixed[p.name], centre, scale) if p.name in fixed else guess.get(p.name, 0.0)
                for p in self.parameters
            ]
        )
        free = self.estimated
        varies = all(len(np.unique(column[~np.isnan(column)])) > 1 for column in y.T)
        if not free or not varies:
            return ScoreDrivenFit(values, centre, scale, not free, [])

        bounds = np.array([self.parameters[j].search for j in free])
        is_gain = np.array([self.parameters[j] in self.gains for j in free])
        starts = [np.where(is_gain, first, values[free]) for first in _FIRST_GAINS]
        if last is not None:
            starts[-1] = np.array(
                [inside(self.parameters[j], last[self.parameters[j].name], centre, scale) for j in free]
            ).round(5)
        # A gain's whole range is a fraction of any other's.
        units = np.where(is_gain | [self.parameters[j] in self._motion for j in free], 0.1, 1.0)

        def loss(x: Floats) -> float:
            values[free] = x * units
            likelihood = self.rerun(y, values)[0] / len(y)
            return -likelihood if np.isfinite(likelihood) else 1e100

        limits = {"maxfun": 60 * (len(free) + 1), "ftol": 1e-8, "eps": 1e-6}
        found = [
            optimize.minimize(
                loss, np.clip(x, *bounds.T) / units, method="L-BFGS-B", bounds=bounds / units[:, None], options=limits
            )
            for x in starts
        ]
        best = min(found, key=lambda result: result.fun)
        values[free] = best.x * units
        on_bound = [
            self.parameters[j].name
            for j, ends in zip(free, bounds, strict=True)
            if np.abs(values[j] - ends).min() < 1e-7
        ]
        return ScoreDrivenFit(values, centre, scale, bool(best.fun < 1e100), on_bound)


def _memory_name(entry: Parameter) -> str:
    """Of the coefficient on the last value, which the entries that have one gain share."""
    return (entry.gain or "").replace("gain", "memory", 1)
