import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailcast as library
from tests.harness.command import pipeline, write_config
from tests.harness.series import days, prices

TABLE = pd.DataFrame({"a": prices(70), "b": prices(70, 1)}, pd.Index(days(70), name="date"))


def backtest(tailcast, *flags, table=TABLE, expect=0):
    table.to_csv("in.csv")
    outcome = tailcast("backtest", "in.csv", "--out", "out", "--no-report", *flags, expect=expect)
    return outcome.err if expect else pd.read_csv("out/forecasts.csv")


@pytest.mark.parametrize(
    ("transform", "outcome"),
    [
        ("log-return", np.log(TABLE["a"].shift(-3) / TABLE["a"])),
        ("simple-return", TABLE["a"].shift(-3) / TABLE["a"] - 1),
        ("difference", TABLE["a"].shift(-3) - TABLE["a"]),
        ("none", TABLE["a"].shift(-3)),
    ],
)
def test_a_horizon_is_scored_against_the_right_outcome(tailcast, transform, outcome):
    rows = backtest(tailcast, "--column", "a", "--transform", transform, "--model", "local-level", "--horizons", "1,3")
    rows = rows[rows["horizon"] == 3]
    assert rows["as_of"].str[:10].tolist() == days(70)[-len(rows) :]
    assert rows["time"][:-3].tolist() == rows["as_of"][3:].tolist()
    np.testing.assert_allclose(rows["actual"], outcome[-len(rows) :], atol=1e-12)
    assert [entry["horizon"] for entry in json.loads(Path("out/scores.json").read_text())["scores"]] == [1, 3]


def test_a_joint_kind_takes_the_columns_together_and_a_ragged_edge_is_a_step(tailcast):
    ragged = TABLE.assign(b=TABLE["b"].where(np.arange(70) < 68))
    rows = backtest(tailcast, "--model", "tvp-var", "--transform", "none", table=ragged)
    assert rows["target"].tolist() == ["a", "b"] * 31
    assert set(rows["series"]) == {"in"}
    expected = library.forecast(ragged, "tvp-var")
    for name, own in rows.groupby("target"):
        np.testing.assert_allclose(
            own[["actual", "mean", "sd"]], expected.loc[name, ["actual", "mean", "sd"]], rtol=1e-12
        )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--model", "caviar", "--transform", "none", "--horizons", "5"], "one step ahead only"),
        (["--model", "tvp-var", "--model", "garch"], "'garch' takes a single target"),
        (["--model", "present-value", "--column", "a"], "takes 2 targets: log dividend growth, then"),
        (["--model", "local-level", "--set", "parameters.noise=1"], "did you mean 'noise_sd'"),
        (["--model", "local-level", "--set", "parameters.noise_sd=-1"], "must be positive"),
        (["--model", "realized-beta", "--set", "market=b"], "has 2 usable periods"),
    ],
)
def test_what_a_model_cannot_give_is_refused(tailcast, flags, message):
    assert message in backtest(tailcast, *flags, expect=2)


def test_a_bad_value_names_its_own_target(tailcast):
    TABLE.assign(symbol="A", b=TABLE["b"].where(np.arange(70) != 9, -1)).to_csv("prices.csv")
    write_config(".", pipeline(models='[[pipeline.model]]\nkind = "factor"').replace('"close"', '["a", "b"]'))
    assert "b is -1.0" in tailcast("run", "tailcast.toml", "--until-idle").err
