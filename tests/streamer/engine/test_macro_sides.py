"""Side inputs for statistics: one for each series, joined at the period's end, and as news between steps."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import tailcast as library
from tests.harness.command import read_csv, read_jsonl, write_config
from tests.harness.site import HTTP, served
from tests.harness.vintages import annualised, conditions, keyed, macro_pipeline, output_level

LEVEL = output_level().rename("gdp").rename_axis("date")
WEEKLY = conditions()
MEAN = 'file = "x.csv"\naggregate = "mean"'


@pytest.fixture
def quantiles(tailcast):
    def run(level, side_rows, **keys):
        level.to_csv("gdp.csv")
        side_rows.to_csv("x.csv")
        tailcast("backtest", write_config(".", macro_pipeline(**{"side": MEAN} | keys)), "--out", "out", "--no-report")
        rows = pd.read_csv("out/forecasts.csv", float_precision="round_trip")
        return rows[rows["horizon"] == 1].sort_values(["series", "as_of"], kind="stable", ignore_index=True)

    return run


def test_quarters_join_at_their_end_however_they_are_dated(quantiles):
    expected, quarters = quantiles(LEVEL, WEEKLY)["q_0.05"].tolist(), LEVEL.index.to_period("Q")
    last_months = quarters.asfreq("M", "end").to_timestamp()
    for dates in (quarters.astype(str), quarters.to_timestamp()):
        assert quantiles(LEVEL.set_axis(dates), WEEKLY)["q_0.05"].tolist() == expected
    assert quantiles(LEVEL.set_axis(last_months), WEEKLY)["q_0.05"].tolist() == expected
    stale = quantiles(LEVEL.set_axis(quarters.to_timestamp()), WEEKLY, side=MEAN + '\nat = "time"')
    assert stale["q_0.05"].tolist() != expected


def test_a_side_that_is_dated_as_its_rows_are_joins_period_for_period(quantiles):
    quarterly = WEEKLY.resample("QE").mean()[: LEVEL.index[-1]]
    starts = [own.set_axis(own.index.to_period("Q").to_timestamp()) for own in (LEVEL, quarterly)]
    assert quantiles(*starts)["q_0.05"].tolist() == quantiles(LEVEL, quarterly)["q_0.05"].tolist()


def test_each_series_takes_its_own_side_and_none_waits_for_one_that_it_lacks(quantiles, tailcast):
    sides = {"DE": WEEKLY, "US": conditions(seed=7), "IT": WEEKLY[:"2006"]}
    levels = {
        name: output_level(seed=seed).rename("gdp").rename_axis("date") for seed, name in enumerate([*sides, "FI"])
    }
    panel, side = (pd.concat(own, names=["country"]) for own in (levels, sides))
    keys = {"keys": ', series = "country"', "side": MEAN + '\nseries = "country"'}
    alone = {name: quantiles(levels[name], sides[name])["q_0.05"].tolist() for name in ("DE", "US")}
    rows = quantiles(panel, side, **keys)
    assert {name: rows[rows["series"] == name]["q_0.05"].tolist() for name in alone} == alone
    assert rows.groupby("series").size().tolist() == [28] * 4
    err = tailcast("run", "tailcast.toml", "--until-idle").err
    assert ("has no rows for this series" in err, "has ended for this series" in err) == (True, True)
    records = sorted(
        (r["series"], r["as_of"], r["quantiles"]["0.05"]) for r in read_jsonl("out.jsonl") if r["horizon"] == 1
    )
    assert [record[2] for record in records] == rows["q_0.05"].tolist()

    write_config(".", macro_pipeline(**keys | {"side": MEAN}))
    assert 'Add series = "country"' in tailcast("backtest", "tailcast.toml", "--out", "out", expect=2).err


@pytest.mark.parametrize("feature", ["", '[pipeline.features]\nx = { field = "x", transform = "difference" }'])
def test_an_update_is_the_last_step_taken_again_with_the_news_and_changes_no_step(quantiles, feature):
    rows = quantiles(LEVEL, WEEKLY, side='file = "x.csv"\nupdate = true', extra=feature)
    steps, updates = rows[rows["update"].isna()], rows[rows["update"].notna()]
    assert steps["q_0.05"].tolist() == quantiles(LEVEL, WEEKLY, side='file = "x.csv"', extra=feature)["q_0.05"].tolist()
    own = updates[updates["as_of"].str.startswith("2008-09-30")]
    assert own["vintage"].str[:10].tolist() == WEEKLY["2008-10-01":"2008-12-30"].index.strftime("%F").tolist()
    for week, found in zip(own["vintage"], own["mean"], strict=True):
        x = WEEKLY.asof(LEVEL.index)[:"2008-09-30"]
        x.iloc[-1] = WEEKLY[week[:10]]
        growth, data = annualised(LEVEL[:"2008-09-30"]), (x.diff() if feature else x)[1:].to_frame()
        again = library.forecast(growth, "robust-growth", transform="none", warmup=12, predictors=["x"], data=data)
        assert found == pytest.approx(again["mean"].iloc[-1])


def test_when_a_quarter_comes_late_its_updates_are_still_those_of_the_replay(tailcast):
    config = write_config(".", macro_pipeline(side=MEAN + "\nupdate = true", extra='grace = "0.1s"'))
    for quarters, day in [
        (30, "2007-08-01"),
        (30, "2007-11-01"),
        (31, "2007-11-01"),
        (33, "2008-02-01"),
        (33, "2008-05-01"),
    ]:
        LEVEL[:quarters].to_csv("gdp.csv")
        WEEKLY[:day].to_csv("x.csv")
        for path in Path("state").glob("*/*.snapshot") if day > "2008" else ():
            path.unlink()
        tailcast("run", config, "--until-idle")
    tailcast("backtest", config, "--out", "out", "--no-report")
    records = read_jsonl("out.jsonl")
    assert keyed(records) == keyed(read_csv("out/forecasts.csv"))
    assert {r["as_of"][:10] for r in records if r["vintage"].startswith("2007-10-12")} == {"2007-06-30", "2007-09-30"}


def test_the_chance_of_passing_a_threshold_agrees_with_the_quantiles(quantiles):
    median, low = quantiles(LEVEL, WEEKLY).iloc[-1][["q_0.5", "q_0.05"]]
    last = quantiles(LEVEL, WEEKLY, extra=f"thresholds = [{low}, {median}]").iloc[-1]
    assert last.filter(like="above_").tolist() == pytest.approx([0.95, 0.5])


def test_the_dashboard_and_the_report_show_the_outlook_and_the_news(tmp_path, tailcast, visit):
    LEVEL.to_csv("gdp.csv")
    WEEKLY[:"2010-02-20"].to_csv("x.csv")
    config = write_config(tmp_path, macro_pipeline(side=MEAN + "\nupdate = true", extra="thresholds = 0"), top=HTTP)
    tailcast("backtest", config, "--out", "out")
    report = Path("out/report.html").read_text()
    assert all(title in report for title in ("the outlook", "the forecast for the next period", "the lowest outcome"))
    with served(config) as api:
        api.wait_for(lambda: api.get("/api/forecasts")["forecasts"], "forecasts")
        latest = api.published()[-2:]
        assert (api.get("/api/forecasts")["forecasts"], latest[0]["vintage"][:10]) == (latest, "2010-02-19")
        paths = api.get("/view/series", series="risk")["paths"]
        np.testing.assert_allclose(paths["news"]["quantiles"][0][-1], latest[0]["quantiles"]["0.05"], rtol=1e-5)
        assert paths["news"]["time"][0][:10] == "2009-03-31"
        page = visit(api.url, "/series?series=risk")
        for title in ("Outlook", "As the news came in"):
            expect(
                page.locator(".card", has=page.get_by_role("heading", name=title)).locator(".js-fill").last
            ).to_be_attached()
        expect(page.locator(".tile", has_text="Above 0")).to_contain_text(f"{latest[0]['above']['0']:.0%}")
        page.close()
    with served(config, 0) as api:
        assert api.get("/api/forecasts")["forecasts"] == latest


@pytest.mark.parametrize(
    ("values", "transform"),
    [(annualised(output_level(120)).rename("value"), "none"), (output_level(120).rename("value"), "annualised-growth")],
)
def test_statistics_are_given_the_settings_that_suit_them(tailcast, values, transform):
    values.rename_axis("date").to_csv("in.csv")
    flags = f"--transform {transform} --levels 0.05,0.5,0.95 --horizons 1,4"
    assert flags in tailcast("inspect", "in.csv").out
    assert f'target.transform = "{transform}"' in tailcast("init", "in.csv").out
    err = tailcast("backtest", "in.csv", "--out", "out", "--model", "ewma", "--no-report").err
    assert (flags in err, "--transform return" in err) == (True, False)
    assert (
        "looks like"
        not in tailcast("backtest", "in.csv", "--out", "out", *flags.split(), "--model", "robust-growth").err
    )
