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
from tailcast.models.numerics.distributions import Normal, StudentT, log_score
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.refitting import RefitOptionsT, RefittedBank, Rows


class Judged(NamedTuple):
    """By row: the scores of its error, and the tails of the next error in standard deviations."""

    pit: Floats
    log_score: Floats
    quantiles: Floats
    shortfall: Floats


class VolatilityBank(RefittedBank[RefitOptionsT]):
    """Turns a kind's variance recursion into forecasts at every horizon.

    `state["parameters"]` are the details. The first is the mean, and the last the errors' degrees of freedom.
    """

    grid = WIDE_GRID
    fits_in_parallel = True
    later_arrays = (*RefittedBank.later_arrays, "moving_share")
    break_rule = BreakRule(outsized=6.0, follows_levels=False)
    warm_start = ("parameters",)

    @abstractmethod
    def _recurse(self, slot: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Advance by each value. Return its standardised error, and the variance before and after it."""

    @abstractmethod
    def _simulate(self, simulation: Simulation) -> Floats:
        """The kind's `ahead.simulator`."""

    @abstractmethod
    def _variances_ahead(self, slot: Ints, variance: Floats, horizons: Ints, summed: bool) -> Floats:
        """The variance of the outcome at each horizon, from that of the next value."""

    @property
    def _further(self) -> tuple[int, ...]:
        return tuple(horizon for horizon in self.request.horizons if horizon > 1)

    def _distribution(self, dof: Floats) -> StudentT | Normal:
        return StudentT(dof)

    def _errors(self, slot: int) -> Normal | StudentT | Floats:
        """The distribution that paths draw from, or an ordered sample."""
        return self._distribution(self.state["parameters"][slot, -1:])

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
        distribution = self._distribution(state["parameters"][slot, -1:])
        state["error_tails"][slot] = distribution.quantile(self.levels), distribution.shortfall(self.levels)
        state["moving_share"][slot] = share
        unchanged.follow_share(np.full(len(values), slot), values, state["moving_share"])
        if self._further:
            state["usual_variance"][slot] = float(np.var(moves) or np.mean(moves * moves)) or 1.0
            self._tabulate(slot, share)

    def _tabulate(self, slot: int, share: float) -> None:
        state, target = self.state, self.request.quantities[0]
        parameters = state["parameters"][slot]
        starts = state["usual_variance"][slot] * np.exp(STARTS)
        for horizons, paths in ahead.simulations(self._further):
            errors = ahead.error_table(self._errors(slot), paths, share)
            directions = ahead.sobol_directions(int(horizons[-1]), paths)
            outcomes = self._simulate(
                Simulation(parameters, starts, errors, directions, horizons, target.cumulative, target.compounds)
            )
            variances = share * self._variances_ahead(np.full(len(starts), slot), starts, horizons, target.cumulative)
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
        errors, variance_before, variance = self._recurse(slot, moves)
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
        if near:
            sd = np.sqrt(share * variance)
            _place(out, (at, 0), parameters[:, 0], sd, judged.quantiles, judged.shortfall)
        if self._further:
            counts = self.request.counts[near:]
            summed = self.request.quantities[0].cumulative
            sd = np.sqrt(share[:, None] * self._variances_ahead(slot, variance, np.array(self._further), summed))
            quantiles, shortfall = ahead.look_up(slot, variance, state["usual_variance"], state["tails_ahead"])
            _place(out, (at, slice(near, None)), parameters[:, :1] * counts, sd, quantiles, shortfall)

    def _judge(self, slot: Ints, errors: Floats, variance: Floats, share: Floats) -> Judged:
        """Where `share` is under 1, the tails are at `unchanged.levels_among_moves`."""
        dof = self.state["parameters"][slot, -1]
        tails = self.state["error_tails"][slot]
        if len(mixed := np.flatnonzero(share < 1)):
            levels = unchanged.levels_among_moves(self.levels, share[mixed])
            of_moves = self._distribution(dof[mixed, None])
            tails[mixed, 0] = of_moves.quantile(levels)
            tails[mixed, 1] = of_moves.shortfall(levels)
        distribution = self._distribution(dof)
        return Judged(distribution.cdf(errors), log_score(distribution, errors, variance), tails[:, 0], tails[:, 1])


def _place(
    out: BankOutput, at: tuple[Ints, int | slice], mean: Floats, sd: Floats, quantiles: Floats, shortfall: Floats
) -> None:
    out.mean[at] = mean
    out.sd[at] = sd
    out.quantiles[at] = mean[..., None] + sd[..., None] * quantiles
    out.shortfall[at] = mean[..., None] + sd[..., None] * shortfall
