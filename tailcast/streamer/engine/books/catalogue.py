"""Everything that can be held, in the order of names, with how each converts into the base currency."""

import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tailcast.models.books.filling import Peers
from tailcast.models.numerics.compiled import Flags, Floats, Ints
from tailcast.streamer.engine.books.currencies import COMMODITY_CODES, USUAL_CURRENCIES, currency_pair, whole_unit
from tailcast.streamer.engine.books.settings import BookSettings, Terms

_NO_TERMS = Terms()
_RATES = "exchange rates"


class Conversion(NamedTuple):
    """Multiply by an exchange rate's price, or with a power of -1 divide by it."""

    rate: str
    power: int


class Catalogue:
    """Has a row for each instrument that has a price, and for cash in each currency. It never changes."""

    def __init__(self, settings: BookSettings, slots: Mapping[str, int], market_size: int) -> None:
        """`slots` are those of the instruments that have a price."""
        self.base = settings.base
        known = known_currencies(settings)
        self._pairs = {name: pair for name in sorted(slots) if (pair := currency_pair(name, known))}
        self._by_pair = {pair: name for name, pair in reversed(self._pairs.items())}
        cash = known.difference(COMMODITY_CODES, slots) if self.base else frozenset()
        self.names = sorted([*slots, *cash])
        self.rows = {name: row for row, name in enumerate(self.names)}
        self.slot: Ints = np.array([slots.get(name, -1) for name in self.names], np.int64)

        terms = [Terms(currency=name) if name in cash else settings.terms.get(name, _NO_TERMS) for name in self.names]
        units = [whole_unit(self._currency(name, own)) for name, own in zip(self.names, terms, strict=True)]
        self.currencies = [currency for currency, _ in units]
        self.multiplier: Floats = np.array([own.multiplier * unit for own, (_, unit) in zip(terms, units, strict=True)])
        self.is_funded: Flags = np.array([own.type != "future" for own in terms], np.bool_)
        """A future's notional is not held in its currency."""
        self._find_conversions(slots)

        group, proxy, seed = np.zeros((3, market_size), np.int64)
        groups: dict[str, int] = {}
        for name, slot, own, currency in zip(self.names, self.slot.tolist(), terms, self.currencies, strict=True):
            if slot >= 0:
                is_rate = is_exchange_rate(name, settings, known)
                group[slot] = groups.setdefault(_RATES if is_rate else currency, len(groups))
                proxy[slot] = slots.get(own.proxy, -1) if own.proxy and own.proxy != name else -1
                seed[slot] = zlib.crc32(name.encode()) << 20
        self.peers = Peers(self.slot[self.slot >= 0], group, proxy, seed)

    def conversions(self, prices: Floats) -> Floats:
        """By row, what one unit of its currency is worth; NaN without a rate. `prices` go by slot."""
        rates = np.append(prices[self.rate_slots], 1.0)[self.rates]
        factors = np.where(self.powers < 0, 1 / rates, rates)
        return np.where(self.has_rate, factors[:, 0] * factors[:, 1], np.nan)

    def why_unpriced(self, name: str) -> str:
        if name not in self.rows:
            return "no price"
        return f"no exchange rate {self.currencies[self.rows[name]]}{self.base}"

    def _currency(self, name: str, terms: Terms) -> str:
        if self.base is None:
            return ""
        return terms.currency or (self._pairs[name][1] if name in self._pairs else self.base)

    def _find_conversions(self, slots: Mapping[str, int]) -> None:
        paths = {currency: self._path(currency) for currency in set(self.currencies)}
        rates = sorted({step.rate for path in paths.values() for step in path or ()})
        self.rate_slots: Ints = np.array([slots[name] for name in rates], np.int64)
        self.has_rate: Flags = np.array([paths[currency] is not None for currency in self.currencies], np.bool_)
        self.rates: Ints = np.full((len(self.names), 2), -1)
        """By row: places in `rate_slots`, or -1."""
        self.powers: Floats = np.zeros((len(self.names), 2))
        for row, currency in enumerate(self.currencies):
            for j, step in enumerate(paths[currency] or ()):
                self.rates[row, j] = rates.index(step.rate)
                self.powers[row, j] = step.power

    def _path(self, currency: str) -> list[Conversion] | None:
        """By one rate, or else across a third currency: the dollar if that will do."""
        if self.base is None or currency == self.base:
            return []
        if direct := self._step(currency, self.base):
            return [direct]
        for middle in ["USD", *sorted({code for pair in self._by_pair for code in pair})]:
            if (first := self._step(currency, middle)) and (second := self._step(middle, self.base)):
                return [first, second]
        return None

    def _step(self, source: str, target: str) -> Conversion | None:
        if (source, target) in self._by_pair:
            return Conversion(self._by_pair[source, target], 1)
        return Conversion(self._by_pair[target, source], -1) if (target, source) in self._by_pair else None


def known_currencies(settings: BookSettings) -> frozenset[str]:
    named = {whole_unit(terms.currency)[0] for terms in settings.terms.values() if terms.currency}
    return USUAL_CURRENCIES | named | {settings.base or "USD"}


def is_exchange_rate(name: str, settings: BookSettings, known: frozenset[str]) -> bool:
    return settings.terms.get(name, _NO_TERMS).type == "rate" or currency_pair(name, known) is not None
