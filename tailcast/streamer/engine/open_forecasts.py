"""Each series' latest forecast, kept until the observation that scores it arrives."""

from typing import NamedTuple

import numpy as np

from tailcast.models.bank import Forecasts
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.slots import SlotTable
from tailcast.streamer.inputs.times import NO_TIME


class Issued(NamedTuple):
    """Forecasts of one target, one step ahead."""

    as_of: Ints
    mean: Floats
    sd: Floats
    quantiles: Floats
    shortfall: Floats

    @classmethod
    def one_step(cls, as_of: Ints, out: Forecasts) -> "Issued":
        return cls(as_of, out.mean[:, 0], out.sd[:, 0], out.quantiles[:, 0], out.shortfall[:, 0])

    @property
    def given(self) -> Flags:
        return np.asarray(np.isfinite(self.quantiles).all(axis=1))

    def take(self, rows: Ints | Flags) -> "Issued":
        return Issued(self.as_of[rows], self.mean[rows], self.sd[rows], self.quantiles[rows], self.shortfall[rows])


class Links(NamedTuple):
    """How the rows of a batch follow each other within their series."""

    first: Ints  # rows with none before them
    later: Ints  # all others ...
    before_later: Ints  # ... and the row before each
    last: Ints


def link_rows(slot: Ints) -> Links:
    order = np.argsort(slot, kind="stable")
    starts = np.diff(slot[order], prepend=-1) != 0
    later = np.flatnonzero(~starts)
    return Links(order[starts], order[later], order[later - 1], order[np.roll(starts, -1)])


class OpenForecasts(SlotTable):
    def __init__(self, levels: int) -> None:
        tails = np.full(levels, np.nan)
        super().__init__({"as_of": NO_TIME, "mean": np.nan, "sd": np.nan, "quantiles": tails, "shortfall": tails})

    @property
    def latest(self) -> Issued:
        return Issued(**self.state)

    def swap(self, slot: Ints, links: Links, made: Issued) -> Issued:
        """Keep each series' last forecast of `made`, and return the one that was open before each row."""
        scored = Issued(**{name: np.empty_like(array) for name, array in made._asdict().items()})
        for kept, new, old in zip(self.latest, made, scored, strict=True):
            old[links.first] = kept[slot[links.first]]
            old[links.later] = new[links.before_later]
            kept[slot[links.last]] = new[links.last]
        return scored
