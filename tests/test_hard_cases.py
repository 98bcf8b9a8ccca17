"""Every input of the collection of hard cases gives what its `EXPECTED.json` says is right."""

import csv
import io
import json
import re
import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import tailcast as library
from tailcast.streamer.cli.main import main
from tests.harness.command import Outcome
from tests.harness.data import FOLDER

LISTING = FOLDER / "hard-cases" / "EXPECTED.json"
CASES = json.loads(LISTING.read_text(encoding="utf-8")) if LISTING.exists() else [{"kind": "absent", "file": ""}]
OWN_TESTS = ("trades_in_one_second.csv", "five_minute_bars.csv")
# What a case's `right` asks for in words alone.
ADVICE = {
    "percent_weights.csv": r"0\.6.*0\.4|0\.4.*0\.6",
    "signed_midpoints.csv": "--column RET",
    "rate_cut.csv": "--transform difference",
    "gbk_a.csv": "gbk|gb18030|cp936",
}
CHECKS = {
    *("must_mention", "must_not_say", "expect", "reference", "refusal_ok", "python"),
    *("median_money_var", "max_breach_rate", "min_median_var", "max_es", "verdict_not"),
}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, data):
    shutil.copytree(data("hard-cases"), tmp_path / "cases", copy_function=shutil.copyfile)
    (tmp_path / "cases").chmod(0o755)
    monkeypatch.chdir(tmp_path / "cases")
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def command(arguments):
        monkeypatch.setattr(sys, "argv", ["tailcast", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return Outcome(ended.value.code, *capsys.readouterr())

    return command


def warnings_of(outcome):
    """The logged warnings and the refusal without the file's name, and the warnings that `inspect` prints."""
    lines = outcome.err.splitlines()
    logged = [json.loads(line) for line in lines if line.startswith("{")]
    texts = [f"{entry['event']} {entry.get('reason', '')}" for entry in logged if entry["level"] == "warning"]
    texts += [re.sub(r"\S+\.csv", "", line) for line in lines if line.startswith("error:")]
    return "\n".join([*texts, outcome.out.partition("Warnings\n")[2]])


def check_series(text, expected):
    found = {}
    for row in csv.DictReader(io.StringIO(text)):
        found.setdefault(row["series"], []).append([row["time"], float(row["value"])])
    summaries = sorted((len(rows), rows[0], rows[-1]) for rows in found.values())
    assert summaries == sorted((own["values"], own["first"], own["last"]) for own in expected)
    for own in expected:
        if ":" in own["series"]:
            assert own["series"] in found


def check_forecasts(case):
    forecasts = pd.read_csv("OUT/forecasts.csv")
    if "median_money_var" in case:
        low, high = case["median_money_var"]
        assert low < forecasts["money_var_0.01"].median() < high
    if "max_breach_rate" in case:
        closed = forecasts.dropna(subset="actual")
        assert (closed["actual"] < closed["q_0.01"]).mean() < case["max_breach_rate"]
        assert forecasts["var_0.01"].median() > case["min_median_var"]
    if "max_es" in case:
        assert forecasts["es_0.01"].max() < case["max_es"]
    if "verdict_not" in case:
        assert json.loads(Path("OUT/scores.json").read_text())["scores"][0]["verdict"] != case["verdict_not"]


@pytest.mark.parametrize(
    "case", [case for case in CASES if case["file"] not in OWN_TESTS], ids=lambda case: f"{case['kind']}-{case['file']}"
)
def test_each_case_is_right(run, case):
    assert case.keys() - {"kind", "file", "args", "right", "now"} <= CHECKS
    if case["args"] is None:
        prices = pd.read_csv(case["file"])["close"]
        with pytest.warns(UserWarning, match="prices"):
            library.forecast(prices, "ewma", transform="log-return")
        return
    outcome = run(case["args"])
    said = warnings_of(outcome)
    assert re.search(ADVICE.get(case["file"], ""), said, re.IGNORECASE)
    if "must_not_say" in case:
        assert not re.search(case["must_not_say"], said, re.IGNORECASE)
    if "reference" in case and not re.search(case["must_mention"], said):
        given = Path("OUT/forecasts.csv").read_text().replace(Path(case["file"]).stem, "")
        run([case["reference"] if part == case["file"] else part for part in case["args"]])
        assert given == Path("OUT/forecasts.csv").read_text().replace(Path(case["reference"]).stem, "")
    elif "must_mention" in case:
        assert re.search(case["must_mention"], said, re.IGNORECASE)
    if outcome.code:
        assert outcome.code == 2
        assert case.get("refusal_ok") or re.search("[Rr]efuse", case["right"])
    elif case["args"][0] == "backtest":
        check_forecasts(case)
    elif "expect" in case:
        check_series(outcome.out if "--csv" in case["args"] else run([*case["args"], "--csv"]).out, case["expect"])


def test_the_first_bar_of_a_day_is_breached_no_more_than_it_should_be(run):
    assert run(["backtest", "five_minute_bars.csv", "--no-report", "--out", "OUT"]).code == 0
    forecasts = pd.read_csv("OUT/forecasts.csv").dropna(subset="actual")
    nights = forecasts[forecasts["time"].str[:10] != forecasts["as_of"].str[:10]]
    assert len(nights) > 30
    assert (nights["actual"] < nights["q_0.01"]).mean() < 0.05


def test_trades_that_share_a_second_are_refused_with_an_option_that_works(run):
    arguments = ["backtest", "trades_in_one_second.csv", "--no-report", "--out", "OUT", "--model", "ewma"]
    refusal = run(arguments)
    assert refusal.code == 2
    advice = re.search(r"--bars \w+", refusal.err)[0]
    assert run([*arguments, *advice.split()]).code == 0
    assert pd.read_csv("OUT/forecasts.csv")["series"].unique().tolist() == ["column 2"]
