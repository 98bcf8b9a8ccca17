"""The open, high and low beside a close, known by their numbers whatever their names.

A high and a low enclose the close and the open, which are far apart for that range and keep trading places. Neither
quotes, nor a year's extremes, nor the points of a yield curve do that.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product

import numpy as np

from tailcast.models.numerics.compiled import Floats
from tailcast.streamer.core.fields import AmbiguityError
from tailcast.streamer.decoding.parsing.cell_types import Kind
from tailcast.streamer.decoding.parsing.vocabulary import CLOSE_NAMES, fold, letters
from tailcast.streamer.sniffing.roles.values import has_word, is_adjusted, is_price, value_columns
from tailcast.streamer.sniffing.table import Table

_LEAST_ROWS = 10
_NEAREST = 12
_ROWS_FOR_NEARNESS = 60
_LEAST_ENCLOSED = 0.9
# The median distance from open to close is 0.45 of a random walk's range.
_LEAST_BODY = 0.25


class RangeFinder:
    """Finds the other prices of a table's bars."""

    def __init__(self, table: Table, time: str | None, series: str | None) -> None:
        self._table, self._time, self._series = table, time, series

    def beside(self, column: str) -> dict[str, str]:
        """The keys of a target: `open`, `high`, `low`, and `close` if the column is adjusted and they are not.

        Only a close has them. Beside an open, they would tell what happens after it.
        """
        if column not in self._logs or not (is_price(self._table, column) or self._usual == [column]):
            return {}
        raw = self._unadjusted(column)
        if raw and (found := self._around(raw)):
            return found | {"close": raw} if column not in found.values() else {}
        return self._around(column)

    @cached_property
    def _usual(self) -> list[str]:
        return value_columns(self._table, (), self._time, self._series).columns

    @cached_property
    def _logs(self) -> dict[str, Floats]:
        """Of each column of numbers, in a sample of the rows."""
        table, found = self._table, {}
        for name in table.columns:
            if name != self._time and table.kind(name) is Kind.NUMBER:
                with suppress(AmbiguityError):
                    values = table.sample.numbers(name, table.number_format(name))
                    found[name] = np.log(np.where((values > 0) & np.isfinite(values), values, np.nan))
        return found

    @cached_property
    def _few_rows(self) -> Floats:
        """By column."""
        stride = max(len(self._table.sample) // _ROWS_FOR_NEARNESS, 1)
        return np.array([logs[::stride] for logs in self._logs.values()])

    def _unadjusted(self, column: str) -> str | None:
        """The close whose name has most in common with that of an adjusted one, if one stands out."""
        if not is_adjusted(column) and has_word(column, CLOSE_NAMES):
            return None
        closes = [name for name in self._logs if name != column and has_word(name, CLOSE_NAMES)]
        shared = {name: len(_words(name) & _words(column)) for name in closes if not is_adjusted(name)}
        best = [name for name in shared if shared[name] == max(shared.values())]
        return best[0] if len(best) == 1 and (is_adjusted(column) or self._usual == [column]) else None

    def _around(self, close: str) -> dict[str, str]:
        names = list(self._logs)
        distances = np.abs(self._few_rows - self._few_rows[names.index(close)])
        nearness = np.median(np.nan_to_num(distances, nan=np.inf), axis=1)
        near = [names[j] for j in np.argsort(nearness, kind="stable")[:_NEAREST] if names[j] != close]
        apart = {name: self._logs[name] - self._logs[close] for name in near}
        highs = [name for name in near if _share(apart[name], 0, np.inf) >= _LEAST_ENCLOSED]
        lows = [name for name in near if _share(apart[name], -np.inf, 0) >= _LEAST_ENCLOSED]
        best, most = {}, 0.0
        for high, low in product(highs, lows):
            is_named = _is_named(self._table, high, "high") and _is_named(self._table, low, "low")
            ranged = apart[high] > apart[low]
            # A copy of the close is neither, though it never crosses it.
            if (
                not (apart[high] > 0).any()
                or not (apart[low] < 0).any()
                or (ranged.sum() < _LEAST_ROWS and not is_named)
            ):
                continue
            top, bottom = apart[high][ranged], apart[low][ranged]
            others = {name: apart[name][ranged] for name in near if name not in (high, low)}
            opening, body = self._opening(others, top, bottom, is_named)
            merit = body + is_named
            if merit > most:
                best, most = ({"open": opening} if opening else {}) | {"high": high, "low": low}, merit
        return best

    def _opening(self, others: dict[str, Floats], top: Floats, bottom: Floats, is_named: bool) -> tuple[str, float]:
        """The open, and its usual distance from the close as a share of the range. All are relative to the close."""
        found = []
        for name, price in others.items():
            place = (price - bottom) / (top - bottom)
            enclosed = _share(place, 0, 1)
            if enclosed < _LEAST_ENCLOSED:
                continue
            body = float(np.nanmedian(np.abs(price) / (top - bottom)))
            trades_places = 0.2 < (price > 0).sum() / max((np.abs(price) > 0).sum(), 1) < 0.8
            # A mid price always has the same place.
            moves_about = np.nanstd(place.clip(0, 1)) > 0.15
            if is_named and _is_named(self._table, name, "open"):
                return name, body
            if trades_places and moves_about and body >= _LEAST_BODY and not is_named:
                found.append((round(enclosed, 2), body, name))
        _, body, name = max(found, default=(0, 0.0, ""))
        return name, body


def _share(values: Floats, least: float, most: float) -> float:
    """Of those that are known."""
    return float(((values >= least) & (values <= most)).sum() / max((~np.isnan(values)).sum(), 1))


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", fold(name[:200])))


def _is_named(table: Table, column: str, role: str) -> bool:
    """As in `High`, `PX_HIGH`, `SPY.High`, `adjHigh` and `High Price`, but not `52 Week High`."""
    labels: Sequence[str] = [letters(label) for label in (column, *table.labels[column])]
    return any(re.fullmatch(rf"\D*{role}(price)?|{role}\D*", label) for label in labels)
