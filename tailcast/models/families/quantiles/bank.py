"""The base of kinds that model each level on its own."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Batch, Progress, Request
from tailcast.models.breaks import FALLBACK, BreakRule, Watched
from tailcast.models.columns import level_name
from tailcast.models.drift import BLANK_MOMENTS, follow_drift
from tailcast.models.families.quantiles.contrasts import contrasts
from tailcast.models.families.quantiles.shortfall import ShortfallState, blank_tails, prior_depth, track_shortfall
from tailcast.models.horizons import scale_by_root_of_time
from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.refitting import RefitOptionsT, RefittedBank, Rows


class QuantileBank(RefittedBank[RefitOptionsT]):
    """A kind's `_filter` writes each level's own quantile, and its parameters with `_show_parameters`.

    This class sorts the quantiles so that they never cross, and adds the shortfall and the contrasts.
    """

    fits_in_parallel = True
    later_arrays = (*RefittedBank.later_arrays, "moments")
    break_rule = BreakRule(outsized=6.0)
    warm_start = ("parameters",)
    extends_levels: ClassVar[bool] = False

    def __init__(self, options: RefitOptionsT, request: Request) -> None:
        super().__init__(options, request)
        self._prior_depth = prior_depth(self.levels)
        names = [("parameters", level_name(level), name) for level in request.levels for name in self.parameter_names]
        self.detail_names = (*names, *contrasts(request.levels, np.empty((0, len(self.levels)))))

    @classmethod
    def check_request(cls, options: RefitOptionsT, request: Request) -> None:
        super().check_request(options, request)
        if request.horizons != (1,) and not (request.quantities[0].cumulative or cls.extends_levels):
            raise ValueError("forecasts a level one step ahead only; set `horizons = [1]`")

    @classmethod
    def joins_beyond_one_step(cls, request: Request) -> bool:
        """An extended path ignores its own later shocks, so as a forecast of the outcome it is too narrow."""
        return request.quantities[0].cumulative

    def _changes_ahead(self, details: Floats, quantiles: Floats) -> Floats:
        """With `extends_levels`: from each row's one-step quantiles to those at each horizon, before sorting."""
        raise NotImplementedError

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        return {
            name.replace("_", " "): [("parameters", level_name(level), name) for level in self.request.levels]
            for name in self.parameter_names
        }

    @property
    @abstractmethod
    def parameter_names(self) -> Sequence[str]:
        """The last axis of `state["parameters"]`, whose second is the level."""

    def blank_state(self) -> dict[str, ArrayLike]:
        return super().blank_state() | blank_tails(len(self.levels)) | {"moments": BLANK_MOMENTS}

    def _blank_filter(self) -> dict[str, ArrayLike]:
        return {"parameters": np.full((len(self.levels), len(self.parameter_names)), np.nan)}

    def _correct(self, at: Ints, target: int, watched: Watched, out: BankOutput) -> None:
        """Only the one-step quantiles fall back. All else is derived from them afterwards."""
        if (broken := ~np.isnan(watched.variance)).any():
            sd = np.sqrt(watched.variance[broken, None])
            out.quantiles[at[broken], 0] = watched.centre[broken, None] + sd * FALLBACK.quantile(self.levels)

    def _show_parameters(self, rows: Rows, out: BankOutput) -> None:
        size = len(self.levels) * len(self.parameter_names)
        out.details[rows.at, :size] = self.state["parameters"][rows.batch.slot[rows.at]].reshape(-1, size)

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        super().advance_rows(batch, seen, out)
        extended = None
        if self.request.horizons != (1,) and not self.request.quantities[0].cumulative:
            extended = out.quantiles[:, :1] + self._changes_ahead(out.details, out.quantiles[:, 0])
        out.quantiles.sort(axis=-1, kind="stable")
        tails = ShortfallState(*(self.state[name] for name in ShortfallState._fields))
        track_shortfall(batch, out.quantiles, self._prior_depth, tails, out.shortfall)
        for name, values in contrasts(self.request.levels, out.quantiles[:, 0]).items():
            out.details[:, self.detail_names.index(name)] = values
        if extended is not None:
            extended.sort(axis=-1, kind="stable")
            out.shortfall[:] = out.shortfall[:, :1] + (extended - out.quantiles[:, :1])
            out.quantiles[:] = extended
        elif self.request.horizons != (1,):
            drift, variance = follow_drift(batch.slot, batch.targets, self.state["moments"])
            out.sd[:, 0] = np.sqrt(variance)
            scale_by_root_of_time(self.request.counts, drift, out.mean, out.sd, out.quantiles, out.shortfall)

    def _compound(self, out: BankOutput) -> None:
        """Compounding needs a variance, and takes the long-run one. That is no forecast, so it is not published."""
        super()._compound(out)
        out.sd.fill(np.nan)
