"""The close among columns without names."""

from collections.abc import Sequence

import numpy as np

from tailcast.streamer.core.fields import Fields
from tailcast.streamer.sniffing.table import Table


def closing_column(table: Table, time: str, numeric: Sequence[str]) -> str | None:
    """If the first four are open, high, low and close in any order. Each open is near the close before it."""
    if len(numeric) < 4:
        return None
    bars = table.observe(Fields(numeric[:4], time, None, ""))[0].in_time_order().values
    bars = bars[~np.isnan(bars).any(axis=1)]
    if not len(bars):
        return None
    highest, lowest = ((bars == edge(bars, axis=1, keepdims=True)).mean(axis=0) for edge in (np.max, np.min))
    # Where bars are flat, any order fits, and the usual one is taken.
    high = max((1, 2, 0, 3), key=highest.__getitem__)
    low = max((i for i in (2, 1, 0, 3) if i != high), key=lowest.__getitem__)
    if min(highest[high], lowest[low]) < 0.95:
        return None
    first, second = (i for i in range(4) if i not in (high, low))
    # Four separate prices may also keep their order, but the middle two do not trade places as open and close do.
    rising = (bars[:, second] > bars[:, first]).mean()
    if len(bars) > 20 and not 0.05 < rising < 0.95 and (bars[:, second] != bars[:, first]).mean() > 0.5:
        return None
    gaps = [np.abs(bars[1:, opens] - bars[:-1, closes]).sum() for opens, closes in ((first, second), (second, first))]
    return numeric[first if gaps[1] < 0.75 * gaps[0] else second]
