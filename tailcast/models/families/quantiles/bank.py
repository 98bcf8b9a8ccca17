"""The base of kinds that model each level on its own."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import BankOutput, Batch, Progress, Request
from tailcast.models.columns import level_name
from tailcast.models.families.quantiles.contrasts import contrasts
from tailcast.models.families.quantiles.shortfall import ShortfallState, blank_tails, prior_depth, track_shortfall
from tailcast.models.horizons import scale_by_root_of_time
from tailcast.models.refitting import RefitOptionsT, RefittedBank, Rows


class QuantileBank(RefittedBank[RefitOptionsT]):
    """A kind's `_filter` writes each level's own quantile, and its parameters with `_show_parameters`.

    This class sorts the quantiles so that they never cross, and adds the shortfall and the contrasts.
    """

    fits_in_parallel = True

    def __init__(self, options: RefitOptionsT, request: Request) -> None:
        super().__init__(options, request)
        self._prior_depth = prior_depth(self.levels)
        names = [("parameters", level_name(level), name) for level in request.levels for name in self.parameter_names]
        self.detail_names = (*names, *contrasts(request.levels, np.empty((0, len(self.levels)))))

    @classmethod
    def check_request(cls, options: RefitOptionsT, request: Request) -> None:
        super().check_request(options, request)
        if request.horizons != (1,) and not request.quantities[0].cumulative:
            raise ValueError("forecasts a level one step ahead only; set `horizons = [1]`")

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
        parameters = np.full((len(self.levels), len(self.parameter_names)), np.nan)
        return super().blank_state() | blank_tails(len(self.levels)) | {"parameters": parameters}

    def _show_parameters(self, rows: Rows, out: BankOutput) -> None:
        size = len(self.levels) * len(self.parameter_names)
        out.details[rows.at, :size] = self.state["parameters"][rows.batch.slot[rows.at]].reshape(-1, size)

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        super().advance_rows(batch, seen, out)
        out.quantiles.sort(axis=-1, kind="stable")
        tails = ShortfallState(*(self.state[name] for name in ShortfallState._fields))
        track_shortfall(batch, out.quantiles, self._prior_depth, tails, out.shortfall)
        for name, values in contrasts(self.request.levels, out.quantiles[:, 0]).items():
            out.details[:, self.detail_names.index(name)] = values
        scale_by_root_of_time(self.request.counts, out.mean, out.sd, out.quantiles, out.shortfall)
