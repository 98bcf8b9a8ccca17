"""The bank of `skewed-sv`: a cloud of particles per series."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from tailcast.models.bank import BankOutput, Request, variants
from tailcast.models.families.growth_at_risk import GrowthBank, apply_slopes, conditions, take_conditions
from tailcast.models.families.posterior_charts import posterior_charts
from tailcast.models.families.quantiles.diagnostics import path_charts
from tailcast.models.inference import residual_tests
from tailcast.models.kinds.skewed_sv import own_lags, particles
from tailcast.models.kinds.skewed_sv.filtered import BANDS, BLANK_FILTERED, SHAPE_MEAN, SHAPE_VARIANCE, describe_states
from tailcast.models.kinds.skewed_sv.law import SvLaw, grid_likelihood, shape_ahead, stationary_shape
from tailcast.models.kinds.skewed_sv.options import GROUPS, SkewedSvOptions
from tailcast.models.kinds.skewed_sv.own_lags import LagMemory
from tailcast.models.kinds.skewed_sv.posterior import drive, find_mode, in_units, pose
from tailcast.models.kinds.skewed_sv.predictive import predictive, summarise
from tailcast.models.kinds.skewed_sv.sampling import sample_posterior
from tailcast.models.kinds.skewed_sv.trend import BLANK_TREND, LEVEL, detrended, follow_trend, start_trend
from tailcast.models.numerics.chains import summarise_chains
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.draws import new_stream
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.numerics.tabulated import Tabulated, describe, score
from tailcast.models.refitting import Rows
from tailcast.models.study import Chart, Estimate, Sample, Study

# After a refit, a cloud is rebuilt from this many steps. It has long forgotten its start by then.
_REBUILT_FROM = 60


class SvState(NamedTuple):
    """The particles, parameters and latest predictors, by series."""

    cloud: Floats
    law: Floats
    slopes: Floats
    conditions: Floats
    reference: Floats
    steps: Ints
    health: Floats  # the last step's effective sample size and stages, and the running log-likelihood
    trend: Floats
    filtered: Floats
    shape_persistence: Floats


class SvPlan(NamedTuple):
    """What to forecast and how to filter, which all series share."""

    horizons: Ints
    levels: Floats
    scenario: Floats
    tempered: bool
    seed: int
    average: bool
    persistent_shape: bool


class SkewedSv(GrowthBank[SkewedSvOptions]):
    """Growth at risk: skewed stochastic volatility, followed by a tempered particle filter."""

    options_class = SkewedSvOptions
    grid = WIDE_GRID
    warm_start = ("mode",)
    later_arrays = (*GrowthBank.later_arrays, "own_lag", "recent", "extremes", "trend", "filtered", "shape_persistence")
    check_options = variants(
        {"warmup": 60, "window": 100, "refit_every": 120, "predictors": ["close"], "particles": 200, "draws": 200},
        {},
        {"symmetric": True, "filter": "bootstrap", "predictors": [], "drift": 0.07},
        {"persistent_shape": True, "equations": {"location": []}, "filter": "bootstrap"},
    )

    def __init__(self, options: SkewedSvOptions, request: Request) -> None:
        self._names = [
            *((group, name) for group in GROUPS for name in ("intercept", *options.predictors)),
            *zip(SvLaw._fields[3:] * options.persistent_shape + SvLaw._fields[:3]),
        ]
        health = zip(("effective_sample_size", "tempering_stages", "log_likelihood"))
        self.own_details = (
            *health,
            *(("parameters", *name) for name in self._names),
            *(("filtered", *name) for name in BANDS),
        )
        super().__init__(options, request)

    def study(self, sample: Sample) -> Study:
        options, rows = self.options, np.column_stack([sample.targets, sample.predictors])[: sample.end]
        trend = start_trend(rows[:, 0], options.drift)
        rows = detrended(rows, trend.copy())
        diagnostics: dict[str, Any] = {}
        warnings: list[str] = []
        of_draws: list[Chart] = []
        if options.parameters is None:
            problem = pose(rows, options)
            posterior = sample_posterior(problem, options, sample)
            flat = [
                (*slopes.ravel(), *law[3:] * options.persistent_shape, *law[:3])
                for law, slopes in (in_units(u, problem) for u in posterior.draws.reshape(-1, len(problem.free)))
            ]
            draws = np.array(flat).reshape(posterior.draws.shape)
            names = [".".join(name) for name, free in zip(self._names, problem.free, strict=True) if free]
            summaries, warnings = summarise_chains(names, draws[:, :, problem.free])
            of_draws += posterior_charts(names, draws[:, :, problem.free])
            diagnostics = {
                "log_marginal_density": posterior.log_marginal_density,
                "acceptance": posterior.acceptance,
                "posterior": summaries,
            }
            # The shape's variance has so heavy a tail that its mean does not settle.
            *means, persistence, scale_variance, _ = draws.mean(axis=(0, 1)).tolist()
            memory = means.pop() if options.persistent_shape else 0.0
            law = SvLaw(persistence, scale_variance, float(np.median(draws[:, :, -1])), memory)
            slopes = np.reshape(means, (3, -1))
        else:
            law, slopes = self._fixed()

        bank = SkewedSv(options.model_copy(update={"shift": {}, "path": {}}), Request(self.request.levels))
        bank.resize(1)
        bank._take_window(0, np.column_stack([sample.targets, sample.predictors])[: sample.end])
        follow_trend(trend, sample.targets[0, 0])
        bank.state["trend"][0] = trend
        bank.state["conditions"][0], bank.state["pushed"][0] = conditions(rows)[0], 1
        bank._start(0, law, slopes, rows[:1], conditions(rows)[:1])
        out = bank._filter_sample(sample, start=1)
        details = dict(zip(bank.detail_names, np.vstack([out.details[:1], out.details[:-1]]).T, strict=True))
        diagnostics["particle_log_likelihood"] = bank.state["health"][0, -1]
        charts = [
            path_charts(
                "One-step quantiles", self.request.levels, [np.append(np.nan, q[:-1]) for q in out.quantiles[:, 0].T]
            )[0],
            Chart(
                "Probability of a negative value",
                {"probability_negative": details["outlook", "1", "probability_negative"]},
            ),
            Chart("Entropy", {name: details["outlook", "1", name] for name in ("downside_entropy", "upside_entropy")}),
            *(
                Chart(
                    f"Filtered {state}, with its 68% and 90% sets",
                    {
                        "_".join(name): out.details[:, bank.detail_names.index(("filtered", *name))]
                        for name in BANDS
                        if name[0] == state
                    },
                )
                for state in ("scale", "shape")
            ),
            *of_draws,
        ]
        diagnostics |= residual_tests(special.ndtri(out.pit[:, 0].clip(1e-16, 1 - 1e-16)))
        objective = -grid_likelihood(law, drive(rows[1:, 0].copy(), conditions(rows)[:-1], slopes))
        parameters = dict(zip(GROUPS, slopes.tolist(), strict=True)) | law._asdict()
        if not options.persistent_shape:
            del parameters["shape_persistence"]
        return Study([Estimate(parameters, objective, None, diagnostics, warnings)], charts)

    def _fixed(self) -> tuple[SvLaw, Floats]:
        given, skewed = self.options.parameters, not self.options.symmetric
        assert given is not None
        shape = given.shape if skewed and given.shape else np.zeros(len(given.location))
        law = SvLaw(
            given.persistence, given.scale_variance, given.shape_variance * skewed, given.shape_persistence or 0.0
        )
        return law, np.array([given.location, given.log_scale, shape])

    def _blank_filter(self) -> dict[str, ArrayLike]:
        size = 1 + len(self.options.predictors)
        blank = {
            "cloud": np.zeros(self.options.particles),
            "law": np.zeros(3),
            "slopes": np.zeros((3, size)),
            "health": np.zeros(3),
        }
        return {
            **super()._blank_filter(),
            **blank,
            **own_lags.blank_memory(size),
            "mode": np.full(3 * size + 3 + self.options.persistent_shape, np.nan),
            "filtered": BLANK_FILTERED,
            "shape_persistence": 0.0,
            "steps": 0,
            "trend": BLANK_TREND,
        }

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, succeeded, kept = self.state, True, len(sample)
        trend = start_trend(sample[:, 0], self.options.drift)
        deviations = detrended(sample, trend)
        if self.options.parameters is None:
            problem, first = pose(deviations, self.options), np.isnan(state["mode"][slot, 0])
            mode, succeeded = find_mode(problem, None if first or state["failed_fits"][slot] else state["mode"][slot])
            if not (succeeded or first):
                return False
            (law, slopes), state["mode"][slot], kept = in_units(mode, problem), mode, _REBUILT_FROM
        else:
            law, slopes = self._fixed()
        self._take_window(slot, sample)
        own_lags.remember(self._lag_memory(), slot, sample)
        state["trend"][slot] = trend
        self._start(slot, law, slopes, deviations[-kept:], conditions(sample)[-kept:])
        return succeeded

    def _start(self, slot: int, law: SvLaw, slopes: Floats, sample: Floats, x: Floats) -> None:
        """Run a new cloud through the sample, whose first row supplies predictors only."""
        state, plan, steps = self.state, self._plan(), int(self.state["pushed"][slot])
        state["law"][slot], state["slopes"][slot], state["steps"][slot] = law[:3], slopes, steps
        state["shape_persistence"][slot] = law.shape_persistence
        cloud, filtered, likelihood = state["cloud"][slot], state["filtered"][slot], 0.0
        if len(sample) > 1:
            drivers = drive(sample[1:, 0].copy(), x[:-1], slopes)
            likelihood = particles.run_cloud(
                law, drivers, cloud, filtered, plan.tempered, plan.seed, steps - len(sample) + 1
            )
        else:
            drivers = drive(np.zeros(1), x, slopes)
            particles.scatter(cloud, law, drivers.log_scale[0], new_stream(plan.seed, steps - 1))
            filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE] = stationary_shape(law, drivers.shape[0])
        if self.options.parameters is not None or not state["health"][slot, 0]:
            state["health"][slot] = np.nan, np.nan, likelihood

    def _plan(self) -> SvPlan:
        return SvPlan(
            np.array(self.request.horizons),
            self.levels,
            self._scenario,
            self.options.filter == "tempered",
            self.options.seed,
            self.request.quantities[0].average,
            self.options.persistent_shape,
        )

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state = SvState(*(self.state[name] for name in SvState._fields))
        _filter_rows(rows, state, self._lag_memory(), self._plan(), out)
        self._as_sums(rows, out)

    def _lag_memory(self) -> LagMemory:
        return LagMemory(*(self.state[name] for name in LagMemory._fields))


@kernel
def _filter_rows(rows: Rows, state: SvState, lags: LagMemory, plan: SvPlan, out: BankOutput) -> None:
    space, width = particles.new_space(state.cloud.shape[1] if len(rows.at) else 0), 3 + len(plan.levels)
    for i in rows.at:
        s, y = rows.batch.slot[i], rows.batch.targets[i, 0]
        law = SvLaw(state.law[s, 0], state.law[s, 1], state.law[s, 2], state.shape_persistence[s])
        cloud, health, filtered = state.cloud[s], state.health[s], state.filtered[s]
        trend = state.trend[s]
        if rows.observe:
            # The filter takes conditions as they were. A scenario bears on forecasts alone.
            error, log_scale, shape = drive(np.full(1, y - trend[LEVEL]), state.conditions[s : s + 1], state.slopes[s])
            if not np.isnan(y):
                table, location, scale = _ahead(
                    summarise(cloud), filtered, law, state.slopes[s], state.conditions[s], plan.scenario, 1
                )
                out.pit[i, 0], out.log_score[i, 0] = score(table, location + trend[LEVEL], scale, y)
            expected, now = shape_ahead(law, shape[0], filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE])
            outcome = particles.advance(
                cloud,
                now,
                error[0],
                log_scale[0],
                expected,
                plan.tempered,
                new_stream(plan.seed, state.steps[s]),
                space,
            )
            health[0], health[1], health[2] = (
                outcome.effective_size,
                outcome.stages,
                health[2] + (0.0 if np.isnan(y) else outcome.log_density),
            )
            describe_states(cloud, error[0], expected, now, filtered)
            state.steps[s] += 1
            take_conditions(rows.batch.predictors[i], state.conditions[s])
            own_lags.observe(lags, s, y)
            follow_trend(trend, y)
        bins = summarise(cloud)
        iterates = plan.horizons[-1] > 1 and (plan.average or lags.own_lag[s].max() >= 0)
        paths, reached = own_lags.start_paths(cloud, lags.recent[s], iterates), 0
        shape_mean, shape_variance = filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE]
        for j, horizon in enumerate(plan.horizons):
            if iterates and horizon > 1:
                for step in range(reached, horizon):
                    stream = new_stream(plan.seed + own_lags.STREAMS * (step + 1), state.steps[s])
                    equations = own_lags.equations(state.slopes[s], state.conditions[s], plan.scenario, step, lags, s)
                    equations.constants[0] += trend[LEVEL]
                    shape_mean, now = shape_ahead(law, equations.constants[2], shape_mean, shape_variance)
                    equations.constants[2], shape_variance = shape_mean, now.shape_variance
                    own_lags.step_paths(paths, now, equations, lags.extremes[s], stream)
                reached = horizon
                values = paths.totals / horizon if plan.average else paths.values[paths.newest[0]]
                table, location, scale = own_lags.tabulate_paths(values)
            else:
                table, location, scale = _ahead(
                    bins, filtered, law, state.slopes[s], state.conditions[s], plan.scenario, horizon
                )
                location += trend[LEVEL]
            tails, outlook = (out.quantiles[i, j], out.shortfall[i, j]), out.details[i, j * width : (j + 1) * width]
            out.mean[i, j], out.sd[i, j] = describe(
                table, location, scale, plan.levels, state.reference[s], *tails, outlook
            )
        at = len(plan.horizons) * width
        memory = state.shape_persistence[s : s + plan.persistent_shape]
        for values in (health, state.slopes[s].reshape(-1), memory, state.law[s], filtered[: len(BANDS)]):
            for value in values:
                out.details[i, at], at = value, at + 1


@kernel
def _ahead(
    bins: Floats, filtered: Floats, law: SvLaw, slopes: Floats, latest: Floats, scenario: Floats, horizon: int
) -> tuple[Tabulated, float, float]:
    drift, memory, variance, b = 0.0, 1.0, 0.0, law.persistence
    shape, shape_variance, now = filtered[SHAPE_MEAN], filtered[SHAPE_VARIANCE], law
    for step in range(horizon):
        shape, now = shape_ahead(law, apply_slopes(slopes[2], latest, scenario, step), shape, shape_variance)
        shape_variance = now.shape_variance
        drift, memory, variance = (
            apply_slopes(slopes[1], latest, scenario, step) + b * drift,
            b * memory,
            law.scale_variance + b * b * variance,
        )
    table, scale = predictive(bins, min(max(drift, -1e4), 1e4), memory, variance, shape, now)
    return table, apply_slopes(slopes[0], latest, scenario, horizon - 1), scale
