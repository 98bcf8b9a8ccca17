"""The market at one close, made ready to give the risk of any books."""

import math
from copy import copy
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from tailcast.models.books.filling import Peers, fill_scores, filled_returns
from tailcast.models.books.market import LONGEST_HOLIDAY, SETTLING_RETURNS, Market
from tailcast.models.books.simulation import TAIL, Exposures, Scenarios, empirical_tails, filtered_profits, profits
from tailcast.models.numerics.compiled import Flags, Floats

Method = Literal["filtered", "historical", "riskmetrics"]
"""The method, and the two that a backtest compares it with."""
PLAIN_DAYS = 250
"""The days of unscaled returns that those two use."""

_RISKMETRICS_DECAY = 0.94
_LEAST_STRESS_DAYS = 100
_MOST_FILLED = 0.02


class Risk(NamedTuple):
    """One day's, with a row for each book."""

    sd: Floats
    quantiles: Floats  # (books, levels)
    shortfall: Floats


class RiskModel:
    """Holds the scenarios of one close. It is valid until the market next changes, unless it is `detached`."""

    def __init__(self, market: Market, peers: Peers) -> None:
        state, count, last = market.instruments, market.scenarios, len(market.days) - 1
        correlations = fill_scores(state.scores, state.absent, market.scenario_days, peers)
        is_new = state.quotes < SETTLING_RETURNS
        volatility = np.sqrt(_borrowed(state.variance, is_new, peers))
        self.scenarios = Scenarios(state.scores, volatility, count, market.oldest_place)
        self._means = state.scores[:, :count].sum(axis=1) / max(count, 1)

        kept = state.returns.shape[1]
        oldest = len(market.days) % kept if 0 < kept <= len(market.days) else 0
        self._plain = Scenarios(state.returns, np.ones(len(volatility)), min(len(market.days), kept), oldest)

        self._stressed = None
        closes = market.stress_closes
        if len(closes) >= _LEAST_STRESS_DAYS and market.days[-1] >= market.stress[1]:
            sizes = np.sqrt(_borrowed(state.slow, is_new, peers))
            days = market.days[closes.start : closes.stop]
            returns = filled_returns(state.stressed[:, : len(closes)], days, peers, correlations, sizes)
            self._stressed = Scenarios(returns, self._plain.scale, len(closes))

        self.is_stale: Flags = (state.priced_at < last) | (last - state.moved_at > LONGEST_HOLIDAY)
        """By slot, as are the next two: it had no price at this close, or has long repeated one."""
        self.is_proxied: Flags = is_new | (np.count_nonzero(state.absent[:, :count], axis=1) > _MOST_FILLED * count)
        self.has_jumped: Flags = last - state.jumped_at < count
        """One of its scenarios looks like a split or a bad price."""

    def detached(self) -> "RiskModel":
        """A copy that shares no array with the market."""
        other = copy(self)
        other.scenarios = self.scenarios._replace(values=self.scenarios.values.copy())
        other._plain = self._plain._replace(values=self._plain.values.copy())
        return other

    def risk(self, exposures: Exposures, levels: Floats, method: Method, shares: Floats) -> Risk:
        """`shares` is as for `filtered_profits`."""
        if method == "filtered":
            found = filtered_profits(exposures, self.scenarios, self._means, shares)
        else:
            found = profits(exposures, self._plain)
        if method == "riskmetrics":
            return _normal_risk(np.roll(found, -self._plain.oldest, axis=1), levels)
        found.sort(axis=1)
        return Risk(*empirical_tails(found, levels))

    def stressed_shortfall(self, exposures: Exposures) -> Floats:
        """NaN unless the market has been through the stress period."""
        if self._stressed is None:
            return np.full(len(exposures.starts) - 1, np.nan)
        found = profits(exposures, self._stressed)
        found.sort(axis=1)
        return empirical_tails(found, np.array([TAIL]))[2][:, 0]


def _borrowed(variances: Floats, is_new: Flags, peers: Peers) -> Floats:
    """A new listing takes its proxy's, or else the median of its group, or else that of the whole market."""
    found = variances.copy()
    known = peers.order[~is_new[peers.order] & (variances[peers.order] > 0)]
    new = peers.order[is_new[peers.order]]
    for group in np.unique(peers.group[new]).tolist() if len(known) else ():
        members = known[peers.group[known] == group]
        found[new[peers.group[new] == group]] = np.median(variances[members if len(members) else known])
    proxied = new[(peers.proxy[new] >= 0) & ~is_new[peers.proxy[new]]]
    found[proxied] = variances[peers.proxy[proxied]]
    return found


def _normal_risk(oldest_first: Floats, levels: Floats) -> Risk:
    weights = _RISKMETRICS_DECAY ** np.arange(oldest_first.shape[1])[::-1]
    sd = np.sqrt((np.square(oldest_first) * (weights / weights.sum())).sum(axis=1))
    scores = special.ndtri(levels)
    means_below = -np.exp(-0.5 * scores**2) / math.sqrt(2 * math.pi) / levels
    return Risk(sd, sd[:, None] * scores, sd[:, None] * means_below)
