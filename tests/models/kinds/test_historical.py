import numpy as np
import pandas as pd
import pytest

import tailcast
from tests.harness.banks import run
from tests.harness.series import returns


def test_equals_the_rolling_statistics_of_pandas():
    values = pd.Series(returns(700))
    frame, rolling = tailcast.forecast(values, "historical"), values.rolling(250)
    np.testing.assert_allclose(frame["q_0.025"], rolling.quantile(0.025).dropna(), rtol=1e-12)
    np.testing.assert_allclose(frame["mean"], rolling.mean().dropna(), atol=1e-15)
    np.testing.assert_allclose(frame["sd"], rolling.std(ddof=0).dropna(), rtol=1e-10)
    tail = rolling.apply(lambda window: window[window <= np.quantile(window, 0.025)].mean(), raw=True)
    np.testing.assert_allclose(frame["es_0.025"], -tail.dropna(), rtol=1e-12)


def test_pit_is_the_mid_rank():
    out = run("historical", {"warmup": 4}, [1, 2, 2, 3, 2, 0])
    assert out.pit[4:, 0] == pytest.approx([2.5 / 5, 0.5 / 6])
