"""The options of `garch`, and the bank that turns its variance into forecasts."""

from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from tailcast.models.bank import BankOutput, variants
from tailcast.models.breaks import FALLBACK, Watched
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.families.volatility import unchanged
from tailcast.models.families.volatility.ahead import Simulation, simulator
from tailcast.models.families.volatility.bank import Judged, VolatilityBank
from tailcast.models.kinds.garch.likelihood import GarchForm, GarchParameters, fit, recurse, rerun, starting_parameters
from tailcast.models.numerics.compiled import Floats, Ints, kernel, lean_kernel
from tailcast.models.numerics.distributions import Normal, StudentT
from tailcast.models.numerics.empirical import resample_errors, restart_errors
from tailcast.models.options import RefitOptions, Settings
from tailcast.models.study import Chart, Estimate, Sample, Study

# Fixed parameters may be explosive, and a long horizon would then overflow.
_LARGEST = 1e200


class FixedGarchParameters(Settings):
    """GARCH parameters that the user gives instead of fits."""

    mean: float = 0.0
    omega: float = Field(ge=0)
    alpha: float = Field(ge=0)
    gamma: float = 0.0
    beta: float = Field(ge=0, lt=1)
    dof: float | None = Field(None, gt=2)

    @model_validator(mode="after")
    def _check_variance(self) -> Self:
        if self.alpha + self.gamma < 0:
            raise ValueError("alpha + gamma is negative, so a fall could make the variance negative")
        return self


