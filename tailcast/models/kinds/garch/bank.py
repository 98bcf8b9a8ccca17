"""The bank that turns the variance of `garch` into forecasts."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Batch, Progress, Request, variants
from tailcast.models.breaks import FALLBACK, Watched
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.families.volatility import unchanged
from tailcast.models.families.volatility.ahead import Simulation
from tailcast.models.families.volatility.bank import Judged, Recursed, VolatilityBank
from tailcast.models.inference import infer, residual_tests
from tailcast.models.kinds.garch import extended, likelihood, recursion
from tailcast.models.kinds.garch.likelihood import GarchForm, GarchParameters
from tailcast.models.kinds.garch.options import GarchOptions
from tailcast.models.kinds.garch.recursion import FIRST_LAG
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.distributions import Errors, Normal, SkewedT, log_score
from tailcast.models.numerics.empirical import resample_errors, restart_errors
from tailcast.models.study import Chart, Estimate, Sample, Study

_NEGATIVE = "a predictor of the variance is negative, and counts as zero. Give its square or its size instead"


class Garch(VolatilityBank[GarchOptions]):
    """GJR-GARCH(1,1) with Student t, skewed t, normal or historical errors."""

    options_class = GarchOptions
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 30},
        {},
        {"errors": "normal", "mean": "zero", "asymmetric": False},
        {"errors": "filtered"},
        {"errors": "skewed-t", "lags": 2, "predictors": ["implied"], "initial_variance": "sample"},
    )
    later_arrays = (*VolatilityBank.later_arrays, "carried", "usual_predictors", "fall_share")

    def __init__(self, options: GarchOptions, request: Request) -> None:
        self.detail_names = tuple(("parameters", name) for name in options.parameter_names)
        super().__init__(options, request)

    def _form(self, share: float) -> GarchForm:
        return GarchForm(self.options.mean == "constant" and share == 1, self.options.asymmetric, self.options.has_dof)

    def _described(self, sample: Floats) -> tuple[Floats, Floats, float]:
        """The values that the model describes, their predictors, and their share of all."""
        moves, share = self._moves(sample[:, 0].copy())
        return moves, np.ascontiguousarray(sample[(sample[:, 0] != 0) | (share == 1), 1:]), share

    def _estimate(self, moves: Floats, predictors: Floats, share: float, last: Floats | None) -> tuple[Floats, bool]:
        """The parameters, and whether they can be used."""
        if (fixed := self.options.parameters) is not None:
            errors = [fixed.skew] * (fixed.skew is not None) + [fixed.dof or np.nan]
            variance = fixed.omega, fixed.alpha, fixed.gamma, fixed.beta
            return np.array([fixed.mean, *variance, *(fixed.lags or ()), *(fixed.slopes or ()), *errors]), True
        if share < 1 and len(moves) < unchanged.FEWEST_MOVES:
            return self._typical(moves, share), True
        if not self.options.is_plain:
            return extended.fit(moves, predictors, self._form(share), self.options, has_lags=share == 1)
        found = likelihood.fit(moves, self._form(share), None if last is None else GarchParameters(*last.tolist()))
        return np.array(found.parameters), found.converged

    def _typical(self, moves: Floats, share: float) -> Floats:
        return extended.extended(np.array(likelihood.starting_parameters(moves, self._form(share))), self.options)

    def _rerun(self, p: Floats, moves: Floats, predictors: Floats, share: float) -> Recursed:
        """Filter a whole sample."""
        usual, lags, backcast = extended.usual_predictors(predictors), self.options.lags, np.nan
        if self.options.initial_variance == "backcast":
            backcast = likelihood.backcast(moves - likelihood.centre_and_scale(moves, self._form(share))[0])
        first = np.array([extended.first_variance(p, moves, usual, lags, backcast)])
        carried = np.append(np.zeros(lags), usual)[None]
        return recursion.recurse(np.zeros(len(moves), np.int64), moves, predictors, p[None], first, carried)

    def study(self, sample: Sample) -> Study:
        present = ~np.isnan(sample.values)
        rows = np.column_stack([sample.targets, sample.predictors])[: sample.end]
        moves, predictors, share = self._described(rows[present])
        present &= (sample.values != 0) | (share == 1)
        p, converged = self._estimate(moves, predictors, share, None)
        named = dict(zip(self.options.parameter_names, p.tolist(), strict=True))

        def log_densities(x: Floats) -> Floats:
            run = self._rerun(x, moves, predictors, share)
            return log_score(self._distribution(x[None]), run.errors, run.before)

        estimated = [] if self.options.is_fixed() else self._estimated(share)
        on_a_bound = [name for name in _on_a_bound(named, float(moves.var())) if name in estimated]
        inference = infer(log_densities, named, estimated, on_a_bound)

        run = self._rerun(p, moves, predictors, share)
        persistence = named["alpha"] + named["gamma"] * self._fall_share(p) + named["beta"]
        intercept = self._with_usual_intercept(p, extended.usual_predictors(predictors))[1]
        diagnostics = {
            "persistence": persistence,
            "long_run_sd": None if persistence > 1 - 1e-9 else (intercept / (1 - persistence)) ** 0.5,
            **residual_tests(run.errors),
        }
        warnings = ["the search did not converge"] * (not converged) + unchanged.unchanged_warning(share)
        warnings += ["persistence is 1 or more, so the variance has no long-run level"] * (persistence > 1 - 1e-9)
        warnings += ["dof is at a bound of its range"] * ("dof" in on_a_bound)
        warnings += [_NEGATIVE] * bool((predictors < 0).any())

        # A missing step shows the forecast that was open.
        at = np.cumsum(present) - present
        sd = np.sqrt(np.append(run.before, run.after[-1]))[at]
        mean = np.append(p[0], p[0] + run.carried[:, : self.options.lags] @ p[FIRST_LAG:][: self.options.lags])[at]
        levels = unchanged.levels_among_moves(self.levels, np.array([share]))[0]
        is_filtered = self.options.errors == "filtered"
        tails = np.quantile(run.errors, levels) if is_filtered else self._distribution(p[None]).quantile(levels)
        charts = path_charts("Fitted quantiles", self.request.levels, [mean + sd * tail for tail in tails])
        estimate = Estimate(named, -inference.log_likelihood, None, diagnostics, warnings, inference=inference)
        return Study([estimate], [charts[0], Chart("Volatility", {"sd": sd})])

    def _estimated(self, share: float) -> list[str]:
        form = self._form(share)
        is_free = {"mean": form.constant_mean, "gamma": form.asymmetric, "dof": form.student}
        return [name for name in self.options.parameter_names if is_free.get(name, share == 1 or "lag_" not in name)]

    def _blank_filter(self) -> dict[str, ArrayLike]:
        predictors = len(self.options.predictors)
        blank = super()._blank_filter()
        blank |= {
            "variance": np.nan,
            "carried": np.zeros(self.options.lags + predictors),
            "usual_predictors": np.zeros(predictors),
            "fall_share": 0.5,
        }
        if self.options.errors == "filtered":
            errors = np.zeros(self.options.window)
            blank |= {"errors": errors, "ordered_errors": errors, "errors_seen": 0}
        return blank

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        super().advance_rows(batch, seen, out)
        if self.options.predictors:
            self.cautions += [
                (slot, _NEGATIVE) for slot in np.unique(batch.slot[(batch.predictors < 0).any(axis=1)]).tolist()
            ]

    def _fit(self, slot: int, sample: Floats) -> bool:
        state = self.state
        moves, predictors, share = self._described(sample)
        last = None if np.isnan(state["parameters"][slot, 0]) else state["parameters"][slot]
        p, succeeded = self._estimate(moves, predictors, share, last)
        if not succeeded:
            if last is not None:
                return False
            p = self._typical(moves, share)

        run = self._rerun(p, moves, predictors, share)
        state["parameters"][slot] = p
        state["variance"][slot] = run.after[-1]
        state["carried"][slot] = run.carried[-1]
        state["usual_predictors"][slot] = extended.usual_predictors(predictors)
        state["fall_share"][slot] = self._fall_share(p)
        if self.options.errors == "filtered":
            state["errors_seen"][slot] = restart_errors(
                run.errors, state["errors"][slot], state["ordered_errors"][slot]
            )
        self._finish_fit(slot, sample[:, 0].copy())
        return succeeded

    def _fall_share(self, p: Floats) -> float:
        errors = self._distribution(p[None])
        return float(errors.fall_share()[0]) if isinstance(errors, SkewedT) else 0.5

    def _with_usual_intercept(self, p: Floats, usual: Floats) -> Floats:
        moved = p.copy()
        moved[1] += sum((p[FIRST_LAG + self.options.lags :][: len(usual)] * usual).tolist())
        return moved

    def _usual(self, slot: int) -> tuple[Floats, Floats, Floats]:
        p, usual, lags = self.state["parameters"][slot], self.state["usual_predictors"][slot], self.options.lags
        return self._with_usual_intercept(p, usual), p[FIRST_LAG:][:lags].copy(), np.append(np.zeros(lags), usual)

    def _as_simulated(self, slot: Ints, variance: Floats, carried: Floats) -> Floats:
        """The shape depends on the variance only through its ratio to the intercept, which predictors move."""
        if not self.options.predictors:
            return variance
        p, usual, lags = self.state["parameters"][slot], self.state["usual_predictors"][slot], self.options.lags
        simulated, now = p[:, 1].copy(), p[:, 1].copy()
        for j in range(usual.shape[1]):
            simulated += p[:, FIRST_LAG + lags + j] * usual[:, j]
            now += p[:, FIRST_LAG + lags + j] * carried[:, lags + j]
        return variance * np.divide(simulated, now, out=np.ones(len(slot)), where=now * simulated > 0)

    def advance_one(self, value: float) -> BankOutput | None:
        options, state = self.options, self._table.state
        if not self._can_step_alone or (state["seen"][0] + 1 - options.warmup) % options.refit_every == 0:
            return None
        if math.isnan(value) or state["faulty"][0] or state["moving_share"][0, 0] < 1:
            return None
        numbers = np.empty(2 + 2 * len(self.levels) + len(self.detail_names))
        arrays = [state[name] for name in recursion.ALONE_ARRAYS]
        if not recursion.step_alone(value, numbers, *arrays):
            return None
        tails = numbers[2 : 2 + 2 * len(self.levels)].reshape(2, 1, 1, -1)
        details = numbers[None, -len(self.detail_names) :]
        return BankOutput(numbers[None, :1], numbers[None, 1:2], tails[0], tails[1], details, *self._unscored)

    @cached_property
    def _can_step_alone(self) -> bool:
        options = self.options
        is_prompt = not (options.refit_delay or options.slowest_refit)
        return (
            is_prompt
            and self.request.horizons == (1,)
            and options.errors != "filtered"
            and not (options.lags or options.predictors)
        )

    @cached_property
    def _unscored(self) -> tuple[Any, ...]:
        return tuple(self.blank_output(1)[5:])

    def _recurse(self, slot: Ints, values: Floats, predictors: Floats) -> Recursed:
        state = self.state
        return recursion.recurse(slot, values, predictors, state["parameters"], state["variance"], state["carried"])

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

    def _errors(self, slot: int) -> Errors | Floats:
        if self.options.errors != "filtered" or not self.state["errors_seen"][slot]:
            return super()._errors(slot)
        kept: Floats = self.state["ordered_errors"][slot, : self.state["errors_seen"][slot]]
        return kept if self.state["moving_share"][slot, 0] < 1 else kept - kept.mean()

    def _simulate(self, simulation: Simulation) -> Floats:
        return recursion.simulate(simulation)

    def _means_ahead(self, parameters: Floats, carried: Floats) -> Floats:
        if not self.options.lags:
            return super()._means_ahead(parameters, carried)
        horizons, summed = np.array(self.request.horizons), self.request.quantities[0].cumulative
        return recursion.means_ahead(parameters, carried, self.options.lags, horizons, summed)

    def _variances_ahead(self, slot: Ints, variance: Floats, carried: Floats, horizons: Ints, summed: bool) -> Floats:
        parameters, fall_share = self.state["parameters"][slot], self.state["fall_share"][slot]
        return recursion.variances_ahead(parameters, fall_share, variance, carried, self.options.lags, horizons, summed)

    def _distribution(self, parameters: Floats) -> Errors:
        return super()._distribution(parameters) if self.options.has_dof else Normal()


def _on_a_bound(p: dict[str, float], variance: float) -> Iterator[str]:
    rise, fall = p["alpha"], p["alpha"] + p["gamma"]
    reached = {
        "omega": p["omega"] < 1.1e-8 * variance,
        "alpha": not 1e-9 < rise < 0.9989,
        "gamma": not 1e-9 < fall < 0.9989,
        "beta": p["beta"] < 1e-9 or (rise + fall) / 2 + p["beta"] > 1 - 1e-9,
        "skew": not 1.001 / extended.MOST_SKEW < p.get("skew", 1) < 0.999 * extended.MOST_SKEW,
        "dof": not 2.051 < p["dof"] < 499,
    }
    return (name for name, value in p.items() if reached.get(name, name.startswith("slope_") and value <= 0))
