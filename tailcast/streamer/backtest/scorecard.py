"""What a backtest keeps of each model's forecasts: running scores in memory, and the outcomes on disk."""

from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.numerics.quantile_function import interpolate
from tailcast.models.slots import SlotTable
from tailcast.models.validation.running import RunningScores, Scored
from tailcast.streamer.backtest.outcome_store import OutcomeStore, Rows
from tailcast.streamer.backtest.outcomes import Outcomes
from tailcast.streamer.core.times import NO_TIME, format_time
from tailcast.streamer.engine.model_runner import ModelRunner
from tailcast.streamer.engine.open_forecasts import Issued
from tailcast.streamer.engine.revisions.runner import ReleaseRunner
from tailcast.streamer.engine.settings import EngineSettings

MOST_TESTED = 50_000
"""Tests and plots use this many of a series' latest outcomes, so that memory is bounded. Scores use them all."""
_LONGEST_TRAIL = 2000
FAN_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


class Scorecard:
    """One model's forecasts of one target at one horizon, for every series of an engine."""

    def __init__(
        self, model: ModelRunner, levels: tuple[float, ...], output: tuple[int, int], store: OutcomeStore, plots: bool
    ) -> None:
        self.model, self.members, self.knots = model.name, model.bank.member_names, model.knots.z
        self.latest: dict[int, Issued] = {}
        """Each series' newest open forecast."""
        self.trails: dict[int, deque[Issued]] = {}
        """Each series' recent forecasts and updates, if the target is no return."""
        request = model.bank.request
        has_news = model.updater is not None or isinstance(model, ReleaseRunner) or len(request.horizons) > 1
        self._keeps_trails = plots and has_news and not request.quantities[output[0]].is_return
        place = {name: k for k, name in enumerate(model.detail_names)}
        charts = model.bank.detail_charts() if plots and output == next(iter(model.scores)) else {}
        self.charts = {title: shown for title, names in charts.items() if (shown := [n for n in names if n in place])}
        self._details = [place[name] for names in self.charts.values() for name in names]
        self._fan = special.ndtri(FAN_LEVELS if plots and len(self.knots) else ())
        self._scores = RunningScores(levels, horizon=output[1])
        self._spans = SlotTable({"forecast": False, "first": NO_TIME, "last": NO_TIME})
        shapes = dict.fromkeys(("actual", "mean", "pit", "log_score", "crps"), ()) | {
            "quantiles": (len(levels),),
            "shortfall": (len(levels),),
            "members": (len(self.members), len(levels)),
            "fan": (len(self._fan),),
            "details": (len(self._details),),
        }
        self._outcomes = store.table(np.dtype([("time", np.int64), *((k, np.float64, v) for k, v in shapes.items())]))

    def add(self, outcomes: Outcomes) -> None:
        slot, issued, closing = outcomes.slot, outcomes.forecast, outcomes.closing
        if not len(slot):
            return
        for table in (self._scores, self._spans):
            table.resize(int(slot.max()) + 1)
        self._spans.state["forecast"][slot] = True
        for i, s in enumerate(slot.tolist() if self._keeps_trails else ()):
            self.trails.setdefault(s, deque(maxlen=_LONGEST_TRAIL)).append(issued.take(np.array([i])))
        if closing is None:
            for i, s in enumerate(slot.tolist()):
                if s not in self.latest or _age(issued, i) >= _age(self.latest[s], 0):
                    self.latest[s] = issued.take(np.array([i]))
            return
        known = ~np.isnan(closing.actual)
        tails = (np.ascontiguousarray(column) for column in (issued.mean, issued.quantiles, issued.shortfall))
        scored = Scored._make((closing.time, closing.actual, *tails, closing.log_score, closing.crps))
        self._scores.add(slot, known, scored)
        self._extend_spans(slot[known], closing.time[known])
        rows = np.empty(len(slot), self._outcomes.fields)
        for name, column in scored._asdict().items():
            rows[name] = column
        rows["pit"], rows["members"], rows["details"] = closing.pit, closing.members, closing.details[:, self._details]
        rows["fan"] = self.fan(issued)
        self._outcomes.add(slot[known], rows if known.all() else rows[known])

    def fan(self, issued: Issued) -> Floats:
        """The quantiles at `FAN_LEVELS`, or none if the model gives no distribution."""
        return interpolate(self.knots, issued.distribution, self._fan)

    def close(self) -> list[int]:
        """Return the slots of the series that have a forecast."""
        self._outcomes.flush()
        return np.flatnonzero(self._spans.state["forecast"]).tolist()

    def scores(self, slot: int) -> dict[str, Any]:
        summary = self._scores.summary(slot)
        span = {end: format_time(self._spans.state[end][slot]) if summary["outcomes"] else None for end in _ENDS}
        return {"outcomes": summary["outcomes"], **span, **summary}

    def rows(self, slot: int) -> Rows:
        return self._outcomes.latest(slot, MOST_TESTED)

    def _extend_spans(self, slot: Ints, time: Ints) -> None:
        first, last = (self._spans.state[end] for end in _ENDS)
        slots, at = np.unique(slot, return_index=True)
        first[slots] = np.where(first[slots] == NO_TIME, time[at], first[slots])
        np.maximum.at(last, slot, time)


def _age(issued: Issued, row: int) -> tuple[int, int]:
    return int(issued.as_of[row]), int(issued.known_at[row])


_ENDS = ("first", "last")


@dataclass(frozen=True)
class Subject:
    """One series' target at one horizon, with the scorecard of each model that forecast it."""

    settings: EngineSettings
    series: str
    slot: int
    target: int
    horizon: int
    scorecards: list[Scorecard]

    @property
    def is_return(self) -> bool:
        return self.settings.target[self.target].quantity.is_return

    @property
    def tail_scores(self) -> tuple[str, ...]:
        """The Fissler-Ziegel loss needs a shortfall that is always a loss, as only a return's is."""
        return ("pinball_loss", "fz_loss") if self.is_return else ("pinball_loss",)

    @property
    def names(self) -> dict[str, Any]:
        return {
            "pipeline": self.settings.name,
            "series": self.series,
            "target": self.settings.target[self.target].field,
        }
