"""Settings and values that are valid, but probably not what the user meant. Each warning names the cure."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from tailcast.models.bank import QUANTITIES
from tailcast.models.columns import is_loss_level
from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.errors import brief
from tailcast.streamer.core.fields import ReadOptions
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import NO_TIME
from tailcast.streamer.engine.settings import EngineSettings
from tailcast.streamer.engine.target import Target
from tailcast.streamer.sniffing import suspicions
from tailcast.streamer.sniffing.macro import suitable_for_macro
from tailcast.streamer.sniffing.series import Series
from tailcast.streamer.sniffing.trades import advice_on_bars

KEYS = ReadOptions()
_MOST_LEVERAGE = 20
# What a stream is judged on: this many values of each of its first few series.
_SAMPLE_VALUES = 60
_SAMPLE_SERIES = 5
_MOST_ROWS = 200_000


def level_warnings(levels: tuple[float, ...]) -> Iterator[str]:
    """Of the levels of a forecast of returns."""
    if not any(map(is_loss_level, levels)):
        given = ", ".join(f"{level:g}" for level in levels)
        meant = ", ".join(f"{1 - level:.6g}" for level in levels if level > 0.5) or "0.01"
        yield (
            f"No level is under one half ({given}), so there is no value at risk, only quantiles of gains. "
            f"A level is the probability of the tail: 99% VaR is 0.01. Did you mean {meant}?"
        )


def settings_warnings(settings: EngineSettings) -> Iterator[str]:
    returns = [target for target in settings.target if target.quantity.is_return]
    if returns:
        yield from level_warnings(settings.levels)
    for target in returns:
        yield from _weight_warnings(target)


def _weight_warnings(target: Target) -> Iterator[str]:
    """Without a `value`, large weights may be amounts of money, and the forecasts are then in money too."""
    weights = list((target.weights or {}).values())
    gross = sum(map(abs, weights))
    if total := next((total for total in (sum(weights), gross) if abs(total - 100) <= 1), None):
        shares = " and ".join(f"{weight / 100:.6g}" for weight in weights[:6]) + " and so on" * (len(weights) > 6)
        yield (
            f"The weights add up to {total:g}, so they look like percentages, and risk is 100 times too large. "
            f"A weight is a share of the portfolio: give {shares}"
        )
    elif target.value and gross > _MOST_LEVERAGE:
        yield (
            f"The weights hold {gross:g} times the portfolio's value. A weight is a share of it, such as 0.6. "
            "If they are percentages, divide them by 100; if they are amounts of money, leave out the value"
        )


def value_warnings(series: Series, target: Target, reading: ReadOptions) -> Iterator[str]:
    """Of one of the columns that the target is made from."""
    suits = suitable_for_macro(series, target.field)
    if suits and (target.transform in suspicions.PRICE_TRANSFORMS or target.transform == "return"):
        yield suits.advice(series.name, reading)
    elif target.transform in suspicions.PRICE_TRANSFORMS:
        yield from suspicions.price_suspicions(series, reading)
    elif target.transform == "return":
        found = list(suspicions.return_suspicions(series, reading))
        yield from found
        in_money = target.value and not target.percent
        if in_money and not found and suspicions.looks_like_percent(series.values, suspicions.days_apart(series)):
            yield (
                f"{brief(series.name)} looks like returns in percent, not decimals, so risk in money is 100 times "
                f"too large. If so, add {'--percent' if reading.from_flags else '`percent = true` to the target'}"
            )


def array_warnings(columns: Floats, transform: str, levels: tuple[float, ...]) -> Iterator[str]:
    """For Python's callers, whose values are the target itself and have not been through `transform`."""
    quantity = QUANTITIES[transform]
    if quantity.is_return:
        yield from level_warnings(levels)
    every = [column[~np.isnan(column)] for column in columns.T] if quantity.cumulative else []
    if quantity.is_return and any(map(suspicions.looks_like_gross_returns, every)):
        yield "The values lie near 1, so they may be gross returns. If so, subtract 1 from each"
    elif any(map(suspicions.looks_like_prices, every)):
        cure = {"simple-return": "prices.pct_change()", "difference": "prices.diff()"}.get(transform)
        yield (
            "The values look like prices, and `transform` only says what they are: it does not change them. "
            f'Give {cure or "np.log(prices).diff()"}, or transform="none" to forecast the level itself'
        )
    elif quantity.compounds and any(map(suspicions.looks_like_percent, every)):
        yield "The values look like returns in percent, and only decimals can be compounded. Divide them by 100"


class FirstValues:
    """Judges a stream by the first values of its first few series, however they are batched. It then costs nothing."""

    def __init__(self, settings: EngineSettings) -> None:
        self._settings = settings
        self._rows: dict[str, list[Observations]] = {}
        self._judged: set[str] = set()
        self._rows_seen = 0

    @property
    def is_done(self) -> bool:
        if self._settings.books or self._settings.has_vintages:  # Their first rows are not one series in order.
            return True
        return len(self._judged) >= max(len(self._rows), 1) or self._rows_seen > _MOST_ROWS

    def add(self, observations: Observations) -> list[str]:
        """Return any warnings that have become due."""
        if self.is_done:
            return []
        self._rows_seen += len(observations)
        warnings: list[str] = []
        for name in islice(dict.fromkeys(observations.series), _SAMPLE_SERIES):
            if len(self._rows) < _SAMPLE_SERIES:
                self._rows.setdefault(name, [])
        series = np.array(observations.series, object)
        for name in [name for name in self._rows if name not in self._judged]:
            rows = np.flatnonzero((series == name) & (observations.time != NO_TIME))
            missing = _SAMPLE_VALUES - sum(map(len, self._rows[name]))
            if len(rows):
                self._rows[name].append(observations.take(rows[:missing]))
            if len(rows) >= missing:
                warnings += self._judge(name)
        return warnings

    def finish(self) -> list[str]:
        """Judge the series that are still short."""
        return [warning for name in self._rows if name not in self._judged for warning in self._judge(name)]

    def _judge(self, name: str) -> Iterator[str]:
        self._judged.add(name)
        if not (parts := self._rows[name]):
            return
        time = np.concatenate([part.time for part in parts])
        values = np.concatenate([part.values for part in parts])
        columns = [(target, column) for target in self._settings.target for column in target.columns]
        for place, (target, column) in enumerate(columns):
            own = values[:, place]
            known = ~np.isnan(own)
            label = name if len(columns) == 1 else f"{name}:{column}"
            series = Series(label, time[known], own[known], np.flatnonzero(known), 0)
            yield from advice_on_bars(series, self._settings.bars, KEYS)
            yield from value_warnings(series, target, KEYS)
