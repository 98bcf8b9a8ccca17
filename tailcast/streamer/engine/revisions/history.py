"""The values of each series as they are known now, and how a release is merged into them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.models.slots import Arrays
from tailcast.streamer.core.observations import STARTS, Observations
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, SharedPart
from tailcast.streamer.engine.transforms import TRANSFORMS, needs_positive

# A release is on a new base if this many periods at one end all differ, or at least two differ by several usual moves.
_LONG_REVISION = 20
_USUAL_MOVES, _LEAST_REBASING = 4.0, 0.02


class Dated(NamedTuple):
    """Rows of values."""

    slot: Ints
    time: Ints
    values: Floats

    @classmethod
    def joined(cls, parts: Sequence["Dated"]) -> "Dated":
        return cls._make(np.concatenate(columns) for columns in zip(*parts, strict=True))

    def take(self, rows: Flags | Ints | slice) -> "Dated":
        return Dated._make(column[rows] for column in self)

    def firsts(self) -> "Dated":
        """By slot and time. Of rows that share both, the first."""
        ordered = self.take(np.lexsort((self.time, self.slot)))
        is_first = np.append(True, (np.diff(ordered.slot) != 0) | (np.diff(ordered.time) != 0))
        return ordered.take(is_first[: len(self.slot)])


class RowStore(SharedPart):
    """Rows of any series, in the order in which they came. The stored columns are matched by their fields' names."""

    def __init__(self, fields: Sequence[str]) -> None:
        self.fields = list(fields)
        self._parts = [Dated(np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, len(fields))))]

    @property
    def rows(self) -> Dated:
        if len(self._parts) > 1:
            self._parts = [self._tidied(Dated.joined(self._parts))]
        return self._parts[0]

    def add(self, rows: Dated) -> None:
        if len(rows.slot):
            self._parts.append(rows)

    def keep(self, kept: Flags) -> None:
        self._parts = [self.rows.take(kept)]

    @property
    def state(self) -> Arrays:
        return self.rows._asdict() | {"fields": np.frombuffer(json.dumps(self.fields).encode(), np.uint8)}

    def restore(self, arrays: Mapping[str, NDArray[Any]]) -> None:
        stored = json.loads(arrays["fields"].tobytes())
        values = np.full((len(arrays["slot"]), len(self.fields)), np.nan)
        for j, field in enumerate(self.fields):
            if field in stored:
                values[:, j] = arrays["values"][:, stored.index(field)]
        self._parts = [Dated(np.array(arrays["slot"]), np.array(arrays["time"]), values)]

    def renumbered(self, new_slots: Ints) -> Arrays:
        rows = self.rows._replace(slot=new_slots[self.rows.slot])
        return self.state | self._tidied(rows.take(rows.slot >= 0))._asdict()

    def _tidied(self, rows: Dated) -> Dated:
        return rows


class KnownValues(RowStore):
    """One row for each series and period, in that order."""

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings.input_fields)
        levels = {column for target in settings.target if _is_ratio(target.transform) for column in target.columns}
        levels |= {feature.field for feature in settings.inputs.values() if _is_ratio(feature.transform)}
        levels |= set(settings.target[0].bar_fields)
        self._linked = [j for j, field in enumerate(self.fields) if field in levels]

    def of(self, slot: int) -> Dated:
        return self.rows.take(slice(*np.searchsorted(self.rows.slot, [slot, slot + 1]).tolist()))

    def replace(self, series: Mapping[int, Dated]) -> None:
        if series:
            self.keep(~np.isin(self.rows.slot, list(series)))
            self._parts += series.values()

    def merged(self, known: Dated, release: Dated) -> Dated:
        """The release's values, and those known of other periods. Both are in time order.

        Growth is taken within one vintage. So if the release is on a new base, what it leaves out is chained to it.
        """
        _, old, new = np.intersect1d(known.time, release.time, assume_unique=True, return_indices=True)
        values = known.values.copy()
        for j in self._linked:
            values[:, j] *= _links(known.values[:, j], old, release.values[new, j])
        revised = release.values.copy()
        revised[new] = np.where(np.isnan(revised[new]), values[old], revised[new])  # A blank revises nothing.
        return Dated.joined([release._replace(values=revised), known._replace(values=values)]).firsts()

    def _tidied(self, rows: Dated) -> Dated:
        return rows.firsts()


def is_same(one: Dated, other: Dated) -> bool:
    return np.array_equal(one.time, other.time) and np.array_equal(one.values, other.values, equal_nan=True)


def restated(past: Dated, end: float) -> Dated:
    """A series' rows between the two ends of a restatement."""
    first, last = (
        Dated(past.slot[:1], np.array([NO_TIME]), np.full((1, past.values.shape[1]), code)) for code in (STARTS, end)
    )
    return Dated.joined([first, past, last])


def put_into(flow: Flow, rows: Dated, is_new: Flags) -> None:
    """In place of its observations. They have no records, so that column says which of them are worth a warning."""
    names = [flow.names[slot] for slot in rows.slot.tolist()]
    flow.observations = Observations(
        names, rows.time, rows.values, np.full(len(names), NO_TIME), is_new.astype(np.int64)
    )
    flow.slot = rows.slot


def _is_ratio(transform: str) -> bool:
    return transform in TRANSFORMS and needs_positive(TRANSFORMS[transform])


def _links(known: Floats, places: Ints, revised: Floats) -> Floats:
    """What each known value is multiplied by, to put it on the base of the revised ones at `places`."""
    links = np.ones(len(known))
    is_usable = (known[places] > 0) & (revised > 0)
    places, ratios = places[is_usable], revised[is_usable] / known[places][is_usable]
    if len(places) < 2:
        return links
    usual = np.median(np.abs(np.diff(np.log(known[known > 0]))))

    def is_rebased(end: Floats) -> bool:
        is_large = np.abs(np.log(end)) > max(_USUAL_MOVES * usual, _LEAST_REBASING)
        return bool(is_large.all() or (len(end) == _LONG_REVISION and (end != 1).all()))

    nearest = np.maximum(np.searchsorted(places, np.arange(len(known)), side="right") - 1, 0)
    if is_rebased(ratios[:_LONG_REVISION]):
        # Between revised periods, one that is left out is unchanged unless the whole base has moved.
        is_whole = np.abs(np.log(ratios[nearest])) > max(_USUAL_MOVES * usual, _LEAST_REBASING)
        links = np.where(is_whole | (np.arange(len(known)) < places[0]), ratios[nearest], 1.0)
    links[places[-1] + 1 :] = ratios[-1] if is_rebased(ratios[-_LONG_REVISION:]) else 1.0
    return links
