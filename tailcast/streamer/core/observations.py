"""Records as they arrived, the observations decoded from them, and those that were rejected."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.times import NO_TIME

RESTATE = "_restate"
"""The field of a restatement's records: "start", "row" or "end". A start or an end is decoded as an observation at
NO_TIME, whose values are STARTS or ENDS."""
STARTS, ENDS, RETIRES = 1.0, 0.0, 2.0
"""The engine passes a retirement along its stages in the same way, with the values RETIRES."""
ENDS_QUIETLY = -1.0
"""The engine's own end of a restatement that new rows follow, so that it has nothing to publish."""

ADJUST, RETIRE = "_adjust", "_retire"
"""The fields of controls: records that act on a series."""
RETIREMENT = 0.0
"""In `Observations.control`, where an adjustment has its factor."""

RESTATEMENT_START = b'{"_'
"""How a restatement's record or a control is told from the rows of a CSV file."""


@dataclass(frozen=True)
class Records:
    """Consecutive messages of a partition, or lines of a file."""

    source: Mapping[str, Any]  # {"topic", "partition"} or {"file"}
    data: Sequence[bytes | None]  # None is a Kafka tombstone
    numbers: Sequence[int] | Ints  # offsets, or line numbers
    timestamps: Sequence[int] | None = None  # Kafka's own, in microseconds
    keys: Sequence[bytes | None] | None = None  # Kafka's own
    cut: Mapping[int, int] = field(default_factory=dict)  # the true size of each record that was too long to hold
    indexes: Mapping[int, int] = field(default_factory=dict)  # of each that is an item of a message's array

    def position(self, index: int) -> dict[str, Any]:
        within = {"index": self.indexes[index]} if index in self.indexes else {}
        return {**self.source, "line" if "file" in self.source else "offset": int(self.numbers[index]), **within}

    def describe(self, index: int) -> str:
        return ", ".join(f"{key} {value}" for key, value in self.position(index).items())


@dataclass(frozen=True)
class Observations:
    """Decoded records, as columns with a row for each."""

    series: Sequence[str]
    time: Ints
    values: Floats  # (rows, fields): the targets' fields, then the predictors'. NaN is missing.
    received: Ints  # the record's Kafka timestamp, or NO_TIME
    record: Ints  # which of the `Records` each came from
    control: Floats | None = None  # NaN but for controls; None if there is none
    _: KW_ONLY
    is_replacement: bool = False
    """The rows are of a file that is read whole, as it was when it replaced another."""
    ends_replacement: bool = False

    def __len__(self) -> int:
        return len(self.time)

    def take(self, rows: Ints) -> Self:
        series = [self.series[row] for row in rows.tolist()]
        columns: dict[str, Any] = {
            name: value[rows] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **columns, series=series)

    def rows_by_series(self) -> dict[str, Ints]:
        codes = {name: code for code, name in enumerate(dict.fromkeys(self.series))}
        if len(codes) < 2:
            return {name: np.arange(len(self)) for name in codes}
        series = np.fromiter(map(codes.__getitem__, self.series), np.int64, len(self))
        groups = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
        return dict(zip(codes, groups, strict=True))

    def in_time_order(self) -> Self:
        """With each series' last restatement in place of all that came before it."""
        if self.control is not None and (undated := (self.control == RETIREMENT) & (self.time == NO_TIME)).any():
            # A retirement without a time follows all that is written before it.
            reached = np.maximum(np.maximum.accumulate(self.time), NO_TIME + 1)
            return replace(self, time=np.where(undated, reached, self.time)).in_time_order()
        kept = self.time != NO_TIME
        if kept.all() and (self.time[1:] >= self.time[:-1]).all():
            return self
        for mark in np.flatnonzero(~kept & (self.values == STARTS).all(axis=1)).tolist():
            kept[:mark] &= np.array(self.series[:mark], dtype=object) != self.series[mark]
        rows = np.flatnonzero(kept)
        return self.take(rows[np.argsort(self.time[rows], kind="stable")])


CAUSES = (
    "unreadable",
    "bad-series",
    "bad-time",
    "bad-value",
    "not-positive",
    "late",
    "conflict",
    "future",
    "gap",
    "jump",
    "too-many-series",
    "wrong-partition",
)


class Rejection(NamedTuple):
    """Why one of a batch's records cannot be used."""

    record: int
    cause: str  # one of CAUSES
    reason: str
    series: str | None = None
