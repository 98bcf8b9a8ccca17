import numpy as np
import pandas as pd
import pytest

from tests.harness.command import backtest_numbers, read_jsonl, record_numbers, write_config
from tests.harness.series import days, prices

TABLE = pd.DataFrame({"a": prices(120), "b": prices(120, 1)}, pd.Index(days(120), name="date"))
FLAGS = ("--weight", "a=0.7", "--weight", "b=-0.2", "--value", "2000000", "--model", "ewma", "--no-report")
CONFIG = """
[[pipeline]]
name = "portfolio"
input = { file = "in.csv" }
target = { weights = { b = -0.2, a = 0.7 }, value = 2e6 }
output = { file = "out.jsonl" }
model = [{ kind = "ewma" }]
"""


def backtest(tailcast, table, *flags):
    table.to_csv("in.csv")
    tailcast("backtest", "in.csv", "--out", "out", *flags)
    return pd.read_csv("out/forecasts.csv", float_precision="round_trip")


def test_the_return_is_the_weighted_one_and_risk_comes_in_money(tailcast):
    rows = backtest(tailcast, TABLE, *FLAGS)
    np.testing.assert_allclose(rows["actual"][:-1], (TABLE.pct_change() @ [0.7, -0.2])[76:], rtol=1e-9)
    np.testing.assert_allclose(rows[["money_var_0.01", "money_es_0.05"]], 2e6 * rows[["var_0.01", "es_0.05"]])


def test_the_daemon_gives_the_same_bits(tailcast):
    rows = backtest(tailcast, TABLE, *FLAGS)
    tailcast("run", write_config(".", CONFIG), "--until-idle")
    records = read_jsonl("out.jsonl")
    assert record_numbers(records) == backtest_numbers("out")
    assert [record["money"]["es"]["0.025"] for record in records] == rows["money_es_0.025"].tolist()


def test_a_day_that_lacks_one_price_is_missing_for_all(tailcast):
    holed = TABLE.assign(b=TABLE["b"].where(np.arange(120) != 100))
    pd.testing.assert_frame_equal(backtest(tailcast, holed, *FLAGS), backtest(tailcast, holed.dropna(), *FLAGS))


def test_a_log_return_is_turned_into_the_money_that_it_loses(tailcast):
    rows = backtest(tailcast, TABLE, "--column", "a", *FLAGS[4:])
    np.testing.assert_allclose(rows["money_var_0.01"], 2e6 * (1 - np.exp(rows["q_0.01"])))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--weight", "a"], "column=weight"),
        (["--weight", "a=0"], "not zero"),
        (["--weight", "a=2", "--transform", "log-return"], "use simple-return"),
        (["--column", "a", "--value", "5", "--transform", "none"], "gives no return"),
        (["--column", "a", "--value", "-5"], "--value: "),
    ],
)
def test_what_makes_no_portfolio_is_refused(tailcast, flags, message):
    TABLE.to_csv("in.csv")
    assert message in tailcast("backtest", "in.csv", "--out", "out", *flags, expect=2).err
