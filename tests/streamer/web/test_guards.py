import socket
import time
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlsplit

import httpx
import pytest

from tailcast.streamer.web.app_state import STUCK_SECONDS
from tests.harness.series import price_lines
from tests.harness.site import TOKEN, prepare, served

PATHS = ("/", "/static/main.js", "/openapi.json", "/metrics", "/api/forecasts", "/view/series?series=A")
ROW = {"date": "2020-01-01", "symbol": "Z", "close": 1}


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    with served(prepare(tmp_path_factory.mktemp("local"), price_lines(25)), 50) as running:
        yield running


def test_an_address_beyond_loopback_is_refused_without_a_token(tmp_path, tailcast, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would have listened"))
    config = prepare(tmp_path, [])
    text = config.read_text()
    for address in ("0.0.0.0:0", "[::]:0"):
        config.write_text(text.replace("127.0.0.1:0", address))
        assert "needs a token: set TAILCAST_TOKEN" in tailcast("run", config, expect=2).err


def test_a_weak_or_missing_token_is_refused_and_never_shown(tmp_path, tailcast, monkeypatch):
    monkeypatch.setenv("TAILCAST_TOKEN", "hunter2")
    error = tailcast("run", config := prepare(tmp_path, []), expect=2).err
    assert ("16 or more" in error, "hunter2" in error) == (True, False)
    monkeypatch.setenv("TAILCAST_TOKEN_FILE", "absent")
    assert "keep one" in tailcast("run", config, expect=2).err
    monkeypatch.delenv("TAILCAST_TOKEN")
    assert "cannot read TAILCAST_TOKEN_FILE" in tailcast("run", config, expect=2).err


def test_a_token_guards_all_but_the_health_checks(tmp_path, monkeypatch):
    (tmp_path / "token").write_text(f"\ufeff{TOKEN}\r\n", encoding="utf-8")
    monkeypatch.setenv("TAILCAST_TOKEN_FILE", str(tmp_path / "token"))
    with served(prepare(tmp_path, price_lines(25)), 50) as api:
        get, bearer = api.client.get, {"authorization": f"Bearer {TOKEN}", "host": "risk.example"}
        for path in PATHS:
            answers = get(path), get(path, headers=bearer), get(path, auth=("anyone", TOKEN))
            assert [answer.status_code for answer in answers] == [401, 200, 200], path
        for wrong in (f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}x", TOKEN, "Basic !", "Basic \xe9", "Bearer \xe9"):
            assert get("/metrics", headers={"authorization": wrong.encode("latin-1")}).status_code == 401
        assert (api.post(ROW).status_code, get("/api/stream").status_code) == (401, 401)
        assert (get("/healthz").status_code, get("/readyz").status_code) == (200, 200)


@pytest.mark.parametrize("has_full_token", [True, False])
def test_the_read_only_token_cannot_post(tmp_path, monkeypatch, has_full_token):
    viewer = {"authorization": "Bearer a-token-for-viewers"}
    monkeypatch.setenv("TAILCAST_READ_TOKEN", "a-token-for-viewers")
    if has_full_token:
        monkeypatch.setenv("TAILCAST_TOKEN", TOKEN)
    with served(prepare(tmp_path, price_lines(25)), 50) as api:
        before = (tmp_path / "prices.csv").read_bytes()
        for path in PATHS:
            assert [api.client.get(path, headers=sent).status_code for sent in ({}, viewer)] == [401, 200], path
        refused = api.client.post("/api/observations", json=ROW, headers=viewer)
        assert (refused.status_code, api.post(ROW).status_code) == (403, 401)
        assert "can only read" in refused.text
        assert (tmp_path / "prices.csv").read_bytes() == before
        posted = api.client.post("/api/observations", json=ROW, auth=("", TOKEN))
        assert posted.status_code == (200 if has_full_token else 401)


def test_the_two_tokens_must_differ(tmp_path, tailcast, monkeypatch):
    monkeypatch.setenv("TAILCAST_TOKEN", TOKEN)
    monkeypatch.setenv("TAILCAST_READ_TOKEN", TOKEN)
    assert "so it could post" in tailcast("run", prepare(tmp_path, []), expect=2).err


@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({"host": "localhost:8080"}, True),
        ({"host": "[::1]:8080"}, True),
        ({"host": "localhost:9", "origin": "http://localhost:9"}, True),
        ({"sec-fetch-site": "same-origin"}, True),
        ({"host": "other.example"}, False),
        ({"host": "localhost.other.example", "sec-fetch-site": "same-origin"}, False),
        ({"host": "["}, False),
        ({"origin": "http://other.example"}, False),
        ({"origin": "null"}, False),
        ({"host": "localhost:9", "origin": "http://localhost:10"}, False),
        ({"sec-fetch-site": "same-site"}, False),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"}, False),
    ],
)
def test_only_the_dashboards_own_pages_and_programs_are_served(local, headers, allowed):
    read = local.client.get("/api/forecasts", headers=headers)
    written = local.client.post("/api/observations", json=ROW, headers=headers)
    assert (read.status_code, written.status_code) == ((200, 200) if allowed else (403, 403))
    assert "access-control-allow-origin" not in read.headers


def test_a_link_from_elsewhere_opens_the_dashboard_and_cannot_post(local):
    headers = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert (
        "frame-ancestors 'none'"
        in local.client.get("/", headers=headers).raise_for_status().headers["content-security-policy"]
    )
    assert local.client.post("/api/observations", json=ROW, headers=headers).status_code == 403


def stalled(url, start):
    connection = socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60)
    connection.sendall(start)
    return connection


def test_clients_that_stall_make_way_for_others(local, monkeypatch):
    monkeypatch.setattr("tailcast.streamer.web.server.MOST_CONNECTIONS", 5)
    with ExitStack() as stack:
        first, *_ = [stack.enter_context(stalled(local.url, b"GET / HT")) for _ in range(8)]
        # On a new connection: one that the client has kept open is the idlest, and makes way first.
        assert httpx.get(f"{local.url}/healthz", trust_env=False).status_code == 200
        with pytest.raises(ConnectionError):
            if not first.recv(1):
                raise ConnectionError


def test_a_body_that_never_ends_is_given_up(local, monkeypatch):
    monkeypatch.setattr("tailcast.streamer.web.routes.observations.BODY_SECONDS", 0.05)
    head = b"POST /api/observations HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    with stalled(local.url, head + b"Content-Length: 9\r\n\r\n{") as connection:
        assert connection.recv(100).startswith(b"HTTP/1.1 408")


def test_liveness_fails_when_a_loop_is_stuck_and_readiness_while_it_recovers(local, monkeypatch):
    loop = SimpleNamespace(name="risk", status="recovering", heartbeat=time.monotonic())
    monkeypatch.setitem(local.site.loops, "risk", loop)
    monkeypatch.setattr(local.site.compiling, "active_at", loop.heartbeat - STUCK_SECONDS - 1)
    assert (local.client.get("/healthz").status_code, local.client.get("/readyz").status_code) == (200, 503)
    loop.heartbeat -= STUCK_SECONDS + 1
    stuck = local.client.get("/healthz")
    assert (stuck.status_code, stuck.json()["stuck"]) == (503, ["risk"])
    loop.status = "running"
    local.site.watch([loop])
    assert 'tailcast_ready{pipeline="risk"} 0.0' in local.client.get("/metrics").text
    local.site.compiling.active_at = time.monotonic()
    assert local.client.get("/healthz").status_code == 200
    assert 'tailcast_ready{pipeline="risk"} 1.0' in local.client.get("/metrics").text
