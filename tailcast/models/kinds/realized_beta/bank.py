"""The options and the bank of `realized-beta`."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from tailcast.models.bank import BankOutput, Batch, Request, variants
from tailcast.models.columns import level_name
from tailcast.models.families.posterior_charts import posterior_charts
from tailcast.models.inference import infer, residual_tests
from tailcast.models.kinds.realized_beta import latent, periods
from tailcast.models.kinds.realized_beta.latent import BetaLaw, Data, Prior, predict, update
from tailcast.models.numerics.chains import summarise_chains
from tailcast.models.numerics.compiled import Floats, Ints, kernel
from tailcast.models.numerics.distributions import Normal, log_score
from tailcast.models.numerics.quantile_function import NORMAL_GRID
from tailcast.models.options import Count, ModelInput, RefitOptions, Settings, Warmup
from tailcast.models.refitting import RefittedBank, Rows
from tailcast.models.study import Chart, Estimate, Inference, Sample, Study

_CHAINS = 4
_PATHS_A_CHAIN = 250


class BetaParameters(Settings):
    """Parameters of the latent beta that the user gives instead of fits."""

    intercept: float
    persistence: float = Field(gt=-1, lt=1)
    shock_variance: float = Field(gt=0)


class RealizedBetaOptions(RefitOptions):
    """The options of `realized-beta`."""

    warmup: Warmup = 36
    """Periods to collect before the first forecast."""
    window: Count = 600
    """The most recent periods that a fit uses."""
    refit_every: Count = 12
    """Periods from one fit to the next."""
    market: str = "market"
    """The market's field. It takes the target's transform."""
    period: Literal["auto", "day", "week", "month", "quarter", "year"] = "auto"
    """`auto` is a day once a series has had two returns on one day, and otherwise a month."""
    utc_offset: float = Field(0.0, ge=-24, le=24)
    """Hours to add to UTC, so that midnight falls outside trading hours."""
    overnight: bool = False
    """Keep each day's first return of intraday data. Set it for returns that leave the night out already."""
    parameters: BetaParameters | None = None
    """Fixed `intercept`, `persistence` and `shock_variance`, instead of fits."""
    draws: int = Field(5000, ge=250, le=1_000_000)
    """For `tailcast fit`: the draws kept from each of four Gibbs chains, after as many are discarded."""
    prior_shock_variance: float = Field(0.01, gt=0)
    """For `tailcast fit`: the prior's guess of `shock_variance`, worth two observations."""
    seed: int = Field(0, ge=0)
    """For `tailcast fit`."""

    def inputs(self) -> tuple[ModelInput, ...]:
        return (ModelInput(self.market, "companion"),)


