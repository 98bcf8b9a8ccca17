"""Updates: each value of a side input that is published between two steps revises the forecast that is open."""

from collections.abc import Iterator, Sequence

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.observations import RETIRES
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.engine.settings import VINTAGE, EngineSettings
from tailcast.streamer.engine.sides import KeyedSide, Side, Spans
from tailcast.streamer.engine.stage import Accepted
from tailcast.streamer.engine.verdicts import RESTART, RESUME, STEP, UPDATE

# A series that has stopped is not updated for ever: only for two of its periods, and the delay of a slow release.
_PERIODS, _DELAY = 2, 100 * DAY


class News(SlotTable):
    """Knows each series' last step, and how far its forecast has been updated."""

    def __init__(self, settings: EngineSettings, sides: Sequence[Side | KeyedSide]) -> None:
        super().__init__(dict.fromkeys(("time", "since", "updated_until"), NO_TIME))
        self._sides = sides
        self._targets, self._own_fields = len(settings.target_fields), len(settings.value_fields)
        self._vintage = settings.value_fields.index(VINTAGE) if settings.has_vintages else None
        self._updating = next(side.settings for side in sides if side.settings.update)

    def interleaved(self, ready: Accepted, waiting: Accepted, through: int, names: Sequence[str]) -> Accepted:
        """The rows, with each series' updates up to `through` among them, in the order in which all were published."""
        parts = [ready.take(slice(0))]
        for unit in self._units(ready):
            slot, known_at = int(unit.slot[0]), self._known_at(unit)
            is_release = self._vintage is not None
            parts += [*self._updates(slot, names[slot], known_at - (not is_release)), unit]
            self._note(slot, unit)
            if is_release:  # Only the newest of what was published before it is news.
                parts += [rows.take(slice(-1, None)) for rows in self._updates(slot, names[slot], known_at)]
        until = np.full(self.size, through)
        for unit in reversed(list(self._units(waiting))):
            until[unit.slot[0]] = min(through, self._known_at(unit) - 1)
        for slot in np.flatnonzero(self.state["since"] != NO_TIME).tolist():
            parts += self._updates(slot, names[slot], int(until[slot]))
        return Accepted.joined(parts)

    def _units(self, rows: Accepted) -> Iterator[Accepted]:
        """Each row, or each release."""
        start = 0
        for end in range(1, len(rows.slot) + 1):
            is_alone = self._vintage is None or (
                rows.verdict[end - 1] == RESTART and rows.values[end - 1, 0] == RETIRES
            )
            if is_alone or rows.verdict[end - 1] == RESUME:
                yield rows.take(slice(start, end))
                start = end

    def _known_at(self, unit: Accepted) -> int:
        if self._vintage is not None:
            return int(unit.values[0, self._vintage])
        return max(int(Spans.of(unit.time, unit.since, self._updating).time[0]), NO_TIME + 1)

    def _note(self, slot: int, unit: Accepted) -> None:
        if unit.verdict[0] == RESTART:
            self.reset(slot)
        last = unit.take(np.flatnonzero(unit.verdict == STEP)[-1:])
        if len(last.slot):
            self.state["time"][slot], self.state["since"][slot] = last.time[0], last.since[0]
            self.state["updated_until"][slot] = Spans.of(last.time, last.since, self._updating).time[0]

    def _updates(self, slot: int, name: str, until: int) -> list[Accepted]:
        time, since, done = (self.state[key][slot : slot + 1] for key in ("time", "since", "updated_until"))
        if since[0] == NO_TIME:
            return []
        own = Spans.of(time, since, self._updating)
        length = int(own.time[0] - own.since[0])
        until = min(until, int(own.time[0]) + _PERIODS * length + _DELAY)
        sides = [side if isinstance(side, Side) else side.by_name.get(name) for side in self._sides]
        published = [side.known_at(bool(own.is_period[0])) for side in sides if side and side.settings.update]
        times = np.unique(np.concatenate([done[:0], *(at[(at > done[0]) & (at <= until)] for at in published)]))
        if not len(times):
            return []
        done[0] = times[-1]
        # A mean is over as long a span as the step's own.
        spans = Spans(times, times - length, np.repeat(own.is_period, len(times)))
        columns: list[Floats] = [np.full((len(times), self._own_fields), np.nan)]
        for side, settings in zip(sides, (side.settings for side in self._sides), strict=True):
            is_used = side is not None and settings.update
            blank = np.full((len(times), len(settings.fields)), np.nan)
            columns.append(side.values(spans, moves_on=False) if side and is_used else blank)
        ones: Ints = np.ones(len(times), np.int64)
        targets = np.full((len(times), self._targets), np.nan)
        return [Accepted(UPDATE * ones, slot * ones, times, time * ones, 0 * ones, targets, np.hstack(columns))]
