import numpy as np
import pandas as pd
from scipy import stats

from tests.harness.banks import run
from tests.harness.series import returns


def test_equals_the_weighted_mean_of_pandas_under_a_normal():
    values = returns(400)
    out = run("ewma", {"warmup": 1}, values, levels=(0.01,))
    sd = np.sqrt(pd.Series(values**2).ewm(alpha=0.06).mean().to_numpy())
    np.testing.assert_allclose(out.sd[:, 0], sd, rtol=1e-12)
    np.testing.assert_allclose(out.quantiles.ravel(), -2.3263478740 * sd, rtol=1e-9)
    np.testing.assert_allclose(out.shortfall.ravel(), -2.6652142203 * sd, rtol=1e-9)
    np.testing.assert_allclose(out.pit[1:, 0], stats.norm.cdf(values[1:] / sd[:-1]), rtol=1e-9)
