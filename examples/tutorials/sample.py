"""Write made-up files for the tutorials into the current folder."""

import numpy as np
import pandas as pd


def prices(generator: np.random.Generator) -> pd.DataFrame:
    """Four years of three shares and the euro. They share a market, whose volatility drifts."""
    days = pd.bdate_range("2021-01-01", periods=1000, name="date")
    volatility = 0.008 * np.exp(0.5 * np.sin(np.arange(1000) / 60))[:, None]
    market, own = generator.standard_t(6, (1000, 1)), generator.standard_t(6, (1000, 4))
    returns = volatility * (market * [1.0, 1.3, 0.6, 0.0] + own * [0.6, 0.9, 0.7, 0.4])
    levels = [120, 45, 80, 1.1] * np.exp(returns.cumsum(axis=0))
    return pd.DataFrame(levels, days, ["ACME", "BOLT", "CORA", "EURUSD"]).round(4)


def economy(generator: np.random.Generator) -> tuple[pd.DataFrame, pd.Series]:
    """Weekly financial conditions, and 24 releases of a GDP that they move. Each revises the last three quarters."""
    weeks = pd.date_range("2000-01-07", "2025-03-28", freq="W-FRI", name="date")
    conditions = (8 * pd.Series(generator.normal(size=len(weeks)), weeks).ewm(alpha=0.03, adjust=False).mean()).round(3)
    tightness = conditions.resample("QE").mean().shift()["2000-06":"2024-12"]
    growth = 2.5 - 1.2 * tightness + 1.5 * np.exp(0.3 * tightness) * generator.standard_t(6, len(tightness))
    level, releases = 100 * np.exp(growth.cumsum() / 400), []
    for known in range(len(level) - 23, len(level) + 1):
        level.iloc[known - 4 : known - 1] *= np.exp(generator.normal(0, 0.001, 3))
        vintage = level.index[known - 1] + pd.Timedelta(days=30)
        releases.append(level.iloc[:known].round(3).rename("gdp").reset_index().assign(vintage=vintage))
    return pd.concat(releases)[["vintage", "date", "gdp"]], conditions.rename("conditions")


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    market = prices(generator)
    market.to_csv("market.csv")
    market["ACME"].rename("close").to_csv("prices.csv")
    holdings = {"book": ["fund/us", "fund/us", "fund/europe"], "instrument": ["ACME", "BOLT", "CORA"]}
    pd.DataFrame(holdings | {"quantity": [5000, -4000, 6000]}).to_csv("holdings.csv", index=False)
    pd.DataFrame({"instrument": ["ACME", "BOLT", "CORA"], "currency": ["USD", "USD", "EUR"]}).to_csv(
        "instruments.csv", index=False
    )
    vintages, conditions = economy(generator)
    vintages.to_csv("gdp.csv", index=False)
    conditions.to_csv("conditions.csv")
    print("Wrote prices.csv, market.csv, holdings.csv, instruments.csv, gdp.csv and conditions.csv.")
