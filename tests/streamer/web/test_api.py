import json
import math
import re
from itertools import pairwise

import jsonschema
import pytest

from tests.harness.command import QUICK_MODELS, pipeline, write_config
from tests.harness.reference import ROOT
from tests.harness.series import HEADER, days, price_lines
from tests.harness.site import EWMA, HTTP, prepare, served

SYMBOLS = ("B", "a", "C/../d")
STEPS = 330


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    """Three series with two models and two horizons; one that stopped early; and two dead letters."""
    folder = tmp_path_factory.mktemp("api")
    lines = [*price_lines(10, ["young"]), *price_lines(STEPS, SYMBOLS), "1990-01-05,B,1\n", "nonsense\n"]
    config = prepare(folder, lines, models=QUICK_MODELS, extra="horizons = [1, 5]\nlevels = [0.01, 0.05, 0.95]")
    config.write_text(config.read_text().replace('field = "close"', 'field = "close", value = 1e6'))
    with served(config, len(lines)) as running:
        yield running


def latest(records):
    return {(r["series"], r["model"], r["horizon"]): r for r in records}


def test_the_latest_forecasts_are_the_published_ones(api):
    found = api.get("/api/forecasts")
    assert (found["total"], len(found["forecasts"])) == (4, 12)
    assert latest(found["forecasts"]) == latest(api.published())
    assert latest(api.get("/api/forecasts", series="C/../d", model="ewma")["forecasts"]) == latest(
        api.published("C/../d", "ewma")
    )


def test_pages_of_forecasts_join_up(api):
    pages = [api.get("/api/forecasts", offset=offset, limit=3)["forecasts"] for offset in (0, 3, 6)]
    assert [len(page) for page in pages] == [8, 4, 0]
    assert latest(pages[0] + pages[1]) == latest(api.published())


def test_the_history_is_the_output_byte_for_byte(api):
    lines = [line for line in (api.folder / "out.jsonl").read_bytes().splitlines() if b'"a","model":"garch"' in line]
    body = api.client.get("/api/history", params={"series": "a", "model": "garch", "limit": 1000}).content
    assert len(lines) > 500
    assert body == b'{"depth":1000,"forecasts":[' + b",".join(lines) + b"]}"
    records = api.published("a", "ewma")
    assert api.get("/api/history", series="a", model="ewma", limit=3)["forecasts"] == records[-6:]
    assert api.get("/api/history", series="a", model="ewma", after=STEPS - 2)["forecasts"] == records[-2:]


def test_scores_and_the_table_agree_with_a_count_of_the_output(api):
    records = [r for r in api.published("B", "ewma") if r["horizon"] == 1]
    hits = [r["last"]["breached"]["0.05"] for r in records[1:]]
    losses = [
        (error := r["last"]["actual"] - before["quantiles"]["0.05"]) * (0.05 - (error < 0))
        for before, r in pairwise(records)
    ]
    score, _ = api.get("/api/scores", series="B", model="ewma")["scores"]
    assert (score["outcomes"], score["levels"]["0.05"]["breaches"]) == (len(hits), sum(hits))
    assert score["levels"]["0.05"]["pinball_loss"] == pytest.approx(math.fsum(losses) / len(losses), rel=1e-12)

    (row,) = api.get("/api/series", model="ewma", level=0.05, search="b")["series"]
    now, before = records[-1], records[-2]
    assert (row["var"], row["es"], row["as_of"]) == (now["var"]["0.05"], now["es"]["0.05"], now["as_of"])
    assert row["change"] == now["var"]["0.05"] - before["var"]["0.05"]
    assert row["last_breach"] == [r["as_of"] for r, hit in zip(records[1:], hits, strict=True) if hit][-1]
    assert row["traffic_light"] == score["levels"]["0.05"]["traffic_light"]
    assert (row["traffic_light"]["breaches"], row["traffic_light"]["outcomes"]) == (sum(hits[-250:]), 250)


@pytest.mark.parametrize("key", ["var", "es", "change", "last_breach"])
def test_the_table_sorts_both_ways_with_blanks_last(api, key):
    for descending in (False, True):
        *values, blank = (row[key] for row in api.get("/api/series", sort=key, descending=descending)["series"])
        assert (values, blank) == (sorted(values, reverse=descending), None)


