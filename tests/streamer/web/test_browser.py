"""The dashboard in a real Chromium. An error in its console, a dialog or an outside request fails any test."""

import re
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.harness.command import QUICK_MODELS, write_config
from tests.harness.kinds import kind_config, kind_input
from tests.harness.series import days, price_lines, prices
from tests.harness.site import HTTP, TOKEN, prepare, served

pytestmark = pytest.mark.xdist_group("browser")

ODD_NAMES = ("<img src=x onerror=alert(1)>", "a/../b", "50% & more?#+")
NAMES = ("SPY", *ODD_NAMES, *(f"S{i:02}" for i in range(26)))
STEPS = 120


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    lines = [*price_lines(STEPS, NAMES), f"1990-01-05,{ODD_NAMES[0]},1\n"]
    config = prepare(tmp_path_factory.mktemp("pages"), lines, models=QUICK_MODELS, extra="levels = [0.05, 0.1]")
    with served(config, len(lines)) as running:
        yield running


def tile(page, label):
    return page.locator(".tile", has=page.get_by_text(label, exact=True)).locator(".value")


def traces(page, title):
    """What plotly has drawn under a heading, by the name of the line."""
    chart = page.locator("figure, .card:not(:has(figure))", has=page.get_by_text(title, exact=True)).locator(".chart")
    chart.scroll_into_view_if_needed()
    expect(chart.locator(".scatterlayer .trace").first).to_be_attached()
    return chart.evaluate("node => Object.fromEntries(node.data.map(trace => [trace.name, trace.y]))")


def test_a_user_goes_from_the_overview_to_a_series_and_sees_a_crash_arrive(api, visit):
    page, records = visit(api.url), api.published("SPY", "garch")
    expect(tile(page, "Series")).to_have_text("30")
    page.get_by_label("Search series").press_sequentially("sp")
    expect(row := page.locator("tbody tr")).to_have_count(1)
    expect(row).to_contain_text(f"{records[-1]['var']['0.05']:.2%}{records[-1]['es']['0.05']:.2%}")
    page.get_by_role("link", name="SPY").click()

    expect(tile(page, "5% VaR")).to_have_text(f"{records[-1]['var']['0.05']:.2%}")
    drawn, met = traces(page, "Outcomes against the forecast"), [r["last"] for r in records[1:]]
    assert drawn["outcome"][1:] == pytest.approx([100 * last["actual"] for last in met], rel=1e-5)
    assert drawn["5&#37; quantile"][1:] == pytest.approx([100 * r["quantiles"]["0.05"] for r in records[:-1]], rel=1e-5)
    breaches = [100 * last["actual"] for last in met if last["breached"]["0.05"]]
    assert drawn["breach"] == pytest.approx(breaches, rel=1e-5)
    assert list(traces(page, "5% VaR by model")) == ["garch", "ewma"]

    api.post({"date": (day := days(STEPS + 1)[-1]), "symbol": "SPY", "close": 0.9 * prices(STEPS)[-1]})
    expect(page.locator(".as-of")).to_have_text(day)
    expect(tile(page, "Latest outcome")).to_have_text("\N{MINUS SIGN}10.54%")
    expect(page.locator(".chart.tall .trace").last.locator(".point")).to_have_count(len(breaches) + 1)
    page.get_by_role("button", name="ewma").click()
    expect(tile(page, "5% VaR")).to_have_text(f"{api.published('SPY', 'ewma')[-1]['var']['0.05']:.2%}")

    page.go_back()
    expect(page.get_by_label("Search series")).to_have_value("sp")
    expect(row.locator(".pill.red", has_text=day)).to_be_visible()


def test_the_overview_sorts_all_series_and_pages_through_them(api, visit):
    page = visit(api.url)
    page.get_by_label("model").select_option("ewma")
    page.get_by_label("level").select_option("0.1")
    page.get_by_role("button", name="10% VaR").click()
    latest = {record["series"]: record["var"]["0.1"] for record in api.published(model="ewma")}
    riskiest = sorted(latest, key=latest.get, reverse=True)
    expect(page.locator("td.name a")).to_have_text(riskiest[:25])
    page.get_by_role("button", name="Next").click()
    expect(page.locator("td.name a")).to_have_text(riskiest[25:])


