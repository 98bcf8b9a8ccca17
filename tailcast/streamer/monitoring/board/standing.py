"""How every series of a board stands now, as columns. Hold the board's lock."""

import time
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.validation.losses import breach_probability
from tailcast.models.validation.running import RunningScores
from tailcast.models.validation.traffic_light import WINDOW, zones
from tailcast.streamer.core.times import NUMBERED
from tailcast.streamer.monitoring.board.board import Board
from tailcast.streamer.monitoring.board.partition import Partition
from tailcast.streamer.monitoring.board.rings import SUSPECT

_STALE_SPACINGS = 5


class Track(NamedTuple):
    """A model, with the places of an output and of a level."""

    model: str
    output: int
    level: int


class Standing:
    """A view of a board's series across its partitions, with a row for each."""

    def __init__(self, board: Board, series: Sequence[str] | None = None) -> None:
        """Of all the series that this process has, or of those of them that are named."""
        self.board = board
        self._parts = [(kept, kept.shown) for _, kept in sorted(board.partitions.items())]
        if series is not None:
            wanted = [board.recent.slots[name] for name in series if name in board.recent.slots]
            self._parts = [(kept, at[np.isin(kept.slots[at], wanted)]) for kept, at in self._parts]
        self.slots: Ints = self._gather(lambda kept, at: kept.slots[at])

    def __len__(self) -> int:
        return len(self.slots)

    def names(self, rows: Ints | slice = slice(None)) -> list[str]:
        return list(map(self.board.recent.names.__getitem__, self.slots[rows].tolist()))

    @cached_property
    def last_time(self) -> Ints:
        return self._gather(lambda kept, at: kept.last_time[at])

    @cached_property
    def newest(self) -> int | None:
        """The latest time that any series of the pipeline has."""
        return max(
            (int(kept.last_time.max()) for kept in self.board.partitions.values() if len(kept.shown)), default=None
        )

    @cached_property
    def age(self) -> Floats:
        """Seconds behind the pipeline's clock: its newest time, which runs on while nothing arrives.

        So a replay of old data is fresh, while a series that stops is not, and nor is a feed that stops.
        The time for which the market is known to be shut does not count.
        """
        heard = self.board.recent.heard
        silence = 0.0 if heard is None else max(time.time() - heard, 0.0)
        if self.board.sessions and self.newest is not None:
            silence = max(silence - self.board.sessions.closure_after(self.newest) / 1e6, 0.0)
        return np.where(self._dated, ((self.newest or 0) - self.last_time) / 1e6, 0.0) + silence

    @cached_property
    def stale(self) -> Flags:
        if self.board.stale_after is not None:
            return self.age > self.board.stale_after.total_seconds()
        return (self.spacing > 0) & (self.age > _STALE_SPACINGS * self.spacing)

    @cached_property
    def spacing(self) -> Floats:
        """The usual seconds from one observation to the next, or NaN where that is unknown."""
        usual = self._gather(Partition.usual_spacing)
        return np.where(self._dated & (usual > 0), usual / 1e6, np.nan)

    @property
    def _dated(self) -> Flags:
        return self.last_time > NUMBERED // 2

    def warmed(self, model: str) -> Floats:
        """The share of its warm-up that each series has observed."""
        seen = self._gather(lambda kept, at: kept.seen(model)[at])
        return np.minimum(seen / self.board.recent.rings[model].bank.warmup, 1.0)

    def suspect(self, model: str) -> Flags:
        rings = self.board.recent.rings[model]
        return (rings.newest(self.slots)["restated"] & SUSPECT > 0) & (rings.latest[self.slots] > 0)

    def score(self, track: Track, name: str) -> NDArray[Any]:
        """One of `RunningScores`' arrays that go by level."""
        return self._gather(lambda kept, at: kept.scores[track.model][track.output].state[name][at, track.level])

    def scores(self, model: str, output: int, rows: Ints) -> RunningScores:
        """A copy, with a slot for each of `rows`."""
        copy = RunningScores(self.board.pipeline.levels, self.board.recent.rings[model].outputs[output][1])
        copy.resize(len(rows))
        for name, array in copy.state.items():
            array[:] = self._gather(lambda kept, at, name=name: kept.scores[model][output].state[name][at])[rows]  # type: ignore[misc]
        return copy

    def distribution(self, track: Track) -> Floats:
        return self._gather(lambda kept, at: kept.distribution(track.model)[at, track.output])

    def recent_outcomes(self, track: Track) -> Ints:
        return self._gather(lambda kept, at: kept.scores[track.model][track.output].recent_outcomes(at))

    def zones(self, track: Track) -> Ints:
        table = _zone_table(breach_probability(self.board.pipeline.levels[track.level]))
        return table[self.score(track, "recent_breaches"), self.recent_outcomes(track)]

    def quantile(self, track: Track, back: int = 0) -> Floats:
        return self._made(track, 2, back)

    def shortfall(self, track: Track) -> Floats:
        return self._made(track, 2 + len(self.board.pipeline.levels), 0)

    def detail(self, model: str, name: tuple[str, ...]) -> Floats:
        rings = self.board.recent.rings[model]
        return rings.field("details", self.slots, rings.latest[self.slots], rings.detail_names.index(name))

    def _made(self, track: Track, start: int, back: int) -> Floats:
        rings = self.board.recent.rings[track.model]
        steps = rings.latest[self.slots] - back
        found = rings.field("made", self.slots, steps, track.output, start + track.level)
        if rings.updates:  # An update is then the latest forecast, and the step's own is the one before.
            at = np.flatnonzero(np.isin(self.slots, list(rings.updates)))
            rows = (rings.newest if back else rings.current)(self.slots[at])
            found[at] = rows["made"][:, track.output, start + track.level]
        return found

    def _gather(self, column: Callable[[Partition, Ints], NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([column(kept, at) for kept, at in self._parts] or [np.zeros(0, np.int64)])


@cache
def _zone_table(probability: float) -> Ints:
    """By breaches and outcomes. Looking up is a hundred times as quick as the binomial, for thousands of series."""
    counts = np.arange(WINDOW + 1)
    return zones(np.minimum(counts[:, None], counts), counts, probability)
