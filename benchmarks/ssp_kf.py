"""The paper's full bank of 122,880 filters beside a plain in-place pass over 37.8 MB, and the defaults' accuracy."""

import resource

import numba
import numpy as np
import pandas as pd
from _timing import compare

import tailcast
from tailcast.models.options import DEFAULT_LEVELS
from tests.harness.banks import make_bank, make_batch
from tests.harness.data import data_file
from tests.harness.series import returns

STEPS = 100


@numba.njit
def plain_passes(numbers: np.ndarray) -> None:
    for _ in range(STEPS):
        for i in range(len(numbers)):
            numbers[i] = 0.999 * numbers[i] + 1.0


def speed() -> None:
    bank = make_bank("ssp-kf", {"predictors": list("abcdefghijkl"), "standardise": False}, levels=DEFAULT_LEVELS)
    batch = make_batch(bank, 4 * returns(STEPS))
    batch = batch._replace(predictors=0.01 * batch.predictors)
    bank.advance(batch)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    numbers = np.ones(int(37.8e6 / 8))
    plain_passes(numbers)
    compare(
        "a step of 122,880 `ssp-kf` filters",
        "a plain pass over 37.8 MB",
        lambda: bank.advance(batch),
        lambda: plain_passes(numbers),
        pairs=5,
        aim="3 times as long",
        as_cost=True,
    )
    print(f"  {numba.config.NUMBA_NUM_THREADS} threads; the process peaked at {peak:.0f} MB")


def accuracy() -> None:
    monthly = pd.read_csv(data_file("equity-premium/goyal_welch_monthly.csv"), index_col=0)
    inflation = pd.read_csv(data_file("macro/us_cpi_quarterly.csv"), index_col=0)["inflation"]
    daily = pd.read_csv(data_file("beta/french_daily_returns.csv"), index_col=0, parse_dates=True)
    industries, growth = (
        daily.resample("ME").sum(),
        pd.read_csv(data_file("growth-at-risk/us_gdp_nfci_recent.csv"), index_col=0),
    )
    predictors = monthly[["dy", "tbl", "ltr", "dfy", "infl", "rv"]]
    cases = {
        "equity premium from 1937": (monthly["premium"]["1937-04":], predictors["1937-04":]),
        "equity premium from 1926": (monthly["premium"], predictors),
        "inflation on four lags": (inflation, pd.DataFrame({f"lag{k}": inflation.shift(k) for k in range(4)})),
        **{f"industry {name}": (industries[name], industries[["market", name]]) for name in industries.columns[1:]},
        "GDP growth to 2019": (growth["gdp_growth"][:"2020"], growth[:"2020"]),
        "GDP growth with 2020": (growth["gdp_growth"], growth),
    }
    print("  the defaults' MSPE over the recursive mean's:")
    for name, (values, data) in cases.items():
        frame = tailcast.forecast(values, "ssp-kf", data=data, predictors=list(data.columns))[:-1]
        errors = frame["actual"] - frame["mean"], frame["actual"] - values.expanding().mean()[frame.index]
        print(f"    {name}: {(errors[0] ** 2).mean() / (errors[1] ** 2).mean():.3f}")


if __name__ == "__main__":
    speed()
    try:
        accuracy()
    except FileNotFoundError as error:
        print(f"accuracy left out: {error}")
