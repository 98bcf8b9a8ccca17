"""What the dashboard has after restarts, restatements and growth."""

import re
import shutil
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from tailcast.models.numerics.quantile_function import WIDE_GRID
from tailcast.state_store.folder import load
from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.snapshots import stored_engine
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.monitoring.board.paths import density
from tailcast.streamer.monitoring.board.standing import Standing
from tailcast.streamer.monitoring.metrics import Metrics
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.files.sink import FileSink
from tailcast.streamer.web.app_state import AppState
from tests.harness.command import QUICK_MODELS
from tests.harness.series import HEADER, days, price_lines, prices
from tests.harness.site import EWMA, HTTP, connect, prepare, served


def history(api, series="A", **query):
    return api.get("/api/history", series=series, limit=1000, **query)["forecasts"]


def test_a_kill_before_any_snapshot_loses_nothing(tmp_path, daemon):
    config = prepare(tmp_path, [*price_lines(60), "nonsense\n"], "snapshot_seconds = 3600")
    running = daemon("run", config)
    with connect(running.wait_for_event("serving")["url"]) as client:
        running.wait_until(
            lambda: client.get("/api/status").json()["pipelines"][0]["dead_letters"]["unreadable"], "input"
        )
        before = [client.get(path).json() for path in ("/api/scores", "/api/dead-letters")]
    running.kill()
    with served(config, 0) as api:
        assert history(api) == api.published("A") != []
        assert [api.get(path) for path in ("/api/scores", "/api/dead-letters")] == before


def test_a_replay_brings_what_the_file_lacks(tmp_path):
    with served(config := prepare(tmp_path, price_lines(60)), 120):
        pass
    for path in (tmp_path / "state/risk/recent", *tmp_path.glob("state/risk/*.snapshot")):
        path.unlink()
    with served(config, 0) as api:
        assert history(api) == api.published("A")


@pytest.mark.parametrize("damage", ["none", "removed", "cut", "altered", "a folder"])
def test_the_latest_forecast_outlives_any_damage_to_the_file(tmp_path, damage):
    lines, file = price_lines(62), tmp_path / "state/risk/recent"
    with served(config := prepare(tmp_path, lines[:80]), 80) as api:
        sound = file.stat().st_size
        api.append(lines[80:120])
        api.wait_for_records(120)
    data = file.read_bytes()
    if damage in ("removed", "a folder"):
        file.unlink()
        if damage == "a folder":
            file.mkdir()
    elif damage != "none":
        file.write_bytes(data[: sound + 200] + (b"\xff" + data[sound + 201 :]) * (damage == "altered"))
    with served(config, 0) as api:
        api.append(lines[120:])
        api.wait_for_records(4)
        found, published = history(api), api.published("A")
    # The engine keeps the last forecast itself, without the outcome before it.
    rescued = [published[-3] | {"last": None}, *published[-2:]]
    assert found == {"none": published, "cut": published[:20] + rescued, "altered": published[:20] + rescued}.get(
        damage, rescued
    )
    if damage != "a folder":
        with served(config, 0) as api:
            assert history(api) == found


def test_the_file_stays_bounded_and_whole_as_series_crowd_in(tmp_path, monkeypatch):
    monkeypatch.setattr("tailcast.streamer.monitoring.board.log_file._LEAST_REWRITTEN", 0)
    names = [f"S{i}" for i in range(40)]
    config = prepare(tmp_path, price_lines(100, ["A"]), "recent_megabytes = 0.125")
    with served(config, 100) as api:
        assert len(history(api)) == 80
        api.append(price_lines(300, names))
        api.wait_for_records(12_100)
        depth = api.get("/api/history", series="A")["depth"]
        assert 10 < depth < 30
    assert (tmp_path / "state/risk/recent").stat().st_size < 3 * 2**17 + 2000 * 200
    with served(config, 0) as api:
        for name in ("A", "S0", "S39"):
            assert history(api, name) == api.published(name)[-depth:]


def test_a_restatement_replaces_the_past(tmp_path, tailcast):
    with served(config := prepare(tmp_path, price_lines(60)), 120) as api:
        Path("fixed.csv").write_text(HEADER + "".join(price_lines(40, ["A"])))
        tailcast("send", "fixed.csv", "--restate", "--to", "prices.csv")
        api.append([f"{days(41)[-1]},A,{prices(41)[-1]}\n"])
        api.wait_for(lambda: [r["step"] for r in history(api)] == [39, 40], "the restatement")
    with served(config, 0) as api:
        assert history(api) == api.published("A")[-2:]
        assert history(api)[0]["restated"]
        assert history(api, "B") == api.published("B")


def test_a_fresh_start_shows_nothing_of_the_run_before(tmp_path):
    with served(prepare(tmp_path, price_lines(60)), 120):
        pass
    kept = (tmp_path / "state/risk/recent").read_bytes()
    shutil.rmtree(tmp_path / "state")
    (tmp_path / "out.jsonl").unlink()
    (tmp_path / "state/risk").mkdir(parents=True)
    (tmp_path / "state/risk/recent").write_bytes(kept)
    with served(prepare(tmp_path, price_lines(30, "CA")), 60) as api:
        assert [row["series"] for row in api.get("/api/series")["series"]] == ["A", "C"]
        assert history(api) == api.published("A")


