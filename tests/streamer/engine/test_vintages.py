"""Releases: each gives the forecast of its own data, and is scored against the release that was chosen."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tailcast as library
from tests.harness.command import read_csv, read_jsonl, write_config
from tests.harness.vintages import MODEL, annualised, conditions, keyed, macro_pipeline, output_level, releases

TABLE = releases()
BY_VINTAGE = {vintage: rows.set_index("date")["gdp"] for vintage, rows in TABLE.groupby("vintage")}
FLAGS = ("--transform", "annualised-growth", "--levels", "0.05,0.5", "--horizons", "1,4")
ROBUST = ("--model", "robust-growth", "--set", "warmup=12")
WITH_VINTAGES = ', vintage = "vintage"'


@pytest.fixture
def backtest(tailcast):
    def run(table, *flags, model=ROBUST):
        table.to_csv("in.csv", index=False)
        tailcast("backtest", "in.csv", "--out", "out", "--no-report", *FLAGS, *model, *flags)
        rows = pd.read_csv("out/forecasts.csv", float_precision="round_trip")
        for name in ("as_of", "vintage", "time"):
            rows[name] = pd.to_datetime(rows[name].str[:10])
        return rows.sort_values(["horizon", "vintage"], ignore_index=True)

    return run


@pytest.mark.parametrize(("kind", "options"), [("robust-growth", {}), ("local-level", {"refit_every": 5})])
def test_each_release_gives_the_forecast_of_its_own_values_alone(backtest, kind, options):
    settings = [f"--set={key}={value}" for key, value in {"warmup": 12, **options}.items()]
    rows = backtest(TABLE, model=("--model", kind, *settings))
    assert rows.groupby("horizon")["vintage"].agg(list).tolist() == [list(BY_VINTAGE)] * 2
    for row in rows.itertuples():
        growth = annualised(BY_VINTAGE[row.vintage])
        alone = library.forecast(growth, kind, horizon=row.horizon, transform="none", warmup=12, **options)
        assert (row.as_of, row.mean) == (growth.index[-1], pytest.approx(alone["mean"].iloc[-1], rel=1e-6))


@pytest.mark.parametrize(("against", "delay"), [("first", 0), ("3", 2), ("latest", None)])
@pytest.mark.parametrize("average", [False, True])
def test_outcomes_are_those_of_the_chosen_release(backtest, against, delay, average):
    rows, vintages = backtest(TABLE, "--score-against", against, *["--average"] * average), list(BY_VINTAGE)
    for row in rows.itertuples():
        first = vintages.index(row.vintage) + row.horizon
        if first + (delay or 0) >= len(vintages):
            assert np.isnan(row.actual)
            continue
        growth = annualised(BY_VINTAGE[vintages[-1 if delay is None else first + delay]])
        ahead = growth[growth.index > row.as_of][: row.horizon]
        assert (row.time, row.actual) == (ahead.index[-1], pytest.approx(ahead.mean() if average else ahead.iloc[-1]))
    scores = json.loads(Path("out/scores.json").read_text())["scores"]
    assert [entry["outcomes"] for entry in scores] == rows.groupby("horizon")["actual"].count().tolist()


def test_two_releases_with_the_same_last_period_are_both_scored(backtest):
    again = TABLE[TABLE["vintage"] == list(BY_VINTAGE)[5]]
    rows = backtest(pd.concat([TABLE, again.assign(vintage=again["vintage"] + pd.Timedelta(days=30))]))
    twins = rows[(rows["as_of"] == again["date"].max()) & (rows["horizon"] == 1)]
    assert (len(twins), twins["actual"].nunique(dropna=False), twins["actual"].count()) == (2, 1, 2)


def test_the_order_of_rows_later_vintages_and_unchanged_values_do_not_matter(backtest):
    whole = backtest(TABLE)
    pd.testing.assert_frame_equal(backtest(TABLE.sample(frac=1, random_state=0)), whole)
    pd.testing.assert_frame_equal(backtest(TABLE[TABLE.groupby("date")["gdp"].diff() != 0]), whole)
    early = backtest(TABLE[TABLE["vintage"] < "2008"])
    assert early["q_0.05"].tolist() == whole[whole["vintage"] < "2008"]["q_0.05"].tolist()


def test_a_rebased_release_that_leaves_out_the_early_years_is_chained_to_them(backtest):
    short = backtest(TABLE[(TABLE["vintage"] < "2005-06") | (TABLE["date"] > "2003")])
    np.testing.assert_allclose(short["q_0.05"], backtest(TABLE)["q_0.05"], atol=1e-2)


@pytest.mark.parametrize("publisher", ["ALFRED", "Philadelphia Fed"])
def test_a_column_for_each_vintage_is_read(backtest, tailcast, publisher):
    wide = TABLE.pivot(index="date", columns="vintage", values="gdp")
    if publisher == "ALFRED":
        wide = (
            wide.rename(columns=lambda day: f"GDP_{day:%Y%m%d}")
            .rename_axis("observation_date")
            .astype(object)
            .fillna(".")
        )
    else:
        wide = wide.rename(columns=lambda day: f"ROUTPUT{day:%y}Q{day.quarter}").astype(object).fillna("#N/A")
        wide.index = pd.Index([f"{day.year}:Q{day.quarter}" for day in wide.index], name="DATE")
    assert backtest(wide.reset_index())["q_0.05"].tolist() == backtest(TABLE)["q_0.05"].tolist()
    wide.to_csv("wide.csv")
    Path("tailcast.toml").write_text(tailcast("init", "wide.csv").out + MODEL)
    tailcast("run", "tailcast.toml", "--until-idle")
    assert [r["quantiles"]["0.05"] for r in read_jsonl("wide.forecasts.jsonl")[::2]] == backtest(TABLE)["q_0.05"][
        :21
    ].tolist()


def test_a_panel_of_vintages_keeps_its_series_apart(backtest):
    other = releases(seed=4)
    rows = backtest(pd.concat([TABLE.assign(country="US"), other.assign(country="DE")]))
    assert rows[rows["series"] == "DE"]["q_0.05"].tolist() == backtest(other)["q_0.05"].tolist()


@pytest.mark.parametrize(
    "side", ["", 'file = "x.csv"\naggregate = "mean"\nupdate = true'], ids=["alone", "with updates"]
)
def test_the_daemon_equals_the_backtest_across_restarts_and_lost_snapshots(tailcast, side):
    config = write_config(".", macro_pipeline(keys=WITH_VINTAGES, side=side, extra='grace = "0.1s"\nscore_against = 2'))
    TABLE.to_csv("gdp.csv", index=False)
    conditions().to_csv("x.csv")
    tailcast("backtest", config, "--out", "plain")
    for number, day in enumerate(["2005-03-01", "2005-04-20", "2007-02-14", "2009-01-01", "2011-01-01"]):
        TABLE[TABLE["vintage"] <= day].to_csv("gdp.csv", index=False)
        conditions()[:day].to_csv("x.csv")
        for path in Path("state").glob("*/*.snapshot") if number == 3 else ():
            path.unlink()
        tailcast("run", config, "--until-idle")
    tailcast("backtest", config, "--out", "marks", "--no-report")
    records = read_jsonl("out.jsonl")
    assert keyed(records) == keyed(read_csv("marks/forecasts.csv")) == keyed(read_csv("plain/forecasts.csv"))
    assert sum("update" in record for record in records) > 400 * bool(side) - 1
    scored = [r["last"]["actual"] for r in records if r["last"] and r["horizon"] == 1]
    assert scored == [
        float(r["actual"]) for r in read_csv("plain/forecasts.csv") if r["actual"] and r["horizon"] == "1"
    ]


def test_bad_rows_of_a_release_are_dead_letters_and_a_model_may_be_added(tailcast):
    config = write_config(".", macro_pipeline(keys=WITH_VINTAGES, extra='grace = "0.1s"'))
    TABLE.to_csv("gdp.csv", index=False)
    tailcast("run", config, "--until-idle")
    bad = ["2005-01-01,2000-03-31,5", "soon,2000-03-31,5", "2010-05-15,2000-03-31,-5", "2010-05-15,2020-03-31,5"]
    with Path("gdp.csv").open("a") as file:
        file.write("\n".join([*bad, f"2010-05-15,2010-03-31,{TABLE['gdp'].iloc[-1]}\n"]))
    twin = MODEL + MODEL + 'name = "twin"\n'
    tailcast(
        "run", write_config(".", macro_pipeline(keys=WITH_VINTAGES, extra='grace = "0.1s"', model=twin)), "--until-idle"
    )
    assert [letter["cause"] for letter in read_jsonl("out.rejected.jsonl")] == [
        "late",
        "bad-time",
        "not-positive",
        "gap",
    ]
    first, _, second, _ = read_jsonl("out.jsonl")[-4:]
    assert (second["model"], second["vintage"][:10], second["quantiles"]) == ("twin", "2010-05-15", first["quantiles"])


@pytest.mark.parametrize(("start", "end"), [(0, 32), (6, 32), (0, 30)], ids=["longer", "rolling", "as long"])
def test_a_file_that_is_downloaded_afresh_on_a_new_base_is_a_release(tailcast, start, end):
    level = output_level().rename("gdp").rename_axis("date")
    config = write_config(".", macro_pipeline(keys=", whole = true"))
    level[:30].to_csv("gdp.csv")
    tailcast("run", config, "--until-idle")
    before = read_jsonl("out.jsonl")
    revised = 1.13 * level.where(level.index < level.index[27], 1.01 * level)
    for last in (end, 36):
        revised[start:last].to_csv("gdp.csv")
        tailcast("run", config, "--until-idle")
    later = read_jsonl("out.jsonl")[len(before) :]
    assert [r["step"] for r in later[::2]] == list(range(29 if end == 30 else 30, 36))
    assert [bool(r.get("restated")) for r in later[:4:2]] == [end == 30, False]
    expected = library.forecast(annualised(revised[:36]), "robust-growth", transform="none", warmup=12)
    assert later[-2]["mean"] == pytest.approx(expected["mean"].iloc[-1])
    stepped = [r for r in later if "restated" not in r]
    assert [r["last"]["actual"] for r in stepped[1::2]] == pytest.approx(annualised(revised)[29:35].tolist())
    assert not Path("out.rejected.jsonl").exists()


def test_a_file_that_only_drops_its_oldest_rows_changes_nothing(tailcast):
    level = output_level().rename("gdp").rename_axis("date")
    config = write_config(".", macro_pipeline(keys=", whole = true"))
    for rows in (slice(30), slice(5, 33), slice(9, 40)):
        level[rows].to_csv("gdp.csv")
        tailcast("run", config, "--until-idle")
    rolled = Path("out.jsonl").read_text()
    shutil.rmtree("state")
    Path("out.jsonl").unlink()
    level.to_csv("gdp.csv")
    tailcast("run", config, "--until-idle")
    assert Path("out.jsonl").read_text() == rolled


def test_open_forecasts_survive_a_restatement(tailcast):
    level = output_level().rename("gdp").rename_axis("date")
    config = write_config(".", macro_pipeline())
    level[:30].to_csv("gdp.csv")
    (2 * level[:31]).to_csv("fixed.csv")
    tailcast("send", "fixed.csv", "--restate", "--to", "gdp.csv")
    (2 * level[31:]).to_csv("gdp.csv", mode="a", header=False)
    tailcast("backtest", config, "--out", "out", "--no-report")
    rows = pd.read_csv("out/forecasts.csv").set_index(["horizon", "as_of"]).sort_index()
    for horizon in (1, 4):
        assert rows.loc[horizon, "actual"].dropna().tolist() == pytest.approx(
            annualised(level)[11 + horizon :].tolist()
        )
