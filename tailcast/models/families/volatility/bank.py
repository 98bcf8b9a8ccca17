"""The base of kinds in which y[t] = mean + sqrt(variance[t]) z[t], and the variance follows a recursion."""

from abc import abstractmethod
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput
from tailcast.models.families.volatility.ahead import STARTS, Errors, look_up, simulate, tails_of
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.distributions import Normal, StudentT, log_score
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.refitting import RefitOptionsT, RefittedBank, Rows


class VolatilityBank(RefittedBank[RefitOptionsT]):
    """`state["parameters"]` are the details. The first is the mean, and the last the errors' degrees of freedom."""

    grid = WIDE_GRID
    fits_in_parallel = True

    @abstractmethod
    def _recurse(self, slot: Ints, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Advance by each value. Return its standardised error, and the variance before and after it."""

    @abstractmethod
    def _next_variance(self, parameters: Floats, variance: Floats, errors: Floats) -> Floats:
        """One step of many simulated paths."""

    @abstractmethod
    def _variances_ahead(self, slot: Ints, variance: Floats, horizons: Ints, summed: bool) -> Floats:
        """The variance of the outcome at each horizon, from that of the next value."""

    @property
    def _further(self) -> tuple[int, ...]:
        return tuple(horizon for horizon in self.request.horizons if horizon > 1)

    def _distribution(self, dof: Floats) -> StudentT | Normal:
        return StudentT(dof)

    def _errors(self, slot: int) -> Errors:
        return self._distribution(self.state["parameters"][slot, -1:]).from_uniform

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return {
            "parameters": np.full(len(self.detail_names), np.nan),
            "error_tails": np.full((2, len(self.levels)), np.nan),
            "usual_variance": np.nan,
            "tails_ahead": np.zeros((len(self._further), len(STARTS), 2, len(self.levels))),
        }

    def _tabulate(self, slot: int, values: Floats) -> None:
        """Ends a fit: what forecasts need of the new parameters, at every horizon."""
        state, parameters = self.state, self.state["parameters"][slot]
        distribution = self._distribution(parameters[-1:])
        state["error_tails"][slot] = distribution.quantile(self.levels), distribution.shortfall(self.levels)
        if self._further:
            state["usual_variance"][slot] = usual = float(np.var(values)) or 1.0
            starts, summed = usual * np.exp(STARTS), self.request.quantities[0].cumulative
            sd = np.sqrt(self._variances_ahead(np.full(len(starts), slot), starts, np.array(self._further), summed))
            step = partial(self._next_variance, parameters)
            for h, outcomes in enumerate(simulate(starts, self._errors(slot), step, self._further, summed)):
                state["tails_ahead"][slot, h] = tails_of(outcomes, sd[:, h], self.levels)

    def _filter(self, rows: Rows, out: BankOutput) -> None:
        state, at, slot = self.state, rows.at, rows.batch.slot[rows.at]
        values = rows.batch.targets[at, 0] if rows.observe else np.full(len(at), np.nan)
        errors, before, variance = self._recurse(slot, values)
        out.details[at] = parameters = state["parameters"][slot]
        pit, density, *tails = self._judge(slot, errors, before)
        if rows.observe:
            out.pit[at, 0], out.log_score[at, 0] = pit, density
        near = len(self.request.horizons) - len(self._further)
        if near:
            _place(out, (at, 0), parameters[:, 0], np.sqrt(variance), *tails)
        if self._further:
            summed, means = self.request.quantities[0].cumulative, parameters[:, :1] * self.request.counts[near:]
            sd = np.sqrt(self._variances_ahead(slot, variance, np.array(self._further), summed))
            tables = look_up(slot, variance, state["usual_variance"], state["tails_ahead"])
            _place(out, (at, slice(near, None)), means, sd, *tables)

    def _judge(self, slot: Ints, errors: Floats, variance: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Each error's PIT and its value's log density; then the next error's quantiles and shortfalls."""
        distribution, tails = self._distribution(self.state["parameters"][slot, -1]), self.state["error_tails"][slot]
        return distribution.cdf(errors), log_score(distribution, errors, variance), tails[:, 0], tails[:, 1]


def _place(
    out: BankOutput, at: tuple[Ints, int | slice], mean: Floats, sd: Floats, quantiles: Floats, shortfall: Floats
) -> None:
    out.mean[at], out.sd[at] = mean, sd
    out.quantiles[at], out.shortfall[at] = (mean[..., None] + sd[..., None] * tail for tail in (quantiles, shortfall))
