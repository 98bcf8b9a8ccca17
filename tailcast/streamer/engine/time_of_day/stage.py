"""The stage that finds intraday series, and gives each of their steps its scale."""

from dataclasses import replace

import numpy as np

from tailcast.models.bank import QUANTITIES
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.models.registry import bank_class
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.times import DAY, FIRST_TIME, HOUR, NO_TIME, microseconds
from tailcast.streamer.core.zones import to_local
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.sparse import SparseTable
from tailcast.streamer.engine.stage import Flow, Notice, Part, Restatement, Stage, Steps
from tailcast.streamer.engine.time_of_day.profile import Profile, blank_profile, learn, look_ahead
from tailcast.streamer.engine.time_of_day.scaling import Scales

# A series is intraday from the third of three spans in a row that are this short. A half day's close is 21 hours
# after the close before it.
_SHORT_SPAN, _SHORT_SPANS = 20 * HOUR, 3


class TimeOfDay(Stage):
    """Learns each intraday series' profile, for the models that use it. Warns of those that do not."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        is_daily = settings.bars is not None and microseconds(settings.bars.every) == DAY
        return QUANTITIES[settings.target[0].transform].cumulative and not is_daily

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        self._horizons = np.array(settings.request.horizons)
        self._bar = microseconds(settings.bars.every) if settings.bars else 0
        self._spacing = SlotTable({"time": NO_TIME, "short_spans": 0})
        self._profiles = SparseTable(blank_profile(settings.request.horizons))
        self._is_used = any(map(settings.uses_time_of_day, settings.model))
        self._without = [
            model.name
            for model in settings.model
            if not settings.uses_time_of_day(model) and not bank_class(model.kind).has_own_steps
        ]

    def parts(self) -> dict[str, Part]:
        return {"spacing": self._spacing, **({"time-of-day": self._profiles} if self._is_used else {})}

    def process(self, flow: Flow) -> None:
        for at, event in enumerate(flow.events):
            if isinstance(event, Steps):
                before, is_intraday, found = _find_intraday(event.slot, event.time, *self._spacing.state.values())
                if found and self._without:
                    flow.notices.append(self._warning())
                if self._is_used and is_intraday.any():
                    flow.events[at] = replace(event, scales=self._scales(flow, event, before, is_intraday))
            elif isinstance(event, Restatement) and event.starts:
                self._spacing.reset(event.slot)
                self._profiles.reset(event.slot)

    def _scales(self, flow: Flow, steps: Steps, before: Ints, is_intraday: Flags) -> Scales:
        at = np.flatnonzero(is_intraday)
        self._profiles.add(steps.slot[at])
        start, end, zone = before[at], steps.time[at], self.settings.market_timezone
        shape = (len(at), len(self._horizons), 2)
        scales = Scales(at, np.ones(len(at)), np.empty(shape), np.empty(shape))
        _walk(
            self._profiles.rows(steps.slot[at]),
            to_local(start, zone),
            to_local(end, zone),
            end - start,
            np.abs(steps.targets[at, 0]),
            flow.pauses(end) if flow.pauses else np.full(len(at), -1),
            self._bar,
            self._horizons,
            Profile._make(self._profiles.state[name] for name in Profile._fields),
            scales,
        )
        return scales

    def _warning(self) -> Notice:
        names = ", ".join(self._without)
        text = (
            f"the returns are less than a day apart, and {names} runs without the time-of-day profile. It will take a "
            "night for one more bar, and understate risk overnight and when a session opens. Set time_of_day = true, "
            "or --time-of-day"
        )
        return Notice("time-of-day", text)


@kernel
def _find_intraday(slot: Ints, time: Ints, last_time: Ints, short_spans: Ints) -> tuple[Ints, Flags, bool]:
    """Each step's time before, whether its series is intraday by now, and whether any has just become so."""
    before, is_intraday, found = np.empty_like(time), np.zeros(len(slot), np.bool_), False
    for i, s in enumerate(slot):
        before[i], last_time[s] = last_time[s], time[i]
        is_forward = FIRST_TIME <= before[i] < time[i]
        if short_spans[s] < _SHORT_SPANS:
            short_spans[s] = short_spans[s] + 1 if is_forward and time[i] - before[i] < _SHORT_SPAN else 0
            found |= short_spans[s] == _SHORT_SPANS
        is_intraday[i] = is_forward and short_spans[s] == _SHORT_SPANS
    return before, is_intraday, found


@kernel
def _walk(
    rows: Ints,
    start: Ints,
    end: Ints,
    span: Ints,
    size: Floats,
    pause: Ints,
    bar: int,
    horizons: Ints,
    profile: Profile,
    scales: Scales,
) -> None:
    depth = profile.issued.shape[1]
    for i, row in enumerate(rows):
        if not np.isnan(size[i]):
            scales.own[i] = learn(row, start[i], end[i], span[i], size[i], bar, profile)
        elif not profile.length[row]:  # With several targets, the first may be missing.
            profile.length[row] = span[i]
        look_ahead(row, end[i], pause[i], horizons, profile, scales.ahead[i])
        step = profile.steps[row]
        for at, horizon in enumerate(horizons):
            for part in range(2):
                scales.earlier[i, at, part] = profile.issued[row, (step - horizon) % depth, at, part]
                profile.issued[row, step % depth, at, part] = scales.ahead[i, at, part]
        profile.steps[row] += 1
