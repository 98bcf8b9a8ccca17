"""Books from files: the daemon, its server and pages, `tailcast risk` and the backtest all agree."""

import json
from pathlib import Path

import pandas as pd
import pytest
from playwright.sync_api import expect

import tailcast as library
from tests.harness.books import append, backtested, books_config, legs, long_form, market, published
from tests.harness.command import read_jsonl, write_config
from tests.harness.site import HTTP, served

PRICES = market(140, ["A", "B", "C", "<i>D</i>"])
DAYS = PRICES.index
HELD = [legs("desk/a", A=100, B=-30), legs("desk/b", DAYS[125], C=40), legs("<b>x", **{"<i>D</i>": 5, "NOPE": 1})]


@pytest.fixture
def folder(tmp_path, tailcast):
    long_form(PRICES[:130]).to_csv("prices.csv", index=False)
    append("positions.jsonl", HELD)
    write_config(tmp_path, books_config(keys='grace = "0.3s"\nlimits = { desk = 1000 }'), top=HTTP)
    return tmp_path


def more_prices(days):
    long_form(PRICES[days]).to_csv("prices.csv", mode="a", index=False, header=False)


def test_the_daemon_equals_the_backtests_of_the_plain_files_and_of_its_own_marks(folder, tailcast):
    tailcast("check", "tailcast.toml")
    tailcast("run", "tailcast.toml", "--until-idle")
    tailcast("backtest", "prices.csv", "--positions", "positions.jsonl", "--out", "plain", "--no-report")
    assert published(read_jsonl("out.jsonl")) == backtested("plain")

    append("positions.jsonl", [legs("desk/a", A=7), {"instrument": "A"}])
    tailcast("run", "tailcast.toml", "--until-idle")
    more_prices(slice(130, None))
    for snapshot in Path("state").glob("*/*.snapshot"):
        snapshot.unlink()
    tailcast("run", "tailcast.toml", "--until-idle")
    tailcast("backtest", "tailcast.toml", "--out", "marks", "--no-report")
    records = read_jsonl("out.jsonl")
    assert published(records) == backtested("marks")
    assert [record["series"] for record in records if "update" in record] == ["desk", "desk/a"]
    assert [letter["cause"] for letter in read_jsonl("out.rejected.jsonl")] == ["bad-value"]
    assert "desk/b" in tailcast("state", "state").out


def test_limits_may_change_and_the_window_needs_a_rebuild(folder, tailcast):
    tailcast("run", "tailcast.toml", "--until-idle")
    write_config(folder, books_config(keys="limits = { desk = 50 }"))
    more_prices(slice(130, 131))
    tailcast("run", "tailcast.toml", "--until-idle")
    assert read_jsonl("out.jsonl")[-3]["details"]["limit"] == 50
    write_config(folder, books_config(keys="window = 100"))
    assert "books.window was 1000 and is now 100" in tailcast("run", "tailcast.toml", "--until-idle", expect=2).err
    tailcast("state", "tailcast.toml", "--rebuild")
    more_prices(slice(131, 132))
    tailcast("run", "tailcast.toml", "--until-idle")
    assert [record["details"]["scenarios"] for record in read_jsonl("out.jsonl")[-5:]] == [110, 100, 100, 100, 100]


def test_a_history_trains_the_market_and_a_replaced_list_of_holdings_replaces_the_books(tmp_path, tailcast):
    long_form(PRICES[:130]).to_csv("past.csv", index=False)
    long_form(PRICES[128:131]).to_csv("prices.csv", index=False)
    Path("held.csv").write_text("Ticker;Shares\nA;100\nB;1,5\n")
    write_config(tmp_path, books_config(positions='file = "held.csv"', extra='history = "past.csv"'))
    tailcast("run", "tailcast.toml", "--until-idle")
    Path("held.csv").write_text("Ticker;Shares\nC;2\nB;3\nA;x\n")
    tailcast("run", "tailcast.toml", "--until-idle")
    first, second = read_jsonl("out.jsonl")
    assert first["var"] == library.risk(PRICES[:131], {"A": 100, "B": 1.5}).records[0]["var"]
    assert second["var"] == library.risk(PRICES[:131], {"C": 2, "B": 3}).records[0]["var"]
    assert len(read_jsonl("out.rejected.jsonl")) == 1


def test_a_position_is_posted_to_a_csv_file_in_its_own_columns(folder):
    Path("held.csv").write_text("Date;Portfolio;Ticker;Shares\n2019-01-02;desk;A;1,5\n")
    write_config(folder, books_config(positions='file = "held.csv"'), top=HTTP)
    with served(folder / "tailcast.toml") as api:
        posts = legs("desk", DAYS[129], B=2.5), legs("desk", DAYS[129], A=1, B=2), legs("desk", B=1)
        assert [api.client.post("/api/positions", json=post).status_code for post in posts] == [200, 409, 409]
    assert Path("held.csv").read_text().splitlines()[2:] == [f"{DAYS[129]:%F};desk;B;2,5"]


