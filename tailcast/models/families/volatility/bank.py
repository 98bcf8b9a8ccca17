"""The base of kinds in which y[t] = mean + sqrt(variance[t]) z[t], and the variance follows a recursion."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput
from tailcast.models.breaks import BreakRule
from tailcast.models.families.volatility import ahead, unchanged
from tailcast.models.families.volatility.ahead import STARTS, Simulation
from tailcast.models.horizons import sum_that_compounds_to
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.distributions import Errors, SkewedT, StudentT, log_score
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.refitting import RefitOptionsT, RefittedBank, Rows


class Judged(NamedTuple):
    """By row: the scores of its error, and the tails of the next error in standard deviations."""

    pit: Floats
    log_score: Floats
    quantiles: Floats
    shortfall: Floats


class Recursed(NamedTuple):
    """By row: its value's standardised error, and the variance before and after it."""

    errors: Floats
    before: Floats
    after: Floats
    carried: Floats  # whatever else the kind's next forecast depends on


class VolatilityBank(RefittedBank[RefitOptionsT]):
    """Turns a kind's variance recursion into forecasts at every horizon.

    `state["parameters"]` are the details. The first is the mean, and the last the errors' degrees of freedom.
    Any skew comes just before that.
    """

    grid = WIDE_GRID
    fits_in_parallel = True
    later_arrays = (*RefittedBank.later_arrays, "moving_share")
    break_rule = BreakRule(outsized=6.0, follows_levels=False)
    warm_start = ("parameters",)

    @abstractmethod
    def _recurse(self, slot: Ints, values: Floats, predictors: Floats) -> Recursed:
        """Advance by each value that is not NaN."""

    @abstractmethod
    def _simulate(self, simulation: Simulation) -> Floats:
        """The kind's `ahead.simulator`."""

    @abstractmethod
    def _variances_ahead(self, slot: Ints, variance: Floats, carried: Floats, horizons: Ints, summed: bool) -> Floats:
        """The variance of the outcome at each horizon, from that of the next value."""

    @property
    def _further(self) -> tuple[int, ...]:
        return tuple(horizon for horizon in self.request.horizons if horizon > 1)

    def _means_ahead(self, parameters: Floats, carried: Floats) -> Floats:
        """The mean of the outcome at each of the request's horizons."""
        return parameters[:, :1] * self.request.counts

    def _usual(self, slot: int) -> tuple[Floats, Floats, Floats]:
        """What simulated paths start from: the parameters, the mean's lag coefficients, and `Recursed.carried`."""
        return self.state["parameters"][slot], np.empty(0), np.empty(0)

    def _as_simulated(self, slot: Ints, variance: Floats, carried: Floats) -> Floats:
        """The starting variance of the simulated paths whose tails have the same shape as each row's."""
        return variance

    def _distribution(self, parameters: Floats) -> Errors:
        """The last axis is the parameter."""
        is_skewed = ("parameters", "skew") in self.detail_names
        return SkewedT(parameters[..., -1], parameters[..., -2]) if is_skewed else StudentT(parameters[..., -1])

    def _errors(self, slot: int) -> Errors | Floats:
        """The distribution that paths draw from, or an ordered sample."""
        return self._distribution(self.state["parameters"][slot, None])

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return {
            "parameters": np.full(len(self.detail_names), np.nan),
            "error_tails": np.full((2, len(self.levels)), np.nan),
            "usual_variance": np.nan,
            "tails_ahead": np.zeros((len(self._further), len(STARTS), 2, len(self.levels))),
            "moving_share": np.ones(2),
        }

    def _moves(self, values: Floats) -> tuple[Floats, float]:
        """The values that the model describes, and their share of all: see `unchanged`."""
        share = 1.0 if self.options.is_fixed() else unchanged.moving_share(values)
        return (values if share == 1 else values[values != 0]), share

    def _finish_fit(self, slot: int, values: Floats) -> None:
        """Prepare what forecasts need of the new parameters, at every horizon."""
        state = self.state
        moves, share = self._moves(values)
        distribution = self._distribution(state["parameters"][slot, None])
        state["error_tails"][slot] = distribution.quantile(self.levels), distribution.shortfall(self.levels)
        state["moving_share"][slot] = share
        unchanged.follow_share(np.full(len(values), slot), values, state["moving_share"])
        if self._further:
            state["usual_variance"][slot] = float(np.var(moves) or np.mean(moves * moves)) or 1.0
            self._tabulate(slot, share)

    def _tabulate(self, slot: int, share: float) -> None:
        state, target = self.state, self.request.quantities[0]
        parameters, lags, carried = self._usual(slot)
        starts = state["usual_variance"][slot] * np.exp(STARTS)
        for horizons, paths in ahead.simulations(self._further):
            errors = ahead.error_table(self._errors(slot), paths, share)
            directions = ahead.sobol_directions(int(horizons[-1]), paths)
            outcomes = self._simulate(
                Simulation(parameters, starts, errors, directions, horizons, target.cumulative, target.compounds, lags)
            )
            slots, by_start = np.full(len(starts), slot), np.tile(carried, (len(starts), 1))
            variances = share * self._variances_ahead(slots, starts, by_start, horizons, target.cumulative)
            for j, horizon in enumerate(horizons.tolist()):
                tails = ahead.tails_of(outcomes[j], self.levels)
                variance = variances[:, j, None, None]
                if target.compounds:  # Every kind's sum is compounded on its way out.
                    tails = sum_that_compounds_to(tails, horizon, variance)
                mean = parameters[0] * (horizon if target.cumulative else 1)
                sd = np.where(variance > 0, np.sqrt(variance), 1.0)
                state["tails_ahead"][slot, self._further.index(horizon)] = (tails - mean) / sd

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state, at = self.state, rows.at
        slot = rows.batch.slot[at]
        values = rows.batch.targets[at, 0] if rows.observe else np.full(len(at), np.nan)
        moves, share_before, share = unchanged.follow_share(slot, values, state["moving_share"])
        errors, variance_before, variance, carried = self._recurse(slot, moves, rows.batch.predictors[at])
        out.details[at] = parameters = state["parameters"][slot]

        judged = self._judge(slot, errors, variance_before, share)
        if len(mixed := np.flatnonzero(share < 1)):
            judged.pit[mixed], judged.log_score[mixed] = unchanged.mixture_scores(
                values[mixed], share_before[mixed], judged.pit[mixed], judged.log_score[mixed]
            )
            judged.quantiles[mixed], judged.shortfall[mixed] = unchanged.mixture_tails(
                self.levels, share[mixed], judged.quantiles[mixed], judged.shortfall[mixed]
            )
        if rows.observe:
            out.pit[at, 0] = judged.pit
            out.log_score[at, 0] = judged.log_score

        near = len(self.request.horizons) - len(self._further)
        means = self._means_ahead(parameters, carried)
        if near:
            sd = np.sqrt(share * variance)
            _place(out, (at, 0), means[:, 0], sd, judged.quantiles, judged.shortfall)
        if self._further:
            summed = self.request.quantities[0].cumulative
            variances = self._variances_ahead(slot, variance, carried, np.array(self._further), summed)
            sd = np.sqrt(share[:, None] * variances)
            quantiles, shortfall = ahead.look_up(
                slot, self._as_simulated(slot, variance, carried), state["usual_variance"], state["tails_ahead"]
            )
            _place(out, (at, slice(near, None)), means[:, near:], sd, quantiles, shortfall)

    def _judge(self, slot: Ints, errors: Floats, variance: Floats, share: Floats) -> Judged:
        """Where `share` is under 1, the tails are at `unchanged.levels_among_moves`."""
        parameters = self.state["parameters"][slot]
        tails = self.state["error_tails"][slot]
        if len(mixed := np.flatnonzero(share < 1)):
            levels = unchanged.levels_among_moves(self.levels, share[mixed])
            of_moves = self._distribution(parameters[mixed, None])
            tails[mixed, 0] = of_moves.quantile(levels)
            tails[mixed, 1] = of_moves.shortfall(levels)
        distribution = self._distribution(parameters)
        return Judged(distribution.cdf(errors), log_score(distribution, errors, variance), tails[:, 0], tails[:, 1])


def _place(
    out: BankOutput, at: tuple[Ints, int | slice], mean: Floats, sd: Floats, quantiles: Floats, shortfall: Floats
) -> None:
    out.mean[at] = mean
    out.sd[at] = sd
    out.quantiles[at] = mean[..., None] + sd[..., None] * quantiles
    out.shortfall[at] = mean[..., None] + sd[..., None] * shortfall
