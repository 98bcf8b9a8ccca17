"""A real Prometheus, with the shipped config and rules, scrapes a daemon."""

import json
import math
import re
import shutil
import subprocess
from contextlib import suppress
from types import SimpleNamespace

import httpx
import pytest
import yaml

from deploy.broker.local_broker import free_port
from tests.harness.books import append, books_config, legs
from tests.harness.command import QUICK_MODELS, pipeline, write_config
from tests.harness.daemon import wait_for
from tests.harness.kinds import kind_config, kind_input
from tests.harness.reference import ROOT
from tests.harness.series import HEADER, price_lines
from tests.harness.site import HTTP, TOKEN, connect, served

pytestmark = pytest.mark.xdist_group("prometheus")

FOLDER = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]
ODD_NAME = 'a\\b {c="d"} é'
NAMES = ("SPY", ODD_NAME.replace('"', "'"), *(f"S{i}" for i in range(28)))


def program(name):
    return shutil.which(name) or pytest.skip(f"needs {name} on the PATH")


def promtool(*arguments, **settings):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, **settings)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape_config(folder, target):
    config = yaml.safe_load((FOLDER / "prometheus.yml").read_text())
    config["global"] = {"scrape_interval": "250ms", "evaluation_interval": "250ms"}
    (job,) = config["scrape_configs"]
    job["static_configs"][0]["targets"], job["authorization"]["credentials_file"] = [target], str(folder / "token")
    shutil.copy(FOLDER / "alerts.yml", folder)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return folder / "prometheus.yml"


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    """Value at risk of 30 series, and growth at risk of two. Some input arrives after the first scrape."""
    server, folder, lines = program("prometheus"), tmp_path_factory.mktemp("watched"), price_lines(110, NAMES)
    (folder / "token").write_text(f"{TOKEN}\n")
    (folder / "prices.csv").write_text(HEADER + "".join(lines[:3000]), encoding="utf-8")
    (folder / "macro.csv").write_text(kind_input(280))
    growth = kind_config("skewed-sv").replace('"risk"', json.dumps(ODD_NAME))
    growth = growth.replace("prices.csv", "macro.csv").replace("out.jsonl", "growth.jsonl")
    append(folder / "positions.jsonl", [legs("desk", SPY=10)])
    books = books_config(output='file = "books.jsonl"', keys="warmup = 20\nlimits = { desk = 100 }")
    books = books.replace('"risk"', '"books"')
    config = write_config(folder, pipeline(models=QUICK_MODELS), growth, books, top=f"{HTTP}snapshot_seconds = 0.1")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TAILCAST_READ_TOKEN_FILE", str(folder / "token"))
        with served(config, headers={"authorization": f"Bearer {TOKEN}"}) as api:
            patch.undo()
            address = f"127.0.0.1:{free_port()}"
            flags = {
                "config.file": scrape_config(folder, api.url.removeprefix("http://")),
                "storage.tsdb.path": folder / "tsdb",
                "web.listen-address": address,
            }
            with subprocess.Popen([server, *(f"--{k}={v}" for k, v in flags.items())]) as process:
                try:
                    with connect(f"http://{address}") as client:
                        yield _scraped(api, client, process, lines[3000:])
                finally:
                    process.kill()


def _scraped(api, client, process, later):
    def query(expression):
        assert process.poll() is None, "Prometheus has ended"
        with suppress(httpx.TransportError):
            if (answer := client.get("/api/v1/query", params={"query": expression})).status_code != 503:
                return [(r["metric"], float(r["value"][1])) for r in answer.raise_for_status().json()["data"]["result"]]

    api.wait_for_records(6281)  # The books read the prices too, and one position.
    wait_for(lambda: query("sum(tailcast_observations_total) == 6281"), "the first scrape")
    api.append([*later, "nonsense\n"])
    api.wait_for_records(6883)
    wait_for(lambda: query("sum(tailcast_dead_letters_total) == 2 and sum(tailcast_unsaved_seconds) == 0"), "a scrape")
    wait_for(lambda: query("tailcast_book_limit_use_ratio"), "the books' close")
    return SimpleNamespace(api=api, client=client, query=query)


def test_the_rules_pass_their_unit_tests_and_each_has_one_and_a_runbook_entry():
    promtool("test", "rules", "alerts_test.yml", cwd=FOLDER)
    cases = yaml.safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    fired = {check["alertname"] for case in cases for check in case["alert_rule_test"] if check["exp_alerts"]}
    entries = re.findall(r"^## (\w+)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    assert fired == set(entries) == {rule["alert"] for rule in RULES}
    assert all(rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}" for rule in RULES)


def test_promtool_accepts_the_metrics_and_the_docs_name_them_all(watched):
    promtool("check", "metrics", input=(text := watched.api.client.get("/metrics").text))
    documented = set(re.findall(r"`(tailcast_\w+)`", (ROOT / "docs" / "monitoring.md").read_text()))
    assert documented == set(re.findall(r"# TYPE (tailcast_\w+)", text))
    assert documented >= {name for rule in RULES for name in re.findall(r"tailcast_\w+", rule["expr"])}


def test_every_query_of_the_grafana_dashboard_returns_data(watched):
    dashboard = json.loads((ROOT / "deploy" / "grafana" / "tailcast.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    assert len(queries) > 25
    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f'count by ({label}) ({selector}) and on ({label}) {{{label}=~".+"}}')
    for query in queries:
        found = watched.query(re.sub(r"\$(pipeline|level)", ".*", query).replace("$__rate_interval", "1m"))
        assert any(math.isfinite(value) for _, value in found), query


def test_the_gauges_are_the_published_numbers(watched):
    def value(name, series=""):
        ((_, found),) = watched.query(f'tailcast_{name}{{model="ewma", level="0.05", series={json.dumps(series)}}}')
        return found

    for series in NAMES[:2]:
        record = watched.api.published(series, "ewma")[-1]
        assert value("value_at_risk", series) == record["var"]["0.05"]
        assert value("expected_shortfall", series) == record["es"]["0.05"]
    hits = [r["last"]["breached"]["0.05"] for r in watched.api.published(model="ewma") if r["last"]]
    assert (value("breach_ratio"), value("expected_breach_ratio")) == (sum(hits) / len(hits), 0.05)
    growth = watched.api.get("/api/forecasts", series="B")["forecasts"][0]
    ((labels, found),) = watched.query('tailcast_growth_at_risk{series="B", level="0.05", horizon="1"}')
    assert (labels["pipeline"], found) == (ODD_NAME, growth["quantiles"]["0.05"])


def test_only_a_watchlist_of_twenty_has_a_series_label(watched):
    found = [labels for labels, _ in watched.query('{series=~".+"}')]
    assert {labels["series"] for labels in found} == {"A", "B", "desk", *NAMES[:17]}
    gauges = {"tailcast_value_at_risk", "tailcast_expected_shortfall", "tailcast_growth_at_risk"}
    assert {labels["__name__"] for labels in found} == gauges


def test_a_dead_letter_fires_its_alert_and_no_other(watched):
    firing = wait_for(lambda: watched.query('ALERTS{alertstate="firing"}'), "an alert", 60)
    assert {(labels["alertname"], labels["reason"]) for labels, _ in firing} == {("TailcastDeadLetters", "unreadable")}
    (group,) = watched.client.get("/api/v1/rules").json()["data"]["groups"]
    assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(RULES)
