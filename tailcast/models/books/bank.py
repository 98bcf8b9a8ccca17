"""The bank through which books' risk becomes forecasts, so that it is kept and scored as any model's is."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from tailcast.models.bank import Bank, BankOutput, Batch, Progress
from tailcast.models.books.risk import Method, Risk
from tailcast.models.numerics.compiled import Floats
from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.models.options import Options, Warmup
from tailcast.models.study import Sample, Study


class BookOptions(Options):
    """A user never gives these. They follow from a pipeline's `books`."""

    warmup: Warmup = 1
    method: Method = "filtered"


class BookBank(Bank[BookOptions]):
    """Holds no state of its own. Set `given` before each `advance`: the rows' one-day risk, and their details."""

    options_class = BookOptions
    check_options = ()
    grid: ClassVar[tuple[float, ...]] = WIDE_GRID[1:-1]  # A thousand scenarios reach no further.
    fat_tails = True
    scores_itself = False
    detail_names = (("gross",), ("net",), ("limit_use",), ("stressed_es",))
    given: tuple[Risk, Floats]

    def blank_state(self) -> dict[str, ArrayLike]:
        return {}

    def advance(self, batch: Batch) -> BankOutput:
        """There is no warm-up: a new book is valued on the market's history."""
        self.state["seen"][batch.slot] = self.warmup
        return self.without_a_step(batch)

    def without_a_step(self, batch: Batch) -> BankOutput:
        out = self.blank_output(len(batch.slot))
        self.advance_rows(batch, Progress(batch.slot, batch.slot), out)
        return out

    def advance_rows(self, batch: Batch, seen: Progress, out: BankOutput) -> None:
        risk, details = self.given
        roots = np.sqrt(self.request.counts)
        out.mean[:] = 0.0
        out.sd[:] = risk.sd[:, None] * roots
        out.quantiles[:] = risk.quantiles[:, None, :] * roots[:, None]
        out.shortfall[:] = risk.shortfall[:, None, :] * roots[:, None]
        out.details[:] = details

    def detail_charts(self) -> dict[str, list[tuple[str, ...]]]:
        return {"exposure": [("gross",), ("net",)]} if self.options.method == "filtered" else {}

    def study(self, sample: Sample) -> Study:
        raise ValueError("books have nothing to fit; see `tailcast risk` and `tailcast backtest`")
