import io
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailcast
from tailcast.models.registry import KINDS, bank_class
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.core.errors import UsageError
from tests.harness.kinds import kind_config, kind_input
from tests.harness.series import returns

SERIES = pd.Series(returns(300), pd.date_range("2020-01-01", periods=300))


def test_a_series_gives_a_row_per_forecast_beside_its_outcome():
    frame = tailcast.forecast(SERIES, levels=[0.01, 0.95])
    assert " ".join(frame.columns) == "time actual mean sd q_0.01 var_0.01 es_0.01 q_0.95 upper_shortfall_0.95"
    assert frame.index.name == "as_of"
    assert frame.index.tolist() == SERIES.index[19:].tolist()
    assert frame["time"].iloc[:-1].tolist() == SERIES.index[20:].tolist()
    assert frame["actual"].iloc[:-1].tolist() == SERIES.iloc[20:].tolist()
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
        (SERIES[:10], {}, "needs 20 values"),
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


@pytest.mark.parametrize("transform", ["return", "none"])
@pytest.mark.parametrize("kind", [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in KINDS])
def test_every_kind_equals_its_backtest_with_gaps_and_horizons(command, kind, transform):
    table = pd.read_csv(io.StringIO(kind_input(280)), index_col="date", parse_dates=True).query("symbol == 'A'")
    table = table[["close", "other"]].pct_change().iloc[1:] * 100
    table.iloc[[3, 70, 71, 125], 0] = table.iloc[[50, 126], 1] = np.nan
    table.assign(symbol="A", change=table["other"]).to_csv("prices.csv")

    config = re.sub(r"horizons = .*|\[pipeline.features]\n.*", "", kind_config(kind))
    config = re.sub(r'(field = "\w+")[^}]*}', rf'\1, transform = "{transform}" }}', config)
    horizons = horizons_of(kind, config)
    Path("tailcast.toml").write_text(config.replace("output =", f"horizons = {horizons}\noutput ="))
    if not horizons:
        with pytest.raises(ValueError, match=kind):
            tailcast.forecast(
                table["close"], kind, transform=transform, data=table, **bank_class(kind).check_options[0]
            )
        return
    command("backtest", "tailcast.toml", "--out", "results", "--no-report")
    backtest = pd.read_csv("results/forecasts.csv", parse_dates=["as_of"], float_precision="round_trip")

    (model,) = load_config(Path("tailcast.toml")).pipeline[0].model
    options = model.options.model_dump(exclude_unset=True)
    values = table if bank_class(kind).joint else table[["close"]]
    data = table.assign(change=table["other"])
    for horizon in horizons:
        frames = tailcast.forecast(values, kind, horizon=horizon, transform=transform, data=data, **options)
        for target in values.columns:
            frame = frames.loc[target]
            expected = backtest[(backtest["horizon"] == horizon) & (backtest.get("target", target) == target)]
            expected = expected.sort_values("as_of")
            assert len(frame) > 5
            assert frame.index.tolist() == expected["as_of"].dt.tz_localize(None).tolist()
            numbers = frame.columns.drop("time")
            np.testing.assert_array_equal(frame[numbers], expected[numbers])


def horizons_of(kind, config):
    """The longest list that the kind takes under this config."""
    for horizons in ([1, 3], [1]):
        Path("probe.toml").write_text(config.replace("output =", f"horizons = {horizons}\noutput ="))
        with suppress(UsageError):
            load_config(Path("probe.toml"))
            return horizons
    return []


@pytest.fixture
def command(request):
    """The `tailcast` fixture, under a name that leaves the package visible."""
    return request.getfixturevalue("tailcast")
