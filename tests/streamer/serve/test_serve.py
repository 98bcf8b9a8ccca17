"""`tailcast serve` shows what the workers would together, from their output alone."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.harness.books import append, books_config, legs, long_form, market
from tests.harness.command import QUICK_MODELS, read_jsonl, write_config
from tests.harness.series import price_lines
from tests.harness.site import EWMA, HTTP, Served, connect, prepare, served


@pytest.fixture
def serve(daemon, tmp_path):
    def start(config):
        running = daemon("serve", config, "--http", "127.0.0.1:0")
        running.wait_for_event("serving")
        running.url = running.events("serving")[0]["url"]
        api = Served(tmp_path, running, connect(running.url), lambda: running.process.poll() is None)
        api.wait_for(lambda: api.client.get("/readyz").is_success, "all the output")
        return api

    return start


def without_ages(table):
    return [row | {"age_seconds": None} for row in table["series"]]


def test_its_answers_are_those_of_the_worker_and_it_writes_nothing(tmp_path, serve, visit):
    lines = price_lines(100, ["A", "<b>B"])
    keys = {"extra": "horizons = [1, 3]\nlevels = [0.05, 0.9]\nthresholds = [0]", "models": QUICK_MODELS}
    config = prepare(tmp_path, [*lines[:180], "not a row\n"], **keys)
    with served(config, 181) as worker:
        elsewhere = write_config(tmp_path, 'state = "absent"\n' + config.read_text(), name="serve.toml")
        with (tmp_path / "out.jsonl").open("a") as output:
            api = serve(elsewhere)
            worker.append(lines[180:])
            worker.wait_for_records(201)
            output.write("a stray line\n")
        api.wait_for(lambda: api.get("/api/forecasts") == worker.get("/api/forecasts"), "the latest forecasts")
        assert api.get("/api/history", series="A") == worker.get("/api/history", series="A")
        assert api.get("/api/scores") == worker.get("/api/scores")
        assert without_ages(api.get("/api/series")) == without_ages(worker.get("/api/series"))
        (letter,) = api.wait_for(lambda: api.get("/api/dead-letters")["dead_letters"], "the dead letter")
        assert letter["letter"]["original"] == "not a row"
    assert api.post({"date": "2030-01-01", "symbol": "A", "close": 1}).status_code == 403
    assert not (tmp_path / "absent").exists()

    page = visit(api.url)
    page.get_by_role("link", name="<b>B").click()
    expect(page.locator(".chart .main-svg").first).to_be_visible()
    page.get_by_role("link", name="Operations").click()
    expect(page.locator("main")).to_contain_text("Reading the file out.jsonl")
    page.close()


def test_it_has_the_series_of_two_workers(tmp_path, topics, serve):
    topics.create(topics.input, partitions=2)
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
    api = serve(topics.config(tmp_path, models=EWMA))  # Before the output topic exists.
    with (
        served(topics.config(tmp_path / "one", HTTP, models=EWMA), 0),
        served(topics.config(tmp_path / "two", HTTP, models=EWMA)) as two,
    ):
        two.wait_for(lambda: two.site.boards["risk"].partitions, "a partition")
        topics.send_lines(price_lines(25, "ABCDEF"))
        api.wait_for(lambda: [r["step"] for r in api.get("/api/forecasts")["forecasts"]] == [24] * 6, "the forecasts")
        assert two.get("/api/forecasts")["total"] < 6
    published = {record["series"]: record for record in topics.records(topics.output)}
    assert {record["series"]: record for record in api.get("/api/forecasts")["forecasts"]} == published


def test_it_shows_books_and_leaves_a_what_if_to_the_worker(tailcast, serve, visit):
    long_form(market(130, "AB")).to_csv("prices.csv", index=False)
    append("positions.jsonl", [legs("desk/a", A=100, B=-30)])
    config = write_config(".", books_config())
    tailcast("run", config, "--until-idle")
    api, latest = serve(Path(config).resolve()), read_jsonl("out.jsonl")[-2:]
    assert [row["forecast"] for row in api.get("/api/books")["books"]] == latest
    assert api.get("/api/book", book="desk/a")["forecasts"] == latest[1:]
    refusal = api.client.post("/api/what-if", json={"book": "desk/a", "instrument": "A", "change": 1})
    assert (refusal.status_code, "ask the worker" in refusal.text) == (409, True)
    page = visit(api.url, "/books?book=desk/a")
    expect(page.locator("main")).to_contain_text("For a what-if, open this book on the worker")
    expect(page.locator("form.what-if")).to_have_count(0)
    page.close()