class GarchOptions(RefitOptions):
    """The options of `garch`."""

    errors: Literal["t", "normal", "filtered"] = "t"
    """Student t, normal, or filtered historical simulation from the window's standardised errors."""
    mean: Literal["constant", "zero"] = "constant"
    """Whether the mean is estimated."""
    asymmetric: bool = True
    """Let falls and rises move the variance differently. `false` is plain GARCH(1,1)."""
    parameters: FixedGarchParameters | None = None
    """Fixed `mean`, `omega`, `alpha`, `gamma`, `beta` and `dof`, in the target's units, instead of fits."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        if (fixed := self.parameters) is not None:
            if (fixed.dof is None) == (self.errors == "t"):
                raise ValueError('parameters: give `dof` when errors = "t", and only then')
            if (fixed.mean and self.mean == "zero") or (fixed.gamma and not self.asymmetric):
                raise ValueError('parameters: mean = "zero" takes no `mean`, and asymmetric = false no `gamma`')
        return self


class Garch(VolatilityBank[GarchOptions]):
    """GJR-GARCH(1,1) with Student t, normal or historical errors."""

    options_class = GarchOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 30},
        {},
        {"errors": "normal", "mean": "zero", "asymmetric": False},
        {"errors": "filtered"},
    )
    detail_names = tuple(("parameters", name) for name in GarchParameters._fields)

    def _form(self, share: float) -> GarchForm:
        has_mean = self.options.mean == "constant" and share == 1
        return GarchForm(has_mean, self.options.asymmetric, self.options.errors == "t")

    def _estimate(self, moves: Floats, share: float, last: GarchParameters | None) -> tuple[GarchParameters, bool]:
        """The parameters, and whether they can be used."""
        if self._fixed is not None:
            return self._fixed, True
        if share < 1 and len(moves) < unchanged.FEWEST_MOVES:
            return starting_parameters(moves, self._form(share)), True
        parameters, _, converged = fit(moves, self._form(share), last)
        return parameters, converged

    def study(self, sample: Sample) -> Study:
        present = ~np.isnan(sample.values)
        values, share = self._moves(sample.values[present])
        present &= (sample.values != 0) | (share == 1)
        form = self._form(share)
        p, converged = self._estimate(values, share, None)
        errors, variances = rerun(values, form, p)
        distribution, persistence = self._distribution(np.array([p.dof])), p.alpha + p.gamma / 2 + p.beta
        sd = np.sqrt(variances[np.cumsum(present) - present])
        objective = float((np.log(sd[present]) - distribution.log_density(errors)).sum())
        warnings = ["the search did not converge"] * (not converged) + unchanged.unchanged_warning(share)
        warnings += ["persistence is 1 or more, so the variance has no long-run level"] * (persistence > 1 - 1e-9)
        warnings += ["dof is at a bound of its range"] * (self._fixed is None and (p.dof < 2.051 or p.dof > 499))
        diagnostics = {
            "persistence": persistence,
            "long_run_sd": None if persistence > 1 - 1e-9 else (p.omega / (1 - persistence)) ** 0.5,
        }
        levels = unchanged.levels_among_moves(self.levels, np.array([share]))[0]
        tails = np.quantile(errors, levels) if self.options.errors == "filtered" else distribution.quantile(levels)
        charts = path_charts("Fitted quantiles", self.request.levels, [p.mean + sd * tail for tail in tails])
        estimate = Estimate(p._asdict(), objective, None, diagnostics, warnings)
        return Study([estimate], [charts[0], Chart("Volatility", {"sd": sd})])

    @property
    def _fixed(self) -> GarchParameters | None:
        fixed = self.options.parameters
        return None if fixed is None else GarchParameters(**fixed.model_dump() | {"dof": fixed.dof or np.nan})

    def _blank_filter(self) -> dict[str, ArrayLike]:
        blank = super()._blank_filter() | {"variance": np.nan}
        if self.options.errors == "filtered":
            errors = np.zeros(self.options.window)
            blank |= {"errors": errors, "ordered_errors": errors, "errors_seen": 0}
        return blank

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, values = self.state, sample[:, 0].copy()
        moves, share = self._moves(values)
        stored = state["parameters"][slot]
        last = None if np.isnan(stored[0]) else GarchParameters(*stored.tolist())
        parameters, succeeded = self._estimate(moves, share, last)
        if not succeeded:
            if last is not None:
                return False
            parameters = starting_parameters(moves, self._form(share))

        errors, variances = rerun(moves, self._form(share), parameters)
        state["parameters"][slot] = parameters
        state["variance"][slot] = variances[-1]
        if self.options.errors == "filtered":
            state["errors_seen"][slot] = restart_errors(errors, state["errors"][slot], state["ordered_errors"][slot])
        self._finish_fit(slot, values)
        return succeeded

    def _recurse(self, slot: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        return recurse(slot, values, self.state["parameters"], self.state["variance"])

    def _judge(self, slot: Ints, errors: Floats, variance: Floats, share: Floats) -> Judged:
        if self.options.errors != "filtered":
            return super()._judge(slot, errors, variance, share)
        ring, ordered, seen = (self.state[name] for name in ("errors", "ordered_errors", "errors_seen"))
        levels = unchanged.levels_among_moves(self.levels, share)
        pit, quantiles, shortfall = resample_errors(slot, errors, ring, ordered, seen, levels)
        return Judged(pit, np.full(len(slot), np.nan), quantiles, shortfall)

    def _correct(self, at: Ints, target: int, watched: Watched, out: BankOutput) -> None:
        """The move that ends a calm spell is an error of hundreds of standard deviations, which must not be scaled up.

        So a filtered tail goes beyond twice a Student t's shortfall only as far as the largest move has gone.
        """
        if self.options.errors == "filtered":
            mean, sd = out.mean[at, :, None], out.sd[at, :, None]
            seen = (watched.largest[:, None] * np.sqrt(self.request.counts))[:, :, None]
            lowest = mean + np.minimum(sd * self._plausible[0], -seen)
            highest = mean + np.maximum(sd * self._plausible[1], seen)
            out.quantiles[at] = np.clip(out.quantiles[at], lowest, highest)
            out.shortfall[at] = np.clip(out.shortfall[at], lowest, highest)
        super()._correct(at, target, watched, out)

    @cached_property
    def _plausible(self) -> tuple[Floats, Floats]:
        """By level, in standard deviations: the least and the most."""
        lower, upper = np.minimum(self.levels, 0.5), np.minimum(1 - self.levels, 0.5)
        return 2 * FALLBACK.shortfall(lower), -2 * FALLBACK.shortfall(upper)

    def _errors(self, slot: int) -> Normal | StudentT | Floats:
        if self.options.errors != "filtered" or not self.state["errors_seen"][slot]:
            return super()._errors(slot)
        kept: Floats = self.state["ordered_errors"][slot, : self.state["errors_seen"][slot]]
        return kept if self.state["moving_share"][slot, 0] < 1 else kept - kept.mean()

    def _simulate(self, simulation: Simulation) -> Floats:
        return _simulate(simulation)

    def _variances_ahead(self, slot: Ints, variance: Floats, horizons: Ints, summed: bool) -> Floats:
        return _variances_ahead(slot, variance, self.state["parameters"], horizons, summed)

    def _distribution(self, dof: Floats) -> StudentT | Normal:
        return StudentT(dof) if self.options.errors == "t" else Normal()


@lean_kernel
def _step_paths(parameters: Floats, errors: Floats, sd: Floats, memory: Floats) -> None:
    omega, alpha, gamma, beta = parameters[1], parameters[2], parameters[3], parameters[4]
    for i in range(len(sd)):
        z = errors[i]
        growth = (alpha + gamma if z < 0 else alpha) * z * z + beta
        moved = np.sqrt(min(omega + growth * sd[i] * sd[i], _LARGEST))
        sd[i] = moved if z != 0 else sd[i]


_simulator = simulator(_step_paths)


@kernel
def _simulate(simulation: Simulation) -> Floats:
    return _simulator(simulation)


@kernel
def _variances_ahead(slot: Ints, variance: Floats, parameters: Floats, horizons: Ints, summed: bool) -> Floats:
    found = np.empty((len(slot), len(horizons)))
    for i, s in enumerate(slot):
        _, omega, alpha, gamma, beta, _ = parameters[s]
        expected, total, reached = variance[i], variance[i], 1
        for h, horizon in enumerate(horizons):
            for _step in range(horizon - reached):
                expected = min(omega + (alpha + gamma / 2 + beta) * expected, _LARGEST)
                total += expected
            found[i, h], reached = total if summed else expected, horizon
    return found
