"""The stage that gathers rows into releases, and restates a series with each.

A release is one series' rows of one vintage. Nothing in a stream shows that it is whole, so it waits for a mark.
"""

from dataclasses import replace

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.models.slots import SlotTable
from tailcast.streamer.core.observations import ENDS, RETIRES, Rejection
from tailcast.streamer.core.times import END_OF_INPUT, FIRST_TIME, NO_TIME, format_time
from tailcast.streamer.engine.revisions.history import Dated, KnownValues, RowStore, is_same, put_into, restated
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.stage import Flow, Part, PendingMark, Stage
from tailcast.streamer.engine.transforms import TRANSFORMS, needs_positive
from tailcast.streamer.engine.verdicts import AHEAD_OF_BROKER

_GRACE_SECONDS = 2.0
_VINTAGES_AT_ONCE = 50


class Vintages(Stage):
    """Keeps each series as it is known now, and the rows of the releases that are still open."""

    @classmethod
    def is_needed(cls, settings: EngineSettings) -> bool:
        return settings.has_vintages

    def __init__(self, settings: EngineSettings) -> None:
        super().__init__(settings)
        self._known = KnownValues(settings)
        self._open = RowStore(settings.value_fields)
        self._latest = SlotTable({"vintage": NO_TIME})
        transforms = [target.transform for target in settings.target for _ in target.columns]
        self._positive = np.flatnonzero([needs_positive(TRANSFORMS[transform]) for transform in transforms])

    def parts(self) -> dict[str, Part]:
        return {"known": self._known, "open-releases": self._open, "vintages": self._latest}

    def pending_mark(self) -> PendingMark | None:
        vintages = np.unique(self._open.rows.values[:, -1])
        if not len(vintages):
            return None
        through = int(vintages[_VINTAGES_AT_ONCE]) if len(vintages) > _VINTAGES_AT_ONCE + 1 else END_OF_INPUT
        grace = self.settings.grace
        return PendingMark(through, _GRACE_SECONDS if grace is None else grace.total_seconds(), True)

    def process(self, flow: Flow) -> None:
        if flow.side is not None:
            return
        observations = flow.observations
        if flow.mark is not None:
            self._close(flow, flow.mark)
        elif flow.is_history:  # It has no vintages, and is what was known before the first.
            own = len(self.settings.input_fields)
            self._known.add(Dated(flow.slot, observations.time, observations.values[:, :own]))
            flow.observations = replace(observations, values=np.insert(observations.values, own, np.nan, axis=1))
        elif len(observations) == 1 and observations.time[0] == NO_TIME and observations.values[0, 0] == RETIRES:
            for store in (self._known, self._open):
                store.keep(store.rows.slot != flow.slot[0])
            self._latest.reset(flow.slot[0])
        else:
            kept = self._usable(flow)
            self._open.add(Dated(flow.slot, observations.time, observations.values).take(kept))
            flow.counts["accepted"] += len(kept)
            flow.observations, flow.slot = observations.take(kept[:0]), kept[:0]

    def _usable(self, flow: Flow) -> Ints:
        """The other rows are rejected. A blank one is not part of its release."""
        observations = flow.observations
        is_marker = observations.time == NO_TIME
        vintage = np.where(is_marker, 0, observations.values[:, -1]).astype(np.int64)
        latest, received = self._latest.state["vintage"][flow.slot], observations.received
        faults = {
            "unreadable": is_marker,
            "bad-time": observations.time < FIRST_TIME,
            "late": vintage < latest,
            "future": (received != NO_TIME) & (vintage - AHEAD_OF_BROKER > received),
            "gap": observations.time > vintage + AHEAD_OF_BROKER,
            "not-positive": (observations.values[:, self._positive] <= 0).any(axis=1),
        }
        is_blank = np.isnan(observations.values[:, :-1]).all(axis=1)
        is_bad = np.any(list(faults.values()), axis=0) & ~is_blank
        for row in np.flatnonzero(is_bad).tolist():
            cause = next(cause for cause, rows in faults.items() if rows[row])
            reason = _reason(cause, int(observations.time[row]), int(vintage[row]), int(latest[row]))
            flow.rejections.append(Rejection(int(observations.record[row]), cause, reason, observations.series[row]))
        flow.counts["missing"] += int(is_blank.sum())
        return np.flatnonzero(~is_bad & ~is_blank)

    def _close(self, flow: Flow, through: int) -> None:
        is_due = self._open.rows.values[:, -1] <= through
        rows = self._open.rows.take(is_due)
        self._open.keep(~is_due)
        rows = rows.take(np.lexsort((rows.slot, rows.values[:, -1])))
        starts = np.flatnonzero((np.diff(rows.slot, prepend=-1) != 0) | (np.diff(rows.values[:, -1], prepend=0) != 0))
        known: dict[int, Dated] = {}
        parts, is_new = [], []
        for start, end in zip(starts.tolist(), [*starts[1:].tolist(), None], strict=False):
            slot, vintage = int(rows.slot[start]), int(rows.values[start, -1])
            before = known.get(slot) or self._known.of(slot)
            # Of two rows for one period, the later stands.
            release = rows.take(slice(start, end)).take(slice(None, None, -1)).firsts()
            known[slot] = after = self._known.merged(before, release._replace(values=release.values[:, :-1]))
            if vintage == self._latest.state["vintage"][slot] and is_same(before, after):
                continue  # It was sent again.
            self._latest.state["vintage"][slot] = vintage
            whole = restated(after, ENDS)
            parts.append(whole._replace(values=np.column_stack([whole.values, np.full(len(whole.slot), vintage)])))
            is_new.append(~np.isin(whole.time, before.time))
        self._known.replace(known)
        if parts:
            put_into(flow, Dated.joined(parts), np.concatenate(is_new))


def _reason(cause: str, time: int, vintage: int, latest: int) -> str:
    if cause == "unreadable":
        return "a pipeline with vintages takes no restatement; send the corrected values as a new vintage"
    period, published = format_time(time), format_time(vintage)
    return {
        "bad-time": f"{period} is a row's number, and a release needs the date of each period",
        "late": f"the vintage {published} is before the series' last, {format_time(latest)}; send releases in order",
        "future": f"the vintage {published} is long after the message was sent; check its year",
        "gap": f"the period {period} is long after its vintage, {published}; check which field is which",
        "not-positive": f"the value for {period} is not positive; for a rate of growth, use the transform `none`",
    }[cause]
