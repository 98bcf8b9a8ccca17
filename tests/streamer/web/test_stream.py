import json
from itertools import islice

from tailcast.streamer.monitoring import broadcaster
from tests.harness.command import QUICK_MODELS
from tests.harness.series import price_lines
from tests.harness.site import prepare, served


def events(lines):
    return (json.loads(line[5:]) for line in lines if line.startswith("data:"))


def test_the_stream_gives_new_records_of_what_was_asked_for_and_ends_with_the_daemon(tmp_path):
    lines = price_lines(70)
    with (
        served(prepare(tmp_path, lines[:130], models=QUICK_MODELS), 130) as api,
        api.client.stream("GET", "/api/stream", params={"series": "B", "model": "garch"}) as response,
    ):
        assert response.headers["content-type"].startswith("text/event-stream")
        assert next(text := response.iter_lines()) == ": listening"
        api.append(lines[130:])
        assert list(islice(events(text), 5)) == api.published("B", "garch")[-5:]
        api.site.feed.close()
        assert list(events(text)) == []


def test_a_listener_that_does_not_read_holds_nothing_up_and_is_told_what_it_missed(tmp_path, monkeypatch):
    monkeypatch.setattr(broadcaster, "MOST_BEHIND", 1)
    monkeypatch.setattr(broadcaster, "MOST_LISTENERS", 1)
    # More than the sockets' buffers hold.
    names = [f"{i:0100}" for i in range(40)]
    with served(prepare(tmp_path, []), 0) as api, api.client.stream("GET", "/api/stream") as response:
        next(text := response.iter_lines())
        assert api.client.get("/api/stream").status_code == 503
        api.append(price_lines(770, names))
        api.wait_for_records(30_800)
        api.site.feed.close()
        found = list(events(text))
    missed = [event["missed"] for event in found if "missed" in event]
    assert missed
    assert len(found) - len(missed) + sum(missed) == 30_000
    assert (found[-1]["series"], found[-1]["step"]) == (names[-1], 769)