class RealizedBeta(RefittedBank[RealizedBetaOptions]):
    """Each period's realized beta of an asset on the market, filtered and forecast."""

    options_class = RealizedBetaOptions
    grid = NORMAL_GRID
    check_options = variants({"warmup": 60, "window": 100, "refit_every": 60, "draws": 250}, {})
    has_own_steps = True
    keeps_gaps = True
    warm_start = ("law", "beta")

    def __init__(self, options: RealizedBetaOptions, request: Request) -> None:
        ahead = [("mean",), ("sd",), *(("quantiles", level_name(level)) for level in request.levels)]
        self.detail_names = (
            *((name,) for name in ("realized", "sampling_variance", "filtered", "filtered_sd", "latent_sd")),
            *(("parameters", name) for name in BetaLaw._fields),
            *(("latent", str(horizon), *name) for horizon in request.horizons for name in ahead),
        )
        super().__init__(options, request)

    def own_steps(self, batch: Batch) -> tuple[Ints, Batch]:
        dates = periods.calendar(batch.time, self.options.period, self.options.utc_offset)
        state = periods.Open(*(self.state[name] for name in periods.Open._fields))
        return periods.close_periods(batch, dates, self.options.overnight, state)

    def study(self, sample: Sample) -> Study:
        """`parameters` are posterior means, and the objective and the inference are of the maximum-likelihood law."""
        options, data = self.options, Data(sample.values, sample.predictors[: sample.end, 0].copy())
        law, _, on_bound = self._estimate(data, None)
        laws, paths = np.empty((_CHAINS, options.draws, 3)), np.empty((_CHAINS, _PATHS_A_CHAIN, sample.end))
        for chain, persistence in enumerate(np.linspace(0, 0.99, _CHAINS).tolist()):
            start = BetaLaw(
                float(np.nanmean(data.realized)) * (1 - persistence),
                persistence,
                law.shock_variance * 3.0 ** (1 - chain),
            )
            generator = np.random.default_rng([options.seed, chain])
            latent.gibbs(
                start, data, Prior(shock_variance=options.prior_shock_variance), generator, laws[chain], paths[chain]
            )
            sample.progress((chain + 1) / _CHAINS)
        posterior, warnings = summarise_chains(BetaLaw._fields, laws)
        warnings += ["the maximum-likelihood fit ended on a bound"] * on_bound
        levels = sorted({0.05, 0.5, 0.95, *self.request.levels})
        names = ["beta" if level == 0.5 else f"beta_{level_name(level)}" for level in levels]
        bands = dict(zip(names, np.quantile(paths, levels, axis=(0, 1)), strict=True))
        means = {name: summary["mean"] for name, summary in posterior.items()}
        errors, _ = _innovations(law, data)
        diagnostics = {"posterior": posterior, "maximum_likelihood": law._asdict(), **residual_tests(errors)}
        inference = self._infer(law, data, on_bound)
        estimate = Estimate(means, -inference.log_likelihood, None, diagnostics, warnings, inference=inference)
        chart = Chart("Latent beta, with its posterior quantiles", bands, observations=0)
        return Study([estimate], [chart, *posterior_charts(BetaLaw._fields, laws)])

    def _infer(self, law: BetaLaw, data: Data, on_bound: bool) -> Inference:
        def log_densities(x: Floats) -> Floats:
            return log_score(Normal(), *_innovations(BetaLaw(*x.tolist()), data))

        bounded = ["persistence" if not -0.989 < law.persistence < 0.9979 else "shock_variance"] * on_bound
        return infer(log_densities, law._asdict(), () if self.options.is_fixed() else BetaLaw._fields, bounded)

    def _estimate(self, data: Data, last: BetaLaw | None) -> tuple[BetaLaw, bool, bool]:
        fixed = self.options.parameters
        return latent.fit(data, last) if fixed is None else (BetaLaw(**fixed.model_dump()), True, False)

    def blank_state(self) -> dict[str, ArrayLike]:
        blank = (np.zeros(len(periods.SUMS)), 0, np.zeros(len(periods.Calendar._fields), np.int64), False, False, False)
        return {**super().blank_state(), **dict(zip(periods.Open._fields, blank, strict=True))}

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return {"law": np.zeros(3), "beta": np.full(2, np.nan), "noise": np.zeros(2)}

    def _fit(self, slot: int, sample: Floats) -> bool:
        state, data = self.state, Data(sample[:, 0].copy(), sample[:, 1].copy())
        last = None if np.isnan(state["beta"][slot, 0]) else BetaLaw(*state["law"][slot].tolist())
        law, succeeded, _ = self._estimate(data, last)
        if succeeded or last is None:
            _, means, variances = latent.stationary_filter(law, data)
            noise = data.variance[~np.isnan(data.realized)].tolist()
            state["law"][slot], state["beta"][slot], state["noise"][slot] = (
                law,
                (means[-1], variances[-1]),
                (math.fsum(noise), len(noise)),
            )
        return succeeded

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state, at = self.state, rows.at
        errors, variance = _follow(
            rows,
            np.array(self.request.horizons),
            Normal().quantile(self.levels),
            state["law"],
            state["beta"],
            state["noise"],
            out,
        )
        if rows.observe:
            out.pit[at, 0], out.log_score[at, 0] = Normal().cdf(errors), log_score(Normal(), errors, variance)
        mean, sd = out.mean[at, :, None], out.sd[at, :, None]
        out.quantiles[at], out.shortfall[at] = (
            mean + sd * Normal().quantile(self.levels),
            mean + sd * Normal().shortfall(self.levels),
        )


def _innovations(law: BetaLaw, data: Data) -> tuple[Floats, Floats]:
    """Each realized beta's standardised forecast error, and its variance."""
    _, means, variances = latent.stationary_filter(law, data)
    variance = law.persistence**2 * variances[:-1] + law.shock_variance + data.variance
    return (data.realized - law.intercept - law.persistence * means[:-1]) / np.sqrt(variance), variance


@kernel
def _follow(
    rows: Rows, horizons: Ints, normal: Floats, laws: Floats, beta: Floats, noise: Floats, out: BankOutput
) -> tuple[Floats, Floats]:
    """`beta` holds a filtered mean and variance, and `noise` the sum and count of sampling variances.

    The next realized beta's own sampling variance is not known yet, so its forecast takes their mean.
    """
    errors, variances = np.empty(len(rows.at)), np.empty(len(rows.at))
    for k, i in enumerate(rows.at):
        s, y, sampling = rows.batch.slot[i], rows.batch.targets[i, 0], rows.batch.predictors[i, 0]
        law = BetaLaw(laws[s, 0], laws[s, 1], laws[s, 2])
        if rows.observe:
            mean, variance = predict(law, beta[s, 0], beta[s, 1])
            variances[k] = variance + noise[s, 0] / noise[s, 1]
            errors[k] = (y - mean) / math.sqrt(variances[k])
            beta[s, 0], beta[s, 1] = update(mean, variance, y, sampling)
            if not np.isnan(y):
                noise[s, 0], noise[s, 1] = noise[s, 0] + sampling, noise[s, 1] + 1
        mean, variance, output = beta[s, 0], beta[s, 1], 0
        for j, value in enumerate(
            (y, sampling, mean, math.sqrt(variance), math.sqrt(predict(law, mean, variance)[1]), law[0], law[1], law[2])
        ):
            out.details[i, j] = value
        for horizon in range(1, horizons[-1] + 1):
            mean, variance = predict(law, mean, variance)
            if horizon == horizons[output]:
                out.mean[i, output], out.sd[i, output] = mean, math.sqrt(variance + noise[s, 0] / noise[s, 1])
                own = out.details[i, out.details.shape[1] - (len(horizons) - output) * (2 + len(normal)) :]
                own[0], own[1] = mean, math.sqrt(variance)
                for j, z in enumerate(normal):
                    own[2 + j] = mean + own[1] * z
                output += 1
    return errors, variances