def test_a_what_if_gives_what_the_trade_then_gives_and_stores_nothing(folder):
    with served(folder / "tailcast.toml") as api:
        api.wait_for(lambda: any(row["forecast"] for row in api.get("/api/books")["books"]), "a close")
        api.wait_for(
            lambda: api.get("/api/book", book="desk")["forecasts"][0]["as_of"][:10] == f"{DAYS[129]:%F}", "all"
        )
        before = api.published()
        answer = api.client.post(
            "/api/what-if", json={"book": "desk/a", "changes": [{"instrument": "A", "change": -60}]}
        )
        desk, own = answer.json()["books"]
        assert (desk["before"]["var"], api.published()) == (api.published("desk")[-1]["var"], before)
        assert api.client.post("/api/positions", json=legs("desk/a", A=40)).json() == {"stored": 1}
        api.wait_for(lambda: "update" in api.get("/api/forecasts", series="desk/a")["forecasts"][0], "the update")
        assert [record["var"] for record in api.published()[-2:]] == [desk["after"]["var"], own["after"]["var"]]
        assert api.get("/api/forecasts", series="desk")["forecasts"] == api.published()[-2:-1]
        metrics = api.client.get("/metrics").text
        used = api.published()[-2]["details"]["limit_use"]
        assert f'tailcast_book_limit_use_ratio{{book="desk",pipeline="risk"}} {used}' in metrics
        assert 'tailcast_book_unpriced_positions{pipeline="risk"} 1.0' in metrics
        assert api.get("/api/series", search="desk/a")["series"][0]["var"] == own["after"]["var"]["0.01"]
        for bad, reason in [
            ({"instrument": "Z", "change": 1}, "no price"),
            ({"instrument": "A"}, "either"),
            ([], "one"),
        ]:
            refused = api.client.post("/api/what-if", json=bad)
            assert (refused.status_code, reason in refused.text) == (422, True)
    with served(folder / "tailcast.toml", 0) as api:
        assert api.get("/api/books", under="desk/a")["books"][0]["forecast"]["var"] == own["after"]["var"]


def test_the_pages_show_the_tree_and_a_book_and_make_a_what_if(folder, visit):
    with served(folder / "tailcast.toml") as api:
        page = visit(api.url, "/books")
        expect(page.locator("td.name")).to_have_text(["<b>x", "desk", "a", "b"])
        expect(page.locator("tbody tr").first).to_contain_text("1 unpriced")
        expect(page.locator(".tile").last).to_contain_text(f"{DAYS[129]:%F}")
        page.get_by_role("link", name="a", exact=True).click()
        expect(page.locator(".card", has_text="They gain")).to_contain_text("B")
        expect(page.locator(".chart .scatterlayer")).to_be_visible()
        page.get_by_label("Instrument 1").fill("A")
        page.get_by_label("Quantity 1").fill("-100")
        page.get_by_role("button", name="Revalue").click()
        after = library.risk(PRICES[:130], {"B": -30}).records[0]["var"]["0.01"]
        expect(page.locator(".answer tbody tr").last.locator("strong")).to_have_text(f"{after:#.4g}")
        page.goto(api.url + "/books?book=%3Cb%3Ex")
        expect(page.locator(".doubts")).to_contain_text("NOPE (no price)")
        expect(page.locator("td.name")).to_have_text(["<i>D</i>"])
        page.close()


def test_risk_is_the_last_close_of_the_backtest_from_the_command_and_from_python(folder, tailcast):
    PRICES.to_csv("wide.csv")
    rows = [("desk/a", "A", 100), ("desk/a", "B", -30), ("desk/b", "C", 40), ("desk/b", "NOPE", 1)]
    table = pd.DataFrame(rows, columns=["Portfolio", "Symbol", "Qty"])
    table.to_excel("held.xlsx", index=False)
    flags = ("wide.csv", "--positions", "held.xlsx")
    records = json.loads(tailcast("risk", *flags, "--json").out)
    tailcast("backtest", *flags, "--out", "out")
    assert published(records) == [row for row in backtested("out") if row[1] == records[0]["as_of"]]
    with pytest.warns(UserWarning, match="'NOPE' is left out"):
        found = library.risk(PRICES, table)
    assert found.records == records
    assert found.components.loc["desk", "var_0.01"].sum() == pytest.approx(found.books.loc[("desk", 1), "var_0.01"])
    shown = tailcast("risk", *flags).out
    assert "desk (incomplete)" in shown
    assert "Left out of desk: NOPE (no price)." in shown
    scores = json.loads(Path("out/scores.json").read_text())["scores"]
    assert {entry["model"] for entry in scores} == {"book", "historical", "riskmetrics"}


@pytest.mark.parametrize(
    ("held", "flags", "message"),
    [
        ("ticker,weight\nA,0.6\nB,0.4\n", [], "a column named quantity, in units"),
        ("ticker,shares\nA,5\nB,lots\nC,1\n", [], "line 3: quantity"),
        ("ticker,shares\nX,5\n", [], "no position can be valued: 'X' has no price"),
        ("ticker,shares\nA,5\n", ["--currency", "dollars"], "--currency: a currency is a code"),
        ("ticker,shares\nA,5\n", ["--levels", "0.0001"], "needs 9,999 scenarios"),
        ("ticker,shares\nA,5\n", ["--levels", "0.005"], "prices for 130 days, and a book's first forecast needs 220"),
        (
            "ticker,shares\nA,5\n",
            ["--instruments", "held.csv"],
            "needs a header that names `instrument`, and `currency`",
        ),
    ],
)
def test_risk_names_what_is_wrong(folder, tailcast, held, flags, message):
    Path("held.csv").write_text(held)
    assert message in tailcast("risk", "prices.csv", "--positions", "held.csv", *flags, expect=2).err


def test_lots_and_snapshots_that_drop_a_holding_draw_a_warning(folder, tailcast):
    rows = ["2019-06-03,A,1", "2019-06-03,A,2", "2019-06-03,B,1", "2019-06-03,C,1", "2019-06-04,A,1", "2019-06-04,B,1"]
    Path("held.csv").write_text("\n".join(["date,instrument,quantity", *rows]))
    err = tailcast("risk", "prices.csv", "--positions", "held.csv").err
    assert "add them up" in err
    assert "does not list 'C' on 2019-06-04" in err
