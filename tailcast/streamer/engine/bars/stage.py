"""The stage that turns trades into bars, each of which goes on to admission as one observation."""

from dataclasses import replace

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.observations import ENDS, Observations
from tailcast.streamer.core.times import DAY, MINUTE, NO_TIME, format_time, microseconds
from tailcast.streamer.engine import reasons, verdicts
from tailcast.streamer.engine.bars import trades as rules
from tailcast.streamer.engine.bars.closing import ClosedBars, close_oldest, close_through, next_mark
from tailcast.streamer.engine.bars.sessions import Sessions
from tailcast.streamer.engine.bars.state import BARS_OPEN, NEVER, OpenBars, open_bars_table, partition_clock
from tailcast.streamer.engine.bars.trades import BarRules, Trades, take_trades
from tailcast.streamer.engine.settings import RANGE_FIELDS, EngineSettings
from tailcast.streamer.engine.stage import Flow, Notice, Part, PendingMark, Stage
from tailcast.streamer.engine.transforms import TRANSFORMS

_COUNTED_AS = {
    rules.TAKEN: "accepted",
    rules.MISSING: "missing",
    rules.COVERED: "covered",
    rules.LATE: "late",
    rules.SHUT: "outside-hours",
    rules.FILTERED: "filtered",
}


class Bars(Stage):
    """Keeps each series' open bars and the partition's event time, and passes bars on as they close."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        return settings.bars is not None

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        assert settings.bars
        self._settings = settings.bars
        self._sessions = Sessions(settings.bars, settings.market_timezone)
        every, grace = microseconds(settings.bars.every), microseconds(settings.bars.grace)
        by_price = [target for target in settings.target for _ in target.columns]
        sources, ways = zip(*_recipes(settings), strict=True)
        self._rules = BarRules(
            grace=grace,
            max_gap=microseconds(settings.max_gap) or max(30 * DAY, 100 * every),
            transforms=np.array([TRANSFORMS[target.transform] for target in by_price]),
            max_steps=np.array([target.max_step or np.inf for target in by_price]),
            sources=np.array(sources),
            ways=np.array(ways),
            is_history=False,
        )
        # Those within the grace period, the current one, a short last one, and one that is doubted.
        most_open = -(-grace // every) + 3
        self._table = open_bars_table(most_open, len(sources), len(by_price))
        self._clock = partition_clock()

    def parts(self) -> dict[str, Part]:
        calendar = self._sessions.calendar
        return {"bars": self._table, "event-time": self._clock, **({"calendar": calendar} if calendar else {})}

    def process(self, flow: Flow) -> None:
        flow.pauses = self._sessions.pauses
        if flow.side is not None:
            return
        bars, clock = OpenBars(**self._table.state), self._clock.values
        # A history brings the side inputs' fields with it.
        width = len(self._rules.sources) - len(self.settings.side_fields) * (not flow.is_history)
        room = len(flow.observations) + int(clock[BARS_OPEN])
        out = ClosedBars(
            np.zeros(1, np.int64), np.empty(room, np.int64), np.empty(room, np.int64), np.empty((room, width))
        )
        if len(flow.observations):
            self._take(flow, bars, out)
        if flow.mark is not None:
            close_through(flow.mark, self._rules.grace, bars, clock, out)
        for slot in flow.finished.tolist():
            while bars.held[slot]:
                close_oldest(slot, bars, clock, out)
        used = int(out.used[0])
        flow.slot = out.slot[:used]
        nowhere = np.full(used, NO_TIME)
        flow.observations = Observations([""] * used, out.time[:used], out.values[:used], nowhere, nowhere)

    def end_history(self, slots: Ints) -> None:
        self._table.state["covered_until"][slots] = self._table.state["closed_until"][slots]

    def last_time(self, slot: int) -> int:
        return int(max(self._table.state["latest"][slot], self._table.state["doubted"][slot]))

    def pending_mark(self) -> PendingMark | None:
        through, silence = next_mark(self._rules.grace, OpenBars(**self._table.state), self._clock.values)
        if through == NEVER:
            return None
        bar_end = np.array([through - self._rules.grace])
        return PendingMark(through, silence / 1e6, ends_trading=self._sessions.ends_period(bar_end))

    def _take(self, flow: Flow, bars: OpenBars, out: ClosedBars) -> None:
        observations, clock = flow.observations, self._clock.values
        time, rows = self._moments(observations.time, flow.is_history), len(observations)
        trades = Trades(
            slot=flow.slot,
            time=time,
            received=np.ascontiguousarray(observations.received),
            end=self._sessions.bar_ends(time),
            values=self._values(observations),
            verdict=self._filtered(observations.values),
            culprit=np.zeros(rows, np.int64),
            after=np.full(rows, NO_TIME),
            withdrawn=np.full(rows, NO_TIME),
        )
        rules_now = self._rules._replace(is_history=flow.is_history)
        at = take_trades(trades, 0, rules_now, bars, clock, out)
        while at < rows:  # It stopped at a restatement's start or end, or at a retirement, which goes on as it is.
            slot, row = int(flow.slot[at]), int(out.used[0])
            out.slot[row], out.time[row], out.values[row] = slot, NO_TIME, observations.values[at, 0]
            out.used[0] += 1
            if observations.values[at, 0] != ENDS:
                clock[BARS_OPEN] -= bars.held[slot]
                self._table.reset(slot)
            at = take_trades(trades, at + 1, rules_now, bars, clock, out)
        self._report(flow, trades)

    def _moments(self, time: Ints, is_history: bool) -> Ints:
        """A history may hold finished bars where the input has trades. Its stamps show which."""
        stamps = time[time != NO_TIME]
        if is_history and microseconds(self._settings.every) == DAY and not (stamps % DAY).any():
            return self._sessions.closing_moments(time)
        if self._settings.stamped == "end" or (is_history and not (stamps % MINUTE).any()):
            return self._sessions.as_last_moments(time)
        return np.ascontiguousarray(time)

    def _values(self, observations: Observations) -> Floats:
        """The input's fields, after the prices. The side inputs' come last, and are NaN unless a history has them."""
        given = observations.values
        missing = len(self.settings.input_fields) + len(self.settings.side_fields) - given.shape[1]
        if self._settings.mid:
            bid, ask = given[:, 0], given[:, 1]
            # Feeds send a zero for a side that has no quote.
            is_one_sided = (bid == 0) | (ask == 0)
            mid = np.where(is_one_sided, np.nan, (bid + ask) / 2)
            given = np.column_stack([np.where(observations.time == NO_TIME, bid, mid), given])
        return np.ascontiguousarray(np.pad(given, ((0, 0), (0, missing)), constant_values=np.nan) if missing else given)

    def _filtered(self, values: Floats) -> Ints:
        verdict = np.full(len(values), rules.TAKEN)
        filters = self._settings.filters
        for column, (_, _, is_kept) in enumerate(filters, len(self.settings.input_fields) - len(filters)):
            verdict[(values[:, column] == 1) != is_kept] = rules.FILTERED
        return verdict

    def _report(self, flow: Flow, trades: Trades) -> None:
        observations = flow.observations
        verdict = trades.verdict[observations.time != NO_TIME]
        for code, count in enumerate(np.bincount(-verdict[verdict <= 0]).tolist()):
            if count:
                flow.counts[_COUNTED_AS[-code]] += count
        if (verdict > 0).any():
            judged = verdicts.Admitted(trades.verdict, trades.values, trades.culprit, trades.after, trades.after)
            priced = replace(observations, values=trades.values)
            flow.rejections += reasons.rejections(priced, judged, self.settings.target_fields)
        for row in np.flatnonzero(trades.verdict == rules.LATE)[:1].tolist():
            text = (
                f"a trade at {format_time(int(observations.time[row]))} came after its bar was published, and is left "
                "out. Such trades are counted as late; if there are many, lengthen `bars.grace`"
            )
            flow.notices.append(Notice("late", text, int(flow.slot[row])))
        for row in np.flatnonzero(trades.withdrawn != NO_TIME).tolist():
            text = (
                f"a trade at {format_time(int(trades.withdrawn[row]))} was followed by one at "
                f"{format_time(int(observations.time[row]))}, so its time is taken as mistyped, and it opens no bar"
            )
            flow.notices.append(Notice("mistyped-time", text, int(flow.slot[row])))


def _recipes(settings: EngineSettings) -> list[tuple[int, int]]:
    """For each field of a bar: its column among `Bars._values`, and how it is made."""
    assert settings.bars
    prices = len(settings.target_fields)
    columns = [*settings.target_fields[: bool(settings.bars.mid)], *settings.input_fields, *settings.side_fields]
    ways = dict(zip(settings.bar_prices, (rules.FIRST, rules.HIGHEST, rules.LOWEST), strict=False))
    recipes = [(column, rules.LAST) for column in range(prices)]
    for field in settings.predictor_fields + settings.side_fields:
        is_price = field in RANGE_FIELDS or field == settings.target_fields[0]
        recipes.append((0 if is_price else columns.index(field), ways.get(field, rules.LAST)))
    return recipes
