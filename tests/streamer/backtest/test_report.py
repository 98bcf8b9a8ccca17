import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from tests.harness.series import HEADER, price_lines, returns, write_sp500


def drawn(page, title):
    """The traces that the browser drew."""
    figure = page.locator("figure:visible", has=page.get_by_role("heading", name=title)).first
    figure.scroll_into_view_if_needed()
    figure.locator(".main-svg").first.wait_for()
    return figure.locator(".chart").evaluate("chart => chart.data.map(({name, x, y}) => ({name, x, y}))")


def test_the_sp500_report_gives_the_verdict_the_evidence_and_the_means_to_repeat_it(tailcast, browser):
    write_sp500(Path("sp500.csv"))
    tailcast("backtest", "sp500.csv", "--out", "out")
    (entry,), rows = json.loads(Path("out/scores.json").read_text())["scores"], pd.read_csv("out/forecasts.csv")
    page = browser(Path("out/report.html"))
    assert page.locator("h2").all_inner_texts() == ["Verdict", "League table", "Evidence", "To repeat it"]
    expect(page.locator(".verdict")).to_contain_text(f"ensemble {entry['verdict']} {entry['reasons'][0]}")
    expect(page.locator("table").first).to_contain_text("ensemble/caviar")

    traces = {trace["name"]: trace for trace in drawn(page, "outcomes against value at risk")}
    assert traces["breach of 1%"]["x"] == rows["time"][rows["actual"] < rows["q_0.01"]].str[:10].tolist()
    np.testing.assert_allclose(traces["5% quantile"]["y"], rows["q_0.05"][:-1], atol=1e-5)
    np.testing.assert_allclose(drawn(page, "fan chart")[1]["y"], rows["q_0.05"][-251:-1], atol=1e-5)
    assert len(drawn(page, "Cumulative pinball loss at 1%")) == 6
    assert abs(np.mean(drawn(page, "PIT histogram")[0]["y"]) - 1) < 1e-3
    (density,) = drawn(page, "The latest forecast")
    assert abs(np.trapezoid(density["y"], density["x"]) - 1) < 0.02
    np.testing.assert_allclose(
        np.sum([own["y"] for own in drawn(page, "weights at the 1% level")], axis=0), 1, atol=1e-3
    )

    expect(page.locator("dl")).to_contain_text(hashlib.sha256(Path("sp500.csv").read_bytes()).hexdigest())
    expect(page.locator("dl")).to_contain_text("tailcast backtest sp500.csv --out out")
    assert json.loads(page.locator("pre").text_content())[0]["model"][0]["kind"] == "ensemble"


def test_growth_at_risk_has_its_own_plots_at_each_horizon(tailcast, browser):
    generator = np.random.default_rng(0)
    table = pd.DataFrame(generator.normal(1, 2, (90, 2)), pd.date_range("1990", periods=90, freq="QS"), ["gdp", "nfci"])
    table.to_csv("gdp.csv", index_label="date")
    model = ("--model", "quantile-regression", "--set", "predictors=nfci", "--levels", "0.05,0.5,0.95")
    tailcast("backtest", "gdp.csv", "--out", "out", "--transform", "none", "--horizons", "1,4", *model)
    page = browser(Path("out/report.html"))
    assert page.locator("summary b").all_inner_texts() == ["gdp, horizon 1", "gdp, horizon 4"]
    assert [trace["name"] for trace in drawn(page, "probability of a value below zero")] == ["horizon 1", "horizon 4"]
    assert len(drawn(page, "outcomes against the forecast quantiles")[0]["y"]) == 50


def test_names_stay_text(tailcast, browser):
    name, model = "</script><img src=x onerror=alert(1)>", "<a href='//x'>m</a>"
    Path("<b>.csv").write_text(HEADER + "".join(price_lines(200, [name, "=1+1"])))
    members = f'members=[{{kind="ewma", name="{model}"}}, {{kind="ewma", decay=0.9}}]'
    tailcast("backtest", "<b>.csv", "--out", "out", "--set", members)
    page = browser(Path("out/report.html"))
    assert page.locator("summary b").all_inner_texts() == [name, "=1+1"]
    drawn(page, "weights at the 1% level")
    assert model in page.locator(".legendtext").all_text_contents()
    expect(page.locator("dl")).to_contain_text("SHA-256 of <b>.csv")
    assert page.locator("img, dl b, .legend a").count() == 0


def test_one_of_500_series_can_be_found_and_opened_without_drawing_the_others(tailcast, browser):
    values = returns(150_000).reshape(500, 300).T
    values[100::4, 321] = -np.linspace(0.05, 0.5, 50)
    pd.DataFrame(values).add_prefix("s").to_csv("in.csv", index=False)
    shown = tailcast(
        "backtest", "in.csv", "--out", "out", "--transform", "return", "--model", "historical", "--set", "warmup=50"
    )
    assert len(shown.out.splitlines()) < 15
    page = browser(Path("out/report.html"))
    expect(page.locator(".verdict").first).to_contain_text("of 500")
    page.get_by_label("Find a series").fill("S32")
    expect(page.locator("#found")).to_have_text("11 of 500")
    page.get_by_label("Verdict").select_option("understates risk")
    page.locator("summary:visible", has_text="s321").click()
    breaches = drawn(page, "outcomes against value at risk")[-3]
    assert (breaches["name"], min(breaches["y"])) == ("breach of 1%", -0.5)
    assert page.locator(".js-plotly-plot").count() < 10
