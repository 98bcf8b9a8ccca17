"""The risk of books at one close's prices, with what it is made of."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from tailcast.models.books.market import Market
from tailcast.models.books.risk import Method, Risk, RiskModel
from tailcast.models.books.simulation import Exposures
from tailcast.models.numerics.compiled import Flags, Floats, Ints, kernel
from tailcast.streamer.engine.books.catalogue import Catalogue
from tailcast.streamer.engine.books.ledger import Ledger

STALE, PROXIED, JUMPED = range(3)
"""The columns of `Valuer.doubts`."""
_SUSPECT_SHARE = 0.2


class Valuer:
    """Values any books on the market as it was at one close."""

    def __init__(self, market: Market, catalogue: Catalogue) -> None:
        self.catalogue = catalogue
        self.day = int(market.days[-1])
        self.model = model = RiskModel(market, catalogue.peers)
        prices = market.instruments.price
        self.unit_values = np.append(prices, 1.0)[catalogue.slot] * catalogue.multiplier * catalogue.conversions(prices)
        """By row of the catalogue, in the base currency."""
        self._lacks_a_rate = not catalogue.has_rate.all()
        self.rate_powers = catalogue.powers * catalogue.is_funded[:, None]
        by_slot = np.vstack([np.column_stack([model.is_stale, model.is_proxied, model.has_jumped]), [False] * 3])
        of_rates = by_slot[np.append(catalogue.rate_slots, -1)[catalogue.rates]].any(axis=1)
        # A pegged currency repeats its rate, which puts nothing in doubt.
        self.doubts: Flags = by_slot[catalogue.slot] | (of_rates & [False, False, True])
        is_rate_missed = np.append(market.instruments.priced_at[catalogue.rate_slots] < len(market.days) - 1, False)
        self.doubts[:, STALE] |= is_rate_missed[catalogue.rates].any(axis=1)

    def detached(self) -> "Valuer":
        """A copy that later closes leave alone."""
        other = copy(self)
        other.model = self.model.detached()
        return other

    def value(self, ledger: Ledger, books: Sequence[str]) -> "Valuation":
        catalogue = self.catalogue
        held = [ledger.quantities(name, catalogue) for name in books]
        starts = np.array([0, *accumulate(len(own.rows) for own in held)], np.int64)
        rows, quantities, _ = held[0]
        if len(held) > 1:
            rows = np.concatenate([own.rows for own in held])
            quantities = np.concatenate([own.amounts for own in held])
        amounts = quantities * self.unit_values[rows]
        unpriced = [own.unknown for own in held]
        if self._lacks_a_rate and (is_lost := np.isnan(amounts)).any():
            for leg in np.flatnonzero(is_lost).tolist():
                book = int(np.searchsorted(starts, leg, side="right")) - 1
                unpriced[book] = unpriced[book] | {catalogue.names[rows[leg]]: float(quantities[leg])}
            starts -= np.append(0, np.cumsum(is_lost))[starts]
            rows, amounts = rows[~is_lost], amounts[~is_lost]
        exposures = Exposures(
            starts=starts,
            slot=catalogue.slot[rows],
            amount=amounts,
            rates=catalogue.rates.take(rows, axis=0),
            rate_amounts=self.rate_powers.take(rows, axis=0) * amounts[:, None],
            rate_slots=catalogue.rate_slots,
        )
        return Valuation(self, list(books), rows, exposures, unpriced)


@dataclass
class Valuation:
    """Some books' exposures. Their risk must be asked for before the market next changes."""

    valuer: Valuer
    books: list[str]
    rows: Ints  # of the catalogue, for each leg
    exposures: Exposures
    unpriced: list[dict[str, float]]  # by book, the quantities that could not be valued

    def __post_init__(self) -> None:
        self.shares: Floats = np.zeros(len(self.rows))
        """Each leg's part of its book's risk, once `risk` has given the filtered one."""

    def risk(self, levels: Floats, method: Method = "filtered") -> Risk:
        return self.valuer.model.risk(self.exposures, levels, method, self.shares)

    @cached_property
    def stressed_es(self) -> Floats:
        """As a loss."""
        return 0.0 - self.valuer.model.stressed_shortfall(self.exposures)

    @cached_property
    def totals(self) -> Floats:
        """By book: the net and the gross exposure, and then the gross exposure under each doubt."""
        return _totals(self.exposures.starts, self.exposures.amount, self.rows, self.valuer.doubts)

    def suspects(self, book: int) -> list[str]:
        """The instruments that carry much of its risk, and have a scenario that looks like a split or a bad price."""
        if not self.totals[book, 2 + JUMPED]:
            return []
        legs = self.legs(book)
        is_suspect = self.valuer.doubts[self.rows[legs], JUMPED] & (np.abs(self.shares[legs]) > _SUSPECT_SHARE)
        return [self.valuer.catalogue.names[row] for row in self.rows[legs][is_suspect].tolist()]

    def legs(self, book: int) -> slice:
        return slice(*self.exposures.starts[book : book + 2].tolist())


@kernel
def _totals(starts: Ints, amounts: Floats, rows: Ints, doubts: Flags) -> Floats:
    found = np.zeros((len(starts) - 1, 2 + doubts.shape[1]))
    for book in range(len(found)):
        for leg in range(starts[book], starts[book + 1]):
            found[book, 0] += amounts[leg]
            found[book, 1] += abs(amounts[leg])
            for j in range(doubts.shape[1]):
                found[book, 2 + j] += abs(amounts[leg]) * doubts[rows[leg], j]
    return found
