import json
import math
from pathlib import Path

import numpy as np
import pytest

import tailcast as library
from tailcast.streamer.backtest.run import RESULTS
from tests.harness.command import pipeline, read_csv, read_jsonl, write_config
from tests.harness.peers import mean_pinball
from tests.harness.series import HEADER, days, price_lines, prices, returns

DAYS, PRICES = days(320), prices(320)
PLAIN = "date,close\n" + "".join(f"{day},{price}\n" for day, price in zip(DAYS, PRICES, strict=True))


@pytest.fixture
def backtest(tailcast):
    def run(content, *flags, expect=0):
        Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        outcome = tailcast("backtest", "in.csv", "--out", "out", *flags, expect=expect)
        return outcome.err if expect else read_csv("out/forecasts.csv")

    return run


def test_each_forecast_stands_beside_the_outcome_that_followed(backtest):
    rows = backtest(PLAIN, "--levels", "0.01,0.95", "--no-report")
    columns = "series,model,as_of,time,horizon,actual,mean,sd,q_0.01,var_0.01,es_0.01,q_0.95,upper_shortfall_0.95"
    assert ",".join(rows[0]) == columns
    assert [row["as_of"][:10] for row in rows] == DAYS[20:]
    assert [row["time"][:10] for row in rows] == [*DAYS[21:], ""]
    assert [float(row["actual"]) for row in rows[:-1]] == [math.log(PRICES[t] / PRICES[t - 1]) for t in range(21, 320)]
    assert (rows[-1]["series"], rows[-1]["model"], rows[-1]["actual"]) == ("close", "ensemble", "")


def test_scores_are_those_of_the_written_forecasts_from_start_on(backtest, tailcast):
    rows = backtest(PLAIN, "--model", "ewma", "--levels", "0.1,0.9", "--start", DAYS[100])[:-1]
    assert rows[0]["time"][:10] == DAYS[100]
    actual, low, high = (np.array([float(row[key]) for row in rows]) for key in ("actual", "q_0.1", "q_0.9"))
    (entry,) = json.loads(Path("out/scores.json").read_text())["scores"]
    assert (entry["outcomes"], entry["first"][:10], entry["last"][:10]) == (220, DAYS[100], DAYS[-1])
    for level, quantile, breaches in ((0.1, low, actual < low), (0.9, high, actual > high)):
        scores = entry["levels"][str(level)]
        assert scores["pinball_loss"] == pytest.approx(mean_pinball(actual, quantile[:, None], [level])[0])
        assert (scores["breaches"], scores["expected_breaches"]) == (breaches.sum(), 22)
        assert scores["breach_rate"] == breaches.mean()
    shown = tailcast("backtest", "in.csv", "--out", "out", "--model", "ewma", "--levels", "0.1", "--start", DAYS[100])
    assert f"{(actual < low).mean():.2%}" in shown.out


@pytest.mark.parametrize("day", [299, 300, 301])
def test_a_crash_on_a_day_leaves_the_forecast_for_that_day(backtest, day):
    flags = ("--model", "garch", "--model", "ewma", "--model", "historical", "--set", "refit_every=50")
    crashed = PLAIN.replace(f"{DAYS[day]},{PRICES[day]}", f"{DAYS[day]},{0.8 * PRICES[day - 1]}")
    for before, after in zip(backtest(PLAIN, *flags), backtest(crashed, *flags), strict=True):
        if before["as_of"][:10] <= DAYS[day]:
            assert (before["es_0.01"] == after["es_0.01"]) == (before["as_of"][:10] < DAYS[day])


def test_the_library_gives_the_same_bits_and_undated_rows_are_numbered(backtest):
    table = np.column_stack([returns(300), returns(300, 1)])
    text = "GM,IBM,note\n" + "".join(f"{a!r},{b!r},text\n" for a, b in table.tolist())
    rows = backtest(text, "--transform", "return")
    assert [float(row["es_0.01"]) for row in rows] == library.forecast(table)["es_0.01"].tolist()
    assert [(row["series"], row["as_of"], row["time"]) for row in rows[280:282]] == [
        ("GM", "300", ""),
        ("IBM", "20", "21"),
    ]
    assert backtest(text, "--transform", "return", "--column", "ibm", "--start", "290") == rows[-12:]