def test_nothing_is_shown_of_a_history_or_of_a_batch_that_did_not_commit(tmp_path, monkeypatch):
    lines = price_lines(70)
    (tmp_path / "past.csv").write_text(HEADER + "".join(lines[:130]))
    with served(prepare(tmp_path, [], extra='history = "past.csv"', models=QUICK_MODELS), 0) as api:
        assert (api.get("/api/series")["total"], api.get("/api/forecasts")["forecasts"]) == (2, [])
        seen = []

        def stage(sink, partition, position, forecasts, dead_letters):
            if forecasts:
                seen.append(api.get("/api/forecasts")["forecasts"])
            return real(sink, partition, position, forecasts, dead_letters)

        real = FileSink.stage
        monkeypatch.setattr(FileSink, "stage", stage)
        api.append(lines[130:])
        api.wait_for_records(10)
        assert seen == [[]]
        assert history(api, model="garch") == api.published("A", "garch")


def test_a_partition_that_moves_away_takes_its_series_along(tmp_path, tailcast):
    tailcast("run", config := prepare(tmp_path, price_lines(30)), "--until-idle")
    engine = stored_engine(load(max(tmp_path.glob("state/risk/*.snapshot"))))
    site = AppState(settings := load_config(config), metrics := Metrics())
    monitor = Monitor(metrics, settings.pipeline[0], board := site.boards["risk"])
    monitor.recovered(0, Engine(settings.pipeline[0]), 0)
    monitor.recovered(1, engine, 0)
    assert Standing(board).names() == ["A", "B"]
    monitor.released(1)
    monitor.census([])
    assert Standing(board).names() == []
    assert "tailcast_value_at_risk" not in {sample.name for f in metrics.registry.collect() for sample in f.samples}


def test_two_workers_together_have_the_whole_picture_and_one_takes_over(tmp_path, topics):
    def latest(*workers):
        found = [record for api in workers for record in api.get("/api/forecasts")["forecasts"]]
        return sorted((record["series"], record["step"], record["var"]) for record in found)

    topics.create(topics.input, partitions=2)
    for name in ("one", "two"):
        (tmp_path / name).mkdir()
    rows = [line.strip().split(",") for line in price_lines(25, "ABCDEF")]
    with served(topics.config(tmp_path / "one", HTTP, models=EWMA), 0) as one:
        with served(topics.config(tmp_path / "two", HTTP, models=EWMA)) as two:
            two.wait_for(lambda: two.site.boards["risk"].partitions, "a partition")
            two.post([dict(zip(("date", "symbol", "close"), row, strict=True)) for row in rows]).raise_for_status()
            two.wait_for(lambda: [step for _, step, _ in latest(one, two)] == [24] * 6, "the forecasts")
            published = sorted((r["series"], 24, r["var"]) for r in topics.records(topics.output) if r["step"] == 24)
            assert latest(one, two) == published
            assert 0 < len(latest(one)) < 6
        one.wait_for(lambda: latest(one) == published, "the takeover")


def test_a_named_watchlist_has_only_those_series_and_cannot_pass_its_size(tmp_path, tailcast):
    with served(prepare(tmp_path, price_lines(25, "ABC"), 'watchlist = ["C", "absent"]'), 75) as api:
        assert set(re.findall(r'series="(\w+)"', api.client.get("/metrics").text)) == {"C"}
    config = prepare(tmp_path, [], 'watchlist = ["A", "B"]\nwatchlist_size = 1')
    assert "name fewer, or raise it" in tailcast("run", config, expect=2).err


def test_a_model_that_is_added_leaves_the_others_history(tmp_path):
    with served(prepare(tmp_path, lines := price_lines(70)), 140):
        pass
    with served(prepare(tmp_path, lines, models=QUICK_MODELS), 0) as api:
        api.append(price_lines(72)[140:])
        api.wait_for_records(4)
        assert history(api, model="ewma") == api.published("A", "ewma")
        trained, *later = history(api, model="garch")
        assert (trained["step"], later) == (69, api.published("A", "garch"))


def test_a_feed_that_falls_silent_goes_stale_and_a_restart_does_not_hide_it(tmp_path, monkeypatch):
    with served(config := prepare(tmp_path, price_lines(30)), 60) as api:
        assert api.get("/api/series")["counts"]["stale"] == 0
    now = time.time
    for days_later, top, stale in ((4.9, "", 0), (5.1, "", 2), (5.1, 'stale_after = "1w"', 0)):
        monkeypatch.setattr(time, "time", lambda later=days_later: now() + later * 86400)
        config.write_text(f"{top}\n{config.read_text()}")
        with served(config, 0) as api:
            assert api.get("/api/series")["counts"]["stale"] == stale


@pytest.mark.parametrize("law", [stats.norm(1, 2), stats.t(5), stats.skewnorm(-4)], ids=["normal", "t", "skewed"])
def test_the_density_is_that_of_the_law_whose_quantiles_it_is_given(law):
    found = density(stats.norm.ppf(WIDE_GRID), law.ppf(WIDE_GRID))
    true = law.pdf(found["value"])
    assert np.abs(found["density"] - true).max() < 0.02 * true.max()
    assert density(stats.norm.ppf(WIDE_GRID), np.zeros(len(WIDE_GRID))) is None
