"""Estimate the coefficients of `pooled-volatility`, and print them as rows of its `coefficients.TABLE`.

BARS is a CSV file of `date,symbol,open,high,low,close`, with all four prices adjusted alike. IMPLIED has a date and
an implied volatility, of which each bar is given the last that is dated before it.

All assets are pooled from their 250th return. With quantiles z[a] sigma, the pinball losses at 1%, 2.5% and 5% are
minimised over the coefficients and z, with z at 2.5% held at 2 in size. Then m and s are matched to the pooled
quantiles of the outcome over sigma.
"""

import argparse
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from tailcast.models.drift import BLANK_MOMENTS
from tailcast.models.kinds.pooled_volatility import averages, coefficients
from tailcast.models.numerics.compiled import Floats

LEVELS = np.array([0.01, 0.025, 0.05])
FIRST_FITTED = 250


class Pool(NamedTuple):
    """A row for each day of each asset, in units of that day's usual move."""

    terms: Floats
    outcome: Floats  # over the root of the horizon
    weight: Floats


def asset_terms(bars: pd.DataFrame, implied: pd.Series | None) -> tuple[pd.Series, Floats]:
    """One asset's returns, and the model's own terms after each."""
    prices = np.log(bars.set_index("date").sort_index()[["open", "high", "low", "close"]])
    returns = prices["close"].diff()
    inputs = [prices.max(axis=1) - prices.min(axis=1), (prices["open"] - prices["close"].shift()).abs()]
    if implied is not None:
        inputs.append(implied.asof(prices.index - pd.Timedelta(days=1)))
    values = returns.to_numpy()[1:, None].copy()
    terms = np.empty((len(values), averages.TERMS))
    averages.follow(
        np.zeros(len(values), np.int64),
        values,
        np.ascontiguousarray(np.column_stack(inputs)[1:]),
        np.arange(1, len(values) + 1),
        averages.BLANK_AVERAGES[None].copy(),
        BLANK_MOMENTS[None].copy(),
        terms,
    )
    return returns.iloc[1:], terms


def pool(assets: list[tuple[pd.Series, Floats]], horizon: int) -> Pool:
    """A day's loss is divided by the root of its usual move times its asset's, so that no crisis or asset rules."""
    parts = []
    for returns, terms in assets:
        size = returns.abs()
        usual = (0.6 * size.ewm(halflife=15).mean() + 0.4 * size.ewm(halflife=300).mean()).to_numpy()
        ahead = returns.rolling(horizon).sum().shift(-horizon).to_numpy() - horizon * terms[:, averages.DRIFT]
        rows = slice(FIRST_FITTED - 1, -horizon)
        usual, scaled = usual[rows], terms[rows].copy()
        scaled[:, : averages.TREND + 1] /= usual[:, None]
        parts.append((scaled, ahead[rows] / usual / horizon**0.5, np.sqrt(usual / usual.mean())))
    return Pool._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))


def estimate(days: Pool, tail: str, has_implied: bool, source: str) -> Floats:
    """One row of the table."""
    first = averages.BAR_LEVEL if source == "bars" else averages.LEVEL
    features = days.terms[:, [first, first + 1, averages.LONG_RUN, averages.FALL, averages.TREND]]
    implied = days.terms[:, averages.IMPLIED] * has_implied
    sign = -1 if tail == "lower" else 1
    outcome = sign * days.outcome  # Either tail is fitted as an upper one.
    whitening = np.linalg.inv(np.linalg.cholesky(features.T @ features / len(features))).T
    white = features @ whitening
    weight = days.weight / days.weight.sum()

    def parts(x: Floats) -> tuple[Floats, Floats]:
        return np.maximum(white @ x[:5], features[:, 0] / 2), np.maximum(1 + x[5] * implied, 0.5)

    def loss(x: Floats) -> tuple[float, Floats]:
        base, factor = parts(x)
        sigma = base * factor
        total, by_sigma, by_z = 0.0, np.zeros(len(sigma)), []
        for level, z in zip(LEVELS, (x[6], 2.0, x[7]), strict=True):
            excess = outcome - z * sigma
            breach = np.clip(2 * excess + 0.5, 0, 1)  # The loss's kink is rounded over a quarter of a usual move.
            total += level**-0.8 * weight @ (breach**2 / 4 + np.maximum(excess - 0.25, 0) - level * excess)
            slope = level**-0.8 * weight * (level - breach)
            by_sigma += z * slope
            by_z.append(slope @ sigma)
        by_features = (by_sigma * factor * (base > features[:, 0] / 2)) @ white
        by_implied = (by_sigma * base * (factor > 0.5)) @ implied
        return total, np.array([*by_features, by_implied, by_z[0], by_z[2]])

    start = np.array([*np.linalg.solve(whitening, [0.9, 0.1, 0.2, 0.0, 0.0]), 0.0, 2.6, 1.6])
    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-8}).x
    standard = days.outcome / np.multiply(*parts(found))
    levels = LEVELS if tail == "lower" else 1 - LEVELS
    centre, t6 = np.median(standard), special.stdtrit(6, levels)
    scale = (np.quantile(standard, levels) - centre) @ t6 / (t6 @ t6)
    return np.array([*whitening @ found[:5], found[5], centre, scale])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("bars", metavar="BARS")
    parser.add_argument("implied", metavar="IMPLIED", nargs="?")
    parser.add_argument("--horizons", type=int, nargs="+", default=coefficients.HORIZONS)
    arguments = parser.parse_args()
    implied = None
    if arguments.implied:
        implied = pd.read_csv(arguments.implied, index_col=0, parse_dates=True).iloc[:, -1].sort_index()
    bars = pd.read_csv(arguments.bars, parse_dates=["date"])
    assets = [asset_terms(rows, implied) for _, rows in bars.groupby("symbol")]
    assets = [asset for asset in assets if len(asset[0]) > FIRST_FITTED + max(arguments.horizons)]
    if not assets:
        parser.error(f"no asset has more than {FIRST_FITTED + max(arguments.horizons)} returns")
    for horizon in arguments.horizons:
        days = pool(assets, horizon)
        for key in product(("lower", "upper"), sorted({False, implied is not None}), ("closes", "bars")):
            row = ", ".join(f"{value:.3f}" for value in estimate(days, *key))
            print(f"    {(horizon, *key)}: ({row}),".replace("'", '"'), flush=True)


if __name__ == "__main__":
    main()