@pytest.mark.parametrize(
    "variant",
    [
        lambda text: b"\xef\xbb\xbf" + text.replace("\n", "\r\n").encode(),
        lambda text: text.replace(",", "\t").encode("utf-16"),
        lambda text: text.replace(",", " ; ").rstrip(),
        lambda text: "\n" + text.replace("\n", "\n\n") + ",\n",
        lambda text: "".join(f'"{line}"\n'.replace(",", '","') for line in text.splitlines()),
        lambda text: "\n".join(["date,close", *text.splitlines()[:0:-1]]),
        lambda text: text.replace("\n", ",caf\xe9\n").encode("latin-1"),
        lambda text: (
            text.replace("date,close", "when,close,volume").replace("\n1", ",7\n1").replace("volume,7", "v")[:-1] + ",7"
        ),
        lambda text: "".join(f'{{"date": "{d}", "close": {p}}}\n' for d, p in zip(DAYS, PRICES, strict=True)),
    ],
)
def test_other_spellings_of_a_file_give_the_same_forecasts(backtest, variant):
    assert backtest(variant(PLAIN), "--model", "ewma") == backtest(PLAIN, "--model", "ewma")


def test_the_adjusted_close_is_plainly_the_price(backtest):
    text = "Date,Open,Close,Adj Close\n" + "".join(f"{d},1,2,{p}\n" for d, p in zip(DAYS, PRICES, strict=True))
    assert {row["series"] for row in backtest(text)} == {"Adj Close"}


def test_an_empty_price_gives_what_leaving_its_row_out_does(backtest):
    row = f"{DAYS[280]},{PRICES[280]}\n"
    assert backtest(PLAIN.replace(row, f"{DAYS[280]},\n")) == backtest(PLAIN.replace(row, ""))
    assert read_jsonl("out/rejected.jsonl") == []


def test_names_stay_text_in_the_csv_and_on_the_terminal(backtest, tailcast):
    names = ("=1+1", "[/red]\x1b[2J", '"a,""b"""')
    rows = backtest(HEADER + "".join(price_lines(80, names)), "--model", "ewma")
    assert {row["series"] for row in rows} == {"'=1+1", "[/red]\x1b[2J", 'a,"b"'}
    assert "[/red]\\x1b[2J" in tailcast("backtest", "in.csv", "--out", "out", "--model", "ewma").out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (PLAIN[: PLAIN.index(DAYS[10])], [], "has 10 usable rows, and ensemble needs 21"),
        ("date,close\n", [], "no rows of data"),
        (PLAIN, ["--column", "clse"], "did you mean 'close'"),
        (PLAIN, ["--start", "soon"], "--start: 'soon' is not a time"),
        (PLAIN, ["--start", "300"], "same form"),
        (PLAIN, ["--transform", "log"], "--transform: unknown transform"),
        ("r\n" + "\n".join(map(str, returns(900))), [], "add --transform return"),
        ("date,close\n" + "".join(price_lines(300)).replace(",A", "").replace(",B", ""), [], "--series"),
        ("date,close\n01/02/2020,5\n02/02/2020,6\n", [], "--time-format day-first or --time-format month-first"),
        (b"PK\3\4\0\0", [], "is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_backtested_exits_2_and_keeps_earlier_results(backtest, content, flags, message):
    earlier = backtest(PLAIN, "--model", "ewma")
    assert message in backtest(content, *flags, expect=2)
    assert read_csv("out/forecasts.csv") == earlier
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(RESULTS)


def test_results_never_overwrite_the_input(tailcast):
    Path("forecasts.csv").write_text(PLAIN)
    assert "overwrite" in tailcast("backtest", "forecasts.csv", "--out", ".", expect=2).err


def test_a_config_with_two_pipelines_names_them_and_touches_no_state(tailcast):
    Path("prices.csv").write_text(HEADER + "".join(price_lines(70)).rstrip())
    write_config(".", pipeline("a", extra="levels = [0.1]"), pipeline("b", sink='file = "b"', extra="levels = [0.2]"))
    tailcast("backtest", "tailcast.toml", "--out", "out")
    rows = read_csv("out/forecasts.csv")
    assert {(row["pipeline"], bool(row["q_0.1"]), bool(row["q_0.2"])) for row in rows} == {
        ("a", True, False),
        ("b", False, True),
    }
    assert len(rows) == 2 * 2 * (10 + 50)
    assert sorted(path.name for path in Path().iterdir()) == ["out", "prices.csv", "tailcast.toml"]
    assert (
        "goes with a data file"
        in tailcast("backtest", "tailcast.toml", "--out", "out", "--model", "ewma", expect=2).err
    )


@pytest.mark.parametrize(("name", "rejected"), [("wti", ["2020-04-20,-36.98"]), ("eurchf", [])])
def test_negative_oil_and_the_francs_jump_leave_every_forecast_finite(tailcast, data, name, rejected):
    path = data(f"returns/{name}.csv")
    tailcast("backtest", path, "--out", "out", "--model", "garch", "--model", "ewma", "--model", "historical")
    rows = read_csv("out/forecasts.csv")
    usable = len(read_csv(path)) - len(rejected)
    assert len(rows) == 3 * usable - 250 - 75 - 250
    assert np.isfinite([[float(cell) for cell in list(row.values())[6:]] for row in rows]).all()
    assert [letter["original"] for letter in read_jsonl("out/rejected.jsonl")] == rejected
