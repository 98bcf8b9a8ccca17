"""What a user of `arch` would run for a backtest: FILE of percent returns, a column each, to OUT as CSV."""

import sys
import warnings

import _timing  # noqa: F401
import pandas as pd

from tests.harness.peers import arch_quantiles

LEVELS = (0.01, 0.025, 0.05)

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table = pd.read_csv(sys.argv[1], index_col="date", parse_dates=True)
    frames = {
        name: pd.DataFrame(arch_quantiles(y.to_numpy(copy=True), LEVELS), table.index[250:], LEVELS).assign(actual=y)
        for name, y in table.items()
    }
    pd.concat(frames).to_csv(sys.argv[2])