def test_odd_names_are_text_and_every_page_fits_a_phone(api, visit):
    page = visit(api.url, width=360)

    def check():
        assert page.locator("main img").count() == 0
        assert page.evaluate("[document.documentElement, ...document.querySelectorAll('.scroll')]"
                             ".every(node => node.scrollWidth <= node.clientWidth)")  # fmt: skip

    for name in ODD_NAMES:
        expect(link := page.get_by_role("link", name=name, exact=True)).to_be_visible()
        check()
        link.click()
        expect(page.locator("h1")).to_have_text(name)
        expect(tile(page, "5% VaR")).to_have_text(f"{api.published(name, 'garch')[-1]['var']['0.05']:.2%}")
        check()
        page.get_by_role("link", name="Overview").click()
    page.get_by_role("link", name="Operations").click()
    (letter,) = api.get("/api/dead-letters")["dead_letters"]
    expect(page.locator(".letters li")).to_contain_text(
        f"{ODD_NAMES[0]}: {letter['letter']['reason'].replace('`', '')}"
    )
    check()
    page.get_by_role("link", name="API").click()
    expect(page.get_by_role("heading", name="POST /api/observations")).to_be_visible()
    page.goto(f"{api.url}/series?series=absent")
    expect(page.locator("main")).to_contain_text("no such series")


@pytest.mark.parametrize(
    ("kind", "title"), [("ssp-kf", "Inclusion probabilities"), ("ensemble", "Weights at the 1% level")]
)
def test_a_kind_shows_what_goes_on_inside_it(tmp_path, visit, kind, title):
    (tmp_path / "prices.csv").write_text(kind_input(280))
    with served(write_config(tmp_path, kind_config(kind), top=HTTP), 280) as api:
        drawn = traces(page := visit(api.url, "/series?series=A"), title)
        page.close()
    details = [record for record in api.published("A") if record["horizon"] == 1][-1]["details"]
    published = details["inclusion"] if kind == "ssp-kf" else details["weights"]["0.01"]
    assert {name: path[-1] for name, path in drawn.items()} == pytest.approx(published, rel=1e-5)


def test_an_open_page_with_a_token_says_when_the_daemon_is_away_and_carries_on(tmp_path, visit, problems, monkeypatch):
    monkeypatch.setenv("TAILCAST_TOKEN", TOKEN)
    with served(config := prepare(tmp_path, price_lines(30)), 60) as api:
        page = visit(api.url, http_credentials={"username": "anyone", "password": TOKEN})
        expect(rows := page.locator("tbody tr")).to_have_count(2)
        before = rows.all_inner_texts()
    expect(connection := page.locator("#connection")).to_have_text("Offline")
    config.write_text(config.read_text().replace("127.0.0.1:0", api.url.removeprefix("http://")))
    with served(config, 0):
        expect(connection).to_have_text("Live")
        connection.click()
        expect(connection).to_have_text("Paused")
        assert rows.all_inner_texts() == before
        page.close()
    problems[:] = [problem for problem in problems if not re.search("net::ERR_(CONNECTION|EMPTY)", problem)]


def test_a_page_of_another_site_can_neither_read_nor_post(tmp_path, api, chromium):
    before, page = (api.folder / "prices.csv").read_bytes(), chromium.new_page()
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, args=(0.01,), daemon=True).start()
        page.goto(f"http://localhost:{other.server_port}/")
        other.shutdown()
    outcomes = page.evaluate(
        """async url => {
          const body = JSON.stringify({date: "2020-01-01", symbol: "Z", close: 1});
          const post = {method: "POST", body, headers: {"content-type": "application/json"}};
          const tries = [
            fetch(`${url}/api/forecasts`),
            fetch(`${url}/api/observations`, post),
            fetch(`${url}/api/observations`, {...post, mode: "no-cors"}),
          ];
          return (await Promise.allSettled(tries)).map(outcome => outcome.status);
        }""",
        api.url,
    )
    page.close()
    assert outcomes == ["rejected"] * 3
    assert (api.folder / "prices.csv").read_bytes() == before
