"""`arch` doing the backtest that `garch` does. The tests and the benchmarks share it."""

import numpy as np
import pandas as pd
from arch import arch_model

RETURNS = ("btc", "eurchf", "eurusd", "nasdaq", "usmkt", "wti", "GM", "IBM", "SP500")


def real_returns(find, name):
    """Percent log returns. `find` turns a file's name into its path."""
    if name.isupper():
        return pd.read_csv(find("returns/caviar_returns.csv"))[name].to_numpy(copy=True)
    prices = pd.read_csv(find(f"returns/{name}.csv"))["price"].to_numpy()
    return 100 * np.diff(np.log(prices[prices > 0]))


def arch_quantiles(percent, levels, warmup=250, window=2500, refit_every=250, warm=False):
    """GJR-t quantiles for `percent[warmup:]`, each from earlier values only. `warm` starts fits from the last."""
    blocks, last = [], None
    for end in range(warmup, len(percent), refit_every):
        start = max(end - window, 0)
        model = arch_model(percent[start : end + refit_every], o=1, dist="t", rescale=False)
        fitted = model.fit(last_obs=end - start, disp="off", show_warning=False, starting_values=last)
        last = fitted.params.to_numpy() if warm else None
        variance = fitted.forecast(start=end - start - 1).variance.to_numpy()[:-1]
        errors = model.distribution.ppf(np.array(levels), [fitted.params["nu"]])
        blocks.append(fitted.params["mu"] + np.sqrt(variance) * errors)
    return np.concatenate(blocks)


def mean_pinball(actual, quantiles, levels):
    error, levels = np.asarray(actual)[:, None] - quantiles, np.array(levels)
    return np.maximum(levels * error, (levels - 1) * error).mean(axis=0)
