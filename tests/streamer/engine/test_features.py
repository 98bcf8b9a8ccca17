from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tailcast.models.options import ModelInput
from tailcast.streamer.core.observations import Observations
from tailcast.streamer.core.times import DAY, NO_TIME
from tailcast.streamer.engine.preprocessor import Preprocessor
from tailcast.streamer.engine.settings import EngineSettings
from tests.harness.command import pipeline, write_config
from tests.harness.series import HEADER, price_lines, prices

X = pd.Series(prices(60, 1))
WEIGHTS = (-1) ** np.arange(7) * special.binom(0.4, np.arange(7))


def fractional(t):
    recent = X[: t + 1].to_numpy()[::-1][:7]
    return WEIGHTS[: len(recent)] @ (recent - X[: t + 1].mean())


@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        ({"lag": 3}, X.shift(3)),
        ({"transform": "difference"}, X.diff()),
        ({"transform": "log-return", "lag": 1}, np.log(X).diff().shift()),
        ({"transform": "fractional-difference", "order": 0.4, "terms": 7}, pd.Series(map(fractional, range(60)))),
    ],
)
def test_a_feature_follows_its_formula_across_restarts_rejections_and_missing_targets(feature, expected):
    model = {"kind": "ssp-kf", "predictors": ["x"], "realized_variance": "x"}
    settings = EngineSettings.model_validate(
        {"name": "p", "target": {"field": "y"}, "features": {"x": {"field": "x", **feature}}, "model": [model]}
    )
    y = np.where(np.arange(60) == 20, np.nan, prices(60))
    intake, found = Preprocessor(settings), []
    for start in range(0, 60, 6):
        rows = np.arange(start, start + 6)
        times, values = np.append(rows, -5) * DAY, np.vstack([np.column_stack([y[rows], X[rows]]), [1, 999]])
        found.append(
            intake.process(Observations(["A"] * 7, times, values, np.full(7, NO_TIME), np.arange(7))).events[0].inputs
        )
        state, intake = intake.state(), Preprocessor(settings)
        intake.restore(state)
    np.testing.assert_allclose(
        np.concatenate([part[ModelInput("x")] for part in found]), expected.drop([0, 20]), atol=1e-12
    )
    assert np.concatenate([part[ModelInput("x", "field")] for part in found]).tolist() == X.drop([0, 20]).tolist()


def test_a_misspelt_predictor_names_the_fields_that_exist(tailcast):
    Path("prices.csv").write_text(HEADER + "".join(price_lines(50)))
    write_config(".", pipeline(models='[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["clse"]'))
    for command in (
        ["run", "tailcast.toml", "--until-idle"],
        ["backtest", "prices.csv", "--out", "o", "--model", "ssp-kf", "--set", "predictors=clse"],
    ):
        assert "did you mean 'close'? The fields are date, symbol, close" in tailcast(*command, expect=2).err
