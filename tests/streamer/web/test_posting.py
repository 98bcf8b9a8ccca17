import json
import os

from deploy.broker.local_broker import free_port
from tests.harness.command import backtest_numbers, record_numbers
from tests.harness.series import HEADER, price_lines
from tests.harness.site import EWMA, HTTP, prepare, served

JSON = {"content-type": "application/json"}


def objects(lines):
    rows = (line.strip().split(",") for line in lines)
    return [{"date": date, "symbol": symbol, "close": float(close)} for date, symbol, close in rows]


def test_posted_observations_give_the_forecasts_of_a_file_that_holds_them(tmp_path, tailcast, monkeypatch):
    lines, synced, fsync = price_lines(30), [], os.fsync
    posted = objects(lines[40:])
    monkeypatch.setattr(os, "fsync", lambda number: (fsync(number), synced.append(os.fstat(number))))
    with served(prepare(tmp_path, lines[:40]), 40) as api:
        assert api.post(posted[0]).json() == {"stored": 1}
        now = (tmp_path / "prices.csv").stat()
        assert (now.st_ino, now.st_size) in [(status.st_ino, status.st_size) for status in synced]
        spread_out = b"\xef\xbb\xbf" + json.dumps(posted[1:9], indent=2).replace("\n", "\r\n").encode()
        assert api.client.post("/api/observations", content=spread_out, headers=JSON).json() == {"stored": 8}
        by_line, kind = "\r\n\r\n".join(map(json.dumps, posted[9:])), "application/x-ndjson; charset=utf-8"
        assert api.client.post("/api/observations", content=by_line, headers={"content-type": kind}).is_success
        api.wait_for_records(60)
    (tmp_path / "whole.csv").write_text(HEADER + "".join(lines))
    tailcast("backtest", "whole.csv", "--model", "ewma", "--set", "warmup=20", "--out", "results", "--no-report")
    assert record_numbers(api.published()) == backtest_numbers("results")


GOOD = '{"date": "2020-01-01", "symbol": "A", "close": 1}'
BAD = [
    (f'[{GOOD}, {{"date": "soon", "symbol": "A", "close": 1}}]', JSON, 422, "1 of 2 cannot be read"),
    ('{"date": "2020-01-01", "symbol": "A", "close": true}', JSON, 422, "close"),
    ('{"date": "2020-01-01", "symbol": "A"}', JSON, 422, "close"),
    ("[1]", JSON, 422, "not an object"),
    ("[]", JSON, 422, "no observation"),
    ("", JSON, 400, "not valid JSON"),
    (f"{GOOD}\n{GOOD}", JSON, 400, "application/x-ndjson"),
    ("[" * 100_000, JSON, 400, "not valid JSON"),
    (GOOD.encode("utf-16"), JSON, 400, "UTF-8"),
    (GOOD, {"content-type": "text/plain"}, 415, "Content-Type"),
    (GOOD, {}, 415, "Content-Type"),
    (GOOD + " " * 1_000_000, JSON, 413, "in parts"),
    (iter([GOOD.encode(), *[b" " * 100_000] * 10]), JSON, 413, "in parts"),
]


def test_a_bad_request_is_told_why_and_stores_nothing(tmp_path):
    with served(prepare(tmp_path, []), 0) as api:
        for content, headers, status, words in BAD:
            response = api.client.post("/api/observations", content=content, headers=headers)
            assert (response.status_code, words in response.json()["detail"]) == (status, True), response.text
        assert api.post([json.loads(GOOD), {}]).json()["faults"][0]["index"] == 1
    assert (tmp_path / "prices.csv").read_text() == HEADER


def test_pythons_nan_is_a_missing_value_in_either_form(tmp_path):
    with served(prepare(tmp_path, price_lines(1)), 2) as api:
        for symbol, kind in (("A", "json"), ("B", "x-ndjson")):
            body = json.dumps({"date": "2020-01-01", "symbol": symbol, "close": float("nan")})
            api.client.post("/api/observations", content=body, headers={"content-type": f"application/{kind}"})
    assert (tmp_path / "prices.csv").read_text().splitlines()[3:] == ["2020-01-01,A,", "2020-01-01,B,"]


def test_a_line_that_another_writer_has_not_finished_is_left_alone(tmp_path):
    with served(prepare(tmp_path, ["1990-01-01,A,1"]), 0) as api:
        response = api.post(json.loads(GOOD))
    assert (response.status_code, "unfinished" in response.text) == (409, True)
    assert (tmp_path / "prices.csv").read_text() == HEADER + "1990-01-01,A,1"


def test_a_read_only_daemon_takes_none(tmp_path):
    with served(prepare(tmp_path, [], "read_only = true")) as api:
        assert api.post(json.loads(GOOD)).status_code == 403


def test_a_post_to_a_topic_is_there_when_it_is_answered(tmp_path, topics):
    topics.create(topics.input, partitions=3)
    posted = objects(price_lines(25, "ABCDE"))
    with served(topics.config(tmp_path, HTTP, models=EWMA), 0) as api:
        assert api.post(posted).json() == {"stored": 125}
        stored = [(message.key.decode(), json.loads(message.value)) for message in topics.messages(topics.input)]
        assert sorted(stored, key=lambda pair: (pair[1]["date"], pair[0])) == [(row["symbol"], row) for row in posted]
        api.wait_for_records(125)
        assert len(api.get("/api/status")["pipelines"][0]["partitions"]) == 3
        published = sorted(topics.records(topics.output), key=lambda record: record["series"])
        assert [r for name in "ABCDE" for r in api.get("/api/history", series=name)["forecasts"]] == published


def test_a_post_fails_while_the_broker_is_away(tmp_path):
    top = f'[kafka]\nbrokers = "127.0.0.1:{free_port()}"\n'
    with served(prepare(tmp_path, [], top, source='topic = "prices"')) as api:
        response = api.post(json.loads(GOOD))
        assert (response.status_code, response.headers["retry-after"]) == (503, "5")
        assert api.client.get("/readyz").status_code == 503
