"""Quarterly statistics that the tests make: releases with revisions and rebasings, and weekly conditions."""

import numpy as np
import pandas as pd

MODEL = '[[pipeline.model]]\nkind = "robust-growth"\nwarmup = 12\n'


def output_level(quarters=40, seed=0):
    growth = np.random.default_rng(seed).normal(0.006, 0.006, quarters)
    return pd.Series(100 * np.exp(growth.cumsum()), pd.date_range("2000-03-31", periods=quarters, freq="QE"))


def releases(quarters=40, first=20, seed=0):
    """Each quarter's release revises the last three. Every eighth is on a new base."""
    generator, level, parts = np.random.default_rng(seed), output_level(quarters, seed), []
    for known in range(first, quarters + 1):
        level.iloc[known - 4 : known - 1] *= np.exp(generator.normal(0, 0.002, 3))
        level *= 1.25 if known % 8 == 0 else 1
        vintage = level.index[known - 1] + pd.Timedelta(days=45)
        parts.append(
            pd.DataFrame({"vintage": vintage, "date": level.index[:known], "gdp": level[:known].round(4).array})
        )
    return pd.concat(parts, ignore_index=True)


def annualised(level):
    return 100 * ((level / level.shift()) ** 4 - 1).dropna()


def conditions(start="1999-10-01", end="2010-06-30", seed=1):
    weeks = pd.date_range(start, end, freq="W-FRI", name="date")
    return pd.Series(np.random.default_rng(seed).normal(0, 0.1, len(weeks)).cumsum().round(4), weeks, name="x")


def macro_pipeline(source='file = "gdp.csv"', sink='file = "out.jsonl"', extra="", side="", model=MODEL, keys=""):
    text = f'''
[[pipeline]]
name = "risk"
input = {{ {source}, time = "date"{keys} }}
target = {{ field = "gdp", transform = "annualised-growth" }}
output = {{ {sink} }}
levels = [0.05, 0.5]
horizons = [1, 4]
{extra}
{model}'''
    return text + (f'predictors = ["x"]\n[[pipeline.side]]\ntime = "date"\nfields = ["x"]\n{side}\n' if side else "")


def keyed(records):
    """Records, or rows of `forecasts.csv`, in a form that is equal only if every bit is."""
    return sorted(
        (r["series"], r["model"], r["as_of"], r["vintage"], int(r["horizon"]), bool(r.get("update")), float(quantile))
        for r in records
        for quantile in [r["quantiles"]["0.05"] if "quantiles" in r else r["q_0.05"]]
    )