def test_the_table_shows_a_series_that_stopped_as_stale_and_warming_up(api):
    table = api.get("/api/series")
    assert [row["series"] for row in table["series"]] == ["a", "B", "C/../d", "young"]
    assert [row["stale"] for row in table["series"]] == [False, False, False, True]
    young = table["series"][-1]
    assert (young["warmup"], young["age_seconds"] // 86400) == (9 / 60, STEPS - 10)
    assert (table["counts"]["stale"], table["counts"]["warming_up"]) == (1, 1)


def test_status_and_dead_letters(api):
    (status,) = api.get("/api/status")["pipelines"]
    assert (status["status"], status["series"], status["newest"][:10]) == ("running", 4, days(STEPS)[-1])
    assert {cause for cause, count in status["dead_letters"].items() if count} == {"late", "unreadable"}
    assert [model["forecasts"] for model in status["models"]] == [
        len(api.published(model=name)) for name in ("garch", "ewma")
    ]
    written = [json.loads(line) for line in (api.folder / "out.rejected.jsonl").read_text().splitlines()]
    assert [seen["letter"] for seen in api.get("/api/dead-letters")["dead_letters"]] == written[::-1]


def closed(schema):
    """Published schemas allow new fields. A test must notice one that they do not describe."""
    if isinstance(schema, list):
        return list(map(closed, schema))
    if not isinstance(schema, dict):
        return schema
    return {key: closed(value) for key, value in schema.items()} | (
        {"additionalProperties": False} if "properties" in schema else {}
    )


def test_records_fit_their_schemas(api):
    for name, file in (("forecast", "out.jsonl"), ("dead-letter", "out.rejected.jsonl")):
        jsonschema.Draft202012Validator.check_schema(schema := api.get(f"/api/schemas/{name}.json"))
        validator, lines = jsonschema.Draft202012Validator(closed(schema)), (api.folder / file).read_text().splitlines()
        for line in lines[:20] + lines[-20:]:
            validator.validate(json.loads(line))
        assert not validator.is_valid(json.loads(lines[0]) | {"series": 1})


def test_answers_fit_the_openapi_document(api):
    document, checked = api.get("/openapi.json"), 0
    for path, methods in document["paths"].items():
        shape = methods.get("get", {}).get("responses", {}).get("200", {}).get("content", {}).get("application/json")
        if shape and shape["schema"] and not path.startswith("/api/book"):  # Those are checked with the books.
            answer = api.get(path, **{"series": "a", "limit": 5} if path == "/api/history" else {})
            jsonschema.validate(answer, shape["schema"] | {"components": closed(document["components"])})
            checked += 1
    assert checked == 6
    routes = {f"{method.upper()} {path}" for path, methods in document["paths"].items() for method in methods}
    assert set(re.findall(r"`((?:GET|POST) [^`?]+)", (ROOT / "docs" / "api.md").read_text())) == routes


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/api/history", 422, "`series` is required"),
        ("/api/history?series=b", 404, "no series 'b'"),
        ("/api/forecasts?series=", 404, "no series ''"),
        ("/api/history?series=a&limit=1001", 422, "`limit` should be less than or equal to 1000"),
        ("/api/forecasts?pipeline=rsk", 404, "did you mean 'risk'?"),
        ("/api/scores?model=garhc", 404, "did you mean 'garch'?"),
        ("/api/stream?model=none", 404, "no model 'none'"),
        ("/api/series?level=nan", 404, "no level 'nan'"),
        ("/api/series?horizon=2", 404, "choose from '1', '5'"),
        ("/api/series?sort=size", 422, "`sort` should be 'series'"),
        ("/api/schemas/other.json", 404, "no record 'other'"),
        ("/static/..%2Fapp.py", 404, "Not Found"),
    ],
)
def test_a_wrong_request_is_told_why(api, address, status, words):
    response = api.client.get(address)
    assert (response.status_code, words in response.json()["detail"]) == (status, True), response.text


def test_the_pipeline_is_needed_only_where_several_could_be_meant(tmp_path):
    for name, symbols in (("one", "AB"), ("two", "BC")):
        (tmp_path / f"{name}.csv").write_text(HEADER + "".join(price_lines(25, symbols)))
    pipelines = [pipeline(n, f'file = "{n}.csv"', f'file = "{n}.jsonl"', models=EWMA) for n in ("one", "two")]
    with served(write_config(tmp_path, *pipelines, top=HTTP), 100) as api:
        assert {r["pipeline"] for r in api.get("/api/history", series="C")["forecasts"]} == {"two"}
        assert "give `pipeline`" in api.client.get("/api/history?series=B").json()["detail"]
        across = api.get("/api/forecasts", offset=1, limit=2)["forecasts"]
        assert [(r["pipeline"], r["series"]) for r in across] == [("one", "B"), ("two", "B")]
