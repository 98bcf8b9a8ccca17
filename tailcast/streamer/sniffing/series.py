"""One series of a file, on its own."""

from dataclasses import dataclass

import numpy as np

from tailcast.models.numerics.compiled import Floats, Ints
from tailcast.streamer.core.observations import Observations


@dataclass(frozen=True)
class Series:
    """The rows of one series that have a value, in time order."""

    name: str
    time: Ints
    values: Floats
    lines: Ints
    missing: int


def split_series(observations: Observations, lines: Ints, suffix: str = "", field: int = 0) -> list[Series]:
    """`lines` has each record's line number."""
    found = []
    for name, rows in observations.rows_by_series().items():
        present = rows[~np.isnan(observations.values[rows, field])]
        time = observations.time[present]
        values = observations.values[present, field]
        found.append(Series(name + suffix, time, values, lines[observations.record[present]], len(rows) - len(present)))
    return found


def latest_vintage(observations: Observations) -> Observations:
    """Of rows whose last value is their vintage: each series' last release that has most of its periods."""
    kept = [np.empty(0, np.int64)]
    for rows in observations.rows_by_series().values():
        vintages, counts = np.unique(observations.values[rows, -1], return_counts=True)
        kept.append(rows[observations.values[rows, -1] == vintages[counts >= 0.9 * counts.max()][-1]])
    return observations.take(np.sort(np.concatenate(kept)))
