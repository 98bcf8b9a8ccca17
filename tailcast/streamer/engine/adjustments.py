"""Splits, dividends and rolls: `_adjust` multiplies a series' last price by a factor.

The stage divides every later price by the factor instead. Returns are the same either way, and so the bar's other
prices, lagged features and `max_step` all follow without knowing of it.
"""

from dataclasses import replace

import numpy as np

from tailcast.streamer.core.observations import STARTS
from tailcast.streamer.core.times import DAY, LAST_TIME, NO_TIME, format_time, is_numbered
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.sparse import SparseTable
from tailcast.streamer.engine.stage import Flow, Part, Stage
from tailcast.streamer.engine.transforms import TRANSFORMS, needs_positive

_MOST_PENDING = 8
_UNUSED = LAST_TIME + 1


class RefusedError(ValueError):
    """An adjustment cannot be made. The arguments are its dead letter's cause and reason."""


class Adjustments(Stage):
    """Keeps the factors of each adjusted series, with the time from which each applies."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        target = settings.target[0]
        prices = {target.field, *target.bar_fields, *(settings.bars.mid or () if settings.bars else ())}
        self._columns = np.flatnonzero([field in prices for field in settings.input_fields])
        self._table = SparseTable(
            {
                "settled": 1.0,  # the product of the factors that every price from now on takes
                "sent": np.full(_MOST_PENDING, _UNUSED),
                "since": np.full(_MOST_PENDING, _UNUSED),
                "factors": np.ones(_MOST_PENDING),
            }
        )

    def parts(self) -> dict[str, Part]:
        return {"adjustments": self._table}

    def add(self, slot: int, time: int, factor: float, last_time: int) -> bool:
        """Return whether it is new. `last_time` is that of the series' latest price."""
        self._check(time, last_time)
        self._table.add(np.array([slot]))
        row = self._table.rows(np.array([slot]))[0]
        sent, since, factors = (self._table.state[name][row] for name in ("sent", "since", "factors"))
        if ((sent == time) & (factors == factor)).any():
            return False
        if time < last_time:
            raise RefusedError(
                "late",
                f"the adjustment at {format_time(time)} is before the series' last price, at {format_time(last_time)}. "
                "Send its adjusted history with `tailcast send --restate`",
            )
        entries = [entry for entry in zip(since, sent, factors, strict=True) if entry[0] != _UNUSED]
        if len(entries) == _MOST_PENDING:
            if entries[0][0] > last_time:
                raise RefusedError("bad-time", f"the series has {_MOST_PENDING} adjustments still to come; check times")
            self._table.state["settled"][row] *= entries.pop(0)[2]
        # A price that is dated without a time of day is that day's close, and so follows all else on that day.
        is_dated = self.settings.bars is None and not is_numbered(time) and last_time % DAY == 0
        entries.append((max(time - time % DAY if is_dated else time, last_time + 1), time, factor))
        for at, entry in enumerate(sorted(entries)):
            since[at], sent[at], factors[at] = entry
        return True

    def process(self, flow: Flow) -> None:
        if flow.side is not None or not len(self._table):
            return
        observations, state = flow.observations, self._table.state
        rows = self._table.rows(flow.slot)
        restarts = np.flatnonzero((observations.time == NO_TIME) & (observations.values[:, 0] >= STARTS)).tolist()
        for start in restarts:  # A restated history is in units of its own.
            rows[start:][flow.slot[start:] == flow.slot[start]] = -1
        at = np.flatnonzero((rows >= 0) & (observations.time != NO_TIME))
        divisor = state["settled"][rows[at]]
        for since, factor in zip(state["since"][rows[at]].T, state["factors"][rows[at]].T, strict=True):
            divisor *= np.where(observations.time[at] >= since, factor, 1.0)
        values = observations.values.copy()
        values[np.ix_(at, self._columns)] /= divisor[:, None]
        flow.observations = replace(observations, values=values)
        for start in restarts:
            self._table.reset(flow.slot[start])

    def _check(self, time: int, last_time: int) -> None:
        settings = self.settings
        if len(settings.target_fields) > 1 or not needs_positive(TRANSFORMS[settings.target[0].transform]):
            raise RefusedError(
                "bad-value",
                "`_adjust` goes with a single price under log-return, simple-return or annualised-growth. "
                "Send the adjusted history with `tailcast send --restate`",
            )
        if last_time == NO_TIME:
            raise RefusedError("bad-series", "the series has no price to adjust; check its name")
        if is_numbered(time) != is_numbered(last_time):
            raise RefusedError("bad-time", "the adjustment's time and the series' are not both dates or both numbers")
