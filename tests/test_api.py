import numpy as np
import pandas as pd
import pytest

import tailcast
from tests.harness.series import returns

SERIES = pd.Series(returns(300), pd.date_range("2020-01-01", periods=300))


def test_a_series_gives_a_row_per_forecast_beside_its_outcome():
    frame = tailcast.forecast(SERIES, levels=[0.01, 0.95])
    assert list(frame.columns) == ["time", "actual", "mean", "sd", "q_0.01", "var_0.01", "es_0.01", "q_0.95"]
    assert frame.index.name == "as_of"
    assert frame.index.tolist() == SERIES.index[249:].tolist()
    assert frame["time"].iloc[:-1].tolist() == SERIES.index[250:].tolist()
    assert frame["actual"].iloc[:-1].tolist() == SERIES.iloc[250:].tolist()
    assert frame[["time", "actual"]].iloc[-1].isna().all()
    assert (frame["var_0.01"] == -frame["q_0.01"]).all()
    assert (frame["es_0.01"] > frame["var_0.01"]).all()


def test_arrays_lists_and_tables_give_the_same_numbers():
    expected = tailcast.forecast(SERIES, "ewma", decay=0.9)["sd"].tolist()
    assert tailcast.forecast(SERIES.to_numpy(), "ewma", decay=0.9)["sd"].tolist() == expected
    assert tailcast.forecast(SERIES.tolist(), "ewma", decay=0.9)["sd"].tolist() == expected
    table = pd.DataFrame({"other": 2 * SERIES, "ours": SERIES})
    assert tailcast.forecast(table, "ewma", decay=0.9).loc["ours", "sd"].tolist() == expected


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (SERIES[:100], {}, "needs 250 values"),
        (SERIES, {"windw": 5}, "did you mean 'window'"),
        (SERIES, {"model": "grach"}, "did you mean 'garch'"),
        (SERIES, {"levels": [0, 0.5]}, "strictly between 0 and 1"),
        (SERIES[::-1], {}, "oldest first"),
        (SERIES.reset_index(), {}, "dates in the index"),
        (["a", "b"], {}, "should be numbers"),
        ([1.0, np.inf], {}, "finite"),
        ([], {}, "series of numbers"),
    ],
)
def test_bad_calls_name_their_cause(values, options, message):
    with pytest.raises(ValueError, match=message):
        tailcast.forecast(values, **options)
