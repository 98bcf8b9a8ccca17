"""Seeded data."""

import numpy as np
import pandas as pd


def returns(size, seed=0):
    """GJR-GARCH with Student t errors, in decimals."""
    shocks = np.random.default_rng(seed).standard_t(7, size) * np.sqrt(5 / 7)
    values, variance = np.empty(size), 1e-4
    for t, shock in enumerate(shocks):
        error = np.sqrt(variance) * shock
        values[t] = 3e-4 + error
        variance = 3e-6 + (0.03 + 0.1 * (error < 0)) * error**2 + 0.89 * variance
    return values


def days(size):
    return pd.date_range("1990-01-01", periods=size).strftime("%Y-%m-%d").tolist()


def prices(size, seed=0):
    return (100 * np.exp(np.cumsum(returns(size, seed)))).round(4).tolist()


def daily_bars(size, seed=0):
    """A random walk of 40 moves a day, the first of them overnight, whose volatility drifts."""
    generator = np.random.default_rng(seed)
    volatility = 0.002 * np.exp(0.5 * np.sin(np.arange(size) / 20))
    walk = 100 * np.exp(np.cumsum(generator.normal(0, 1, (size, 40)) * volatility[:, None])).reshape(size, 40)
    prices = {"open": walk[:, 0], "high": walk.max(axis=1), "low": walk.min(axis=1), "close": walk[:, -1]}
    return pd.DataFrame({"date": days(size)} | prices).round(4)


HEADER = "date,symbol,close\n"


def price_lines(size, symbols=("A", "B")):
    """A long file's lines, without the header, in time order."""
    columns = {symbol: prices(size, seed) for seed, symbol in enumerate(symbols)}
    return [f"{day},{symbol},{columns[symbol][t]}\n" for t, day in enumerate(days(size)) for symbol in symbols]


def write_sp500(path):
    """The real history that ships with `arch`, as a long file of one series."""
    from arch.data import sp500

    closes = sp500.load()["Adj Close"]
    path.write_text(HEADER + "".join(f"{day:%Y-%m-%d},SPX,{close!r}\n" for day, close in closes.items()))
    return len(closes)
