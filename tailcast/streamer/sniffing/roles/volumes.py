"""Columns that count what was traded, and so are never forecast as prices."""

import re
from collections.abc import Sequence

import numpy as np

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.core.times import MINUTE
from tailcast.streamer.sniffing.table import Table

_VOLUME = re.compile(r"(?:bid|ask|offer|trade|last|base|quote|tick|total)?(?:volume|size|qty|quantity|shares)")


def without_volumes(table: Table, numeric: Sequence[str], time: str | None, series: str | None) -> list[str]:
    """By their names; or in a file of trades that has none, because they do not stay near their last value."""
    others = [name for name in numeric if not _VOLUME.fullmatch(re.sub(r"[\W_]", "", name.lower()))]
    if time and len(others) > 1 and not any(map(table.is_named, others)):
        observations = table.observe(Fields(others, time, series, ""))[0].in_time_order()
        rows = max(observations.rows_by_series().values(), key=len, default=np.empty(0, np.int64))
        if len(rows) > 1 and np.median(np.diff(observations.time[rows])) < 15 * MINUTE:
            values = observations.values[rows]
            moves = np.median(np.abs(np.diff(values, axis=0)), axis=0)
            is_price = (moves < 0.01 * np.median(np.abs(values), axis=0)).tolist()
            others = [name for name, kept in zip(others, is_price, strict=True) if kept] or others
    return others or list(numeric)
