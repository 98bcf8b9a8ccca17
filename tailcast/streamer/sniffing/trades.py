"""Telling trades and quotes from bars, and the bars that would suit them."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from tailcast.models.numerics.compiled import Ints
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.times import MINUTE, SECOND, intraday_spacing
from tailcast.streamer.engine.bars.settings import BarSettings
from tailcast.streamer.sniffing.series import Series

_LENGTHS = {"5min": 5 * MINUTE, "1min": MINUTE, "10s": 10 * SECOND, "1s": SECOND}
_LEAST_ROWS = 20
_ENOUGH_BARS = 300


def are_trades(time: Ints) -> bool:
    """Bars keep to a grid, even where some are missing. Trades come when they come."""
    if len(time) < _LEAST_ROWS or (spacing := intraday_spacing(time)) is None or spacing > 15 * MINUTE:
        return False
    spans = np.diff(time)
    spans = spans[spans > 0]
    is_regular = (np.abs(spans - spacing) <= spacing / 10).mean() > 0.5
    return bool(not is_regular and (time % MINUTE != 0).mean() > 0.5)


def suitable_bars(time: Ints) -> str:
    """The longest that leave enough bars to warm a model up."""
    return next((name for name, span in _LENGTHS.items() if len(np.unique(time // span)) >= _ENOUGH_BARS), "1s")


def advice_on_bars(series: Series, bars: BarSettings | None, reading: ReadOptions) -> Iterator[str]:
    if bars is None:
        yield from filter(None, [_advice_on_trades(series, reading)])
    elif bars.stamped == "trade" and bars.every < timedelta(days=1):
        yield from filter(None, [_advice_on_stamps(series, reading)])


def _advice_on_trades(series: Series, reading: ReadOptions) -> str | None:
    if not are_trades(series.time):
        return None
    every = suitable_bars(series.time)
    cure = f"--bars {every}" if reading.from_flags else f'bars = {{ every = "{every}" }}'
    shared = int((np.diff(series.time) == 0).sum())
    return (
        f"{brief(series.name)} looks like trades or quotes: its rows come at irregular times"
        + f", and {shared:,} share theirs with the row before" * bool(shared)
        + f". Make bars of them with {cure}, or of a day each for a one-day value at risk"
    )


def _advice_on_stamps(series: Series, reading: ReadOptions) -> str | None:
    """For rows that are to be made into bars as if they were trades."""
    if len(series.time) < _LEAST_ROWS or (series.time % MINUTE).any() or intraday_spacing(series.time) is None:
        return None
    cure = "--stamped end" if reading.from_flags else 'bars.stamped = "end"'
    return (
        f"{brief(series.name)} looks like bars already, and each row is taken as a trade at its time. If the rows "
        f"are stamped with their bar's end, add {cure}, or each close will fall into the next bar"
    )
