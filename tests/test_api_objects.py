"""`Forecaster`, `fit` and `backtest` give what `forecast` and the commands do."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailcast as library
from tailcast.models.registry import KINDS, bank_class
from tests.harness.series import returns
from tests.harness.trades import session_bars

VALUES = pd.Series(returns(150), pd.bdate_range("2020", periods=150), name="r")
VALUES.iloc[[3, 90]] = np.nan
DATA = pd.DataFrame({"close": returns(150, 4)}, VALUES.index)
SINGLE = [kind for kind in KINDS if not (bank_class(kind).joint or bank_class(kind).has_own_steps)]


def streamed(stream, values, path):
    rows = {}
    for number, (time, value) in enumerate(values.items()):
        if number == 100:
            stream.save(path)
            stream = library.Forecaster.load(path)
        if latest := stream.update(value, time, {"close": DATA["close"].get(time)}):
            rows[latest.as_of] = (
                latest.mean,
                *latest.quantiles.values(),
                *latest.es.values(),
                *latest.upper_shortfall.values(),
            )
    return pd.DataFrame(rows, ["mean", "q_0.05", "q_0.9", "es_0.05", "upper_shortfall_0.9"]).T


@pytest.mark.parametrize("transform", ["return", "none"])
@pytest.mark.parametrize("kind", [pytest.param(kind, marks=pytest.mark.xdist_group(kind)) for kind in SINGLE])
def test_a_forecaster_equals_forecast_across_a_save(kind, transform, tmp_path):
    options = bank_class(kind).check_options[0] | {"levels": [0.05, 0.9], "transform": transform}
    found = streamed(library.Forecaster(kind, **options), VALUES, tmp_path / "saved")
    expected = library.forecast(VALUES, kind, data=DATA, **options)
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(found, expected[found.columns])


@pytest.mark.parametrize("options", [{}, {"parameters": {"omega": 1e-6, "alpha": 0.1, "beta": 0.85, "dof": 6}}])
def test_the_shortcut_of_garch_gives_way_at_breaks_flat_spells_and_refits(options):
    values = np.concatenate([returns(150) / 100, returns(100, 1), np.zeros(40), returns(100, 2)])
    stream, frame = (
        library.Forecaster("garch", warmup=100, refit_every=70, **options),
        library.forecast(values, "garch", warmup=100, refit_every=70, **options),
    )
    found = [(latest.sd, latest.es[0.01]) for value in values if (latest := stream.update(value))]
    np.testing.assert_array_equal(found, frame[["sd", "es_0.01"]])


def test_the_default_forecaster_has_the_time_of_day(tmp_path):
    bars = session_bars(3)
    values = np.log(bars.set_index(pd.to_datetime(bars.iloc[:, 0])).iloc[:, -1]).diff().dropna()
    found = streamed(library.Forecaster(levels=[0.05, 0.9]), values, tmp_path / "saved")
    np.testing.assert_array_equal(found, library.forecast(values, levels=[0.05, 0.9])[found.columns])


def test_a_forecast_has_each_horizon_and_bad_input_changes_nothing(tmp_path):
    stream = library.Forecaster("garch", levels=[0.01], horizons=[1, 5], warmup=60)
    assert [stream.update(value, f"{time:%F}") for time, value in VALUES[:59].items()] == [None] * 59
    for value, time, said in [
        ("x", "2021", "a number"),
        (np.inf, "2021", "finite"),
        (0, "2019", "not after"),
        (0, None, "every value"),
    ]:
        with pytest.raises(ValueError, match=said):
            stream.update(value, time)
    *_, latest = (stream.update(value, time.date()) for time, value in VALUES[59:].items())
    expected = library.forecast(VALUES, "garch", levels=[0.01], horizon=5, warmup=60, details=True).iloc[-1]
    assert (latest.horizon, latest.at(5).var[0.01]) == (1, expected["var_0.01"])
    assert latest.details["parameters"]["beta"] == expected["details.parameters.beta"]
    assert "0.01" in repr(latest)
    (tmp_path / "other").write_text("not a snapshot")
    with pytest.raises(ValueError, match="cannot be loaded"):
        library.Forecaster.load(tmp_path / "other")


def test_the_pit_is_that_of_the_forecast_on_its_own_row():
    frame = library.forecast(VALUES, "ewma", levels=[0.3], scores=True).dropna()
    assert ((frame["pit"] < 0.3) == (frame["actual"] < frame["q_0.3"])).all()


def test_fit_and_backtest_equal_the_commands(tailcast):
    VALUES.rename_axis("date").to_csv("r.csv")
    flags = "r.csv", "--transform", "return", "--model", "garch"
    (entry,) = json.loads(tailcast("fit", *flags, "--json").out)
    fitted = library.fit(VALUES, "garch")
    assert [fitted.parameters, fitted.standard_errors, fitted.aic, fitted.bic] == [
        entry[key] for key in ("parameters", "standard_errors", "aic", "bic")
    ]
    assert fitted.paths.index.equals(VALUES.dropna().index)
    assert "robust s.e." in fitted.summary()

    tailcast("backtest", *flags, "--model", "ewma", "--set", "warmup=60", "--out", "out", "--no-report")
    found = library.backtest(VALUES, [{"kind": kind, "warmup": 60} for kind in ("garch", "ewma")])
    written = pd.read_csv("out/forecasts.csv", float_precision="round_trip")
    pd.testing.assert_frame_equal(
        found.forecasts.drop(columns=["as_of", "time"]), written.drop(columns=["as_of", "time"]), check_dtype=False
    )
    assert found.forecasts["as_of"].iloc[-1] == VALUES.index[-1]
    scores = json.loads(Path("out/scores.json").read_text())["scores"]
    assert found.scores["pinball_loss"].tolist() == [
        own["pinball_loss"] for entry in scores for own in entry["levels"].values()
    ]
    assert "Kupiec" in found.report("report.html").read_text()


def test_names_stay_text_and_a_short_series_is_refused():
    found = library.backtest(pd.DataFrame({"=1+1": returns(120), "<b>": returns(120, 1)}), "ewma")
    assert set(found.forecasts["series"]) == set(found.scores["series"]) == {"=1+1", "<b>"}
    assert "<b>" not in found._repr_html_()
    with pytest.raises(ValueError, match="warm"):
        library.backtest(returns(30), "garch")
