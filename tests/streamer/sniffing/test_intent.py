"""Input that is valid but not what was meant gets its cure, wherever it comes in."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailcast as library
from tests.harness.series import days, prices, returns

FRAME = pd.DataFrame({"date": days(120), "a": prices(120), "b": prices(120, 2), "r": returns(120)})
FRAME["p"] = 100 * FRAME["r"]
MISTAKES = {
    "prices": ('target = { field = "a", transform = "return" }', "log-return"),
    "percent": ('target = { field = "p", transform = "return", value = 1e6 }', "percent = true"),
    "weights": ("target = { weights = { a = 60, b = 40 } }", "0.6 and 0.4"),
    "money": ("target = { weights = { a = 6e5, b = 4e5 }, value = 1e6 }", "leave out the value"),
    "levels": ('target = { field = "a" }\nlevels = [0.99, 0.95]', "0.05, 0.01"),
    "nothing": ('target = { field = "p", transform = "return", value = 1e6, percent = true }', None),
}


@pytest.mark.parametrize("command", [("check",), ("run", "--until-idle"), ("backtest", "--out", "out", "--no-report")])
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_config_gets_the_cure_from_every_command(tailcast, command, mistake):
    keys, cure = MISTAKES[mistake]
    FRAME.to_csv("in.csv", index=False)
    ends = 'input = { file = "in.csv" }\noutput = { file = "out.jsonl" }'
    Path("t.toml").write_text(f'[[pipeline]]\nname = "p"\n{ends}\n{keys}\nmodel = [{{ kind = "ewma", warmup = 20 }}]')
    outcome = tailcast(command[0], "t.toml", *command[1:])
    warned = [line for line in (outcome.out + outcome.err).splitlines() if "warning" in line]
    assert [cure in line for line in warned] == [True] * bool(cure)


def test_returns_in_percent_give_the_same_money_as_decimals(tailcast):
    FRAME.assign(s=FRAME["p"].astype(str) + "%").to_csv("in.csv", index=False)
    money = []
    for flags in (["r"], ["p", "--percent"], ["s"]):
        shared = ("--transform", "return", "--value", "1e6", "--model", "ewma", "--set", "warmup=20", "--no-report")
        assert "warning" not in tailcast("backtest", "in.csv", "--out", "out", *shared, "--column", *flags).err
        money.append(pd.read_csv("out/forecasts.csv")["money_var_0.01"])
    np.testing.assert_allclose(money[1:], [money[0]] * 2)
    assert "--percent" in tailcast("backtest", "in.csv", "--out", "out", *shared, "--column", "p").err


@pytest.mark.parametrize(
    ("values", "options", "cure"),
    [
        (FRAME["a"], {"transform": "log-return"}, r"np.log\(prices\)"),
        (FRAME["a"], {}, "look like prices"),
        (1 + FRAME["r"], {}, "subtract 1"),
        (FRAME["p"], {"transform": "simple-return", "horizon": 5}, "by 100"),
        (FRAME["r"], {"levels": [0.99]}, "0.01"),
    ],
    ids=range(5),
)
def test_python_warns(values, options, cure):
    with pytest.warns(UserWarning, match=cure):
        library.forecast(values, "ewma", warmup=20, **options)


def test_python_is_silent_on_what_is_right():
    with warnings.catch_warnings(action="error"):
        library.forecast(FRAME[["r", "p"]], "ewma", warmup=20)
        library.forecast(FRAME["a"], "ewma", warmup=20, transform="none", levels=[0.95])
