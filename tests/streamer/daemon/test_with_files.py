import json
import shutil
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tailcast.state_store import codec
from tests.harness.command import backtest_numbers, pipeline, read_jsonl, record_numbers, write_config
from tests.harness.series import HEADER, price_lines, write_sp500

LINES = price_lines(200)
OUT, PRICES = Path("out.jsonl"), Path("prices.csv")


@pytest.fixture
def feed(tailcast):
    """Appends text to the input, and runs the daemon until it is idle."""
    write_config(".")
    PRICES.write_text(HEADER)

    def append_and_run(lines=(), expect=0):
        with PRICES.open("a") as file:
            file.writelines(lines)
        return tailcast("run", "tailcast.toml", "--until-idle", expect=expect)

    return append_and_run


@pytest.fixture
def unbroken(tailcast, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / PRICES).write_text(HEADER + "".join(LINES))
    tailcast("run", write_config(folder), "--until-idle")
    assert len(read_jsonl(folder / OUT)) == 2 * (140 + 180)
    return (folder / OUT).read_bytes()


def snapshots():
    return sorted(Path("state").glob("*/*.snapshot"))


def test_the_sp500_killed_again_and_again_equals_its_backtest(tailcast, daemon):
    rows = write_sp500(Path("all.csv"))
    lines = Path("all.csv").read_text().splitlines(keepends=True)
    write_config(".", pipeline(models=""), top="snapshot_seconds = 0.05")
    for end in (1000, 2500, 4000):
        PRICES.write_text("".join(lines[: end - 300]))
        size = OUT.stat().st_size if OUT.exists() else 0
        running = daemon("run", "tailcast.toml")
        running.wait_until(lambda size=size: OUT.exists() and OUT.stat().st_size > size, "output")
        with PRICES.open("a") as file:
            file.writelines(lines[end - 300 : end])
        running.kill()
        lines_so_far = OUT.read_bytes().rpartition(b"\n")[0]
    shutil.copy("all.csv", PRICES)
    tailcast("run", "tailcast.toml", "--until-idle")
    tailcast("backtest", "all.csv", "--out", "results")
    assert OUT.read_bytes().startswith(lines_so_far)
    assert len(read_jsonl(OUT)) == rows - 20
    assert record_numbers(read_jsonl(OUT)) == backtest_numbers("results")


def test_a_file_that_grows_between_runs_gives_an_unbroken_output(feed, unbroken):
    for start in range(0, len(LINES), 97):
        feed(LINES[start : start + 97])
    feed()
    assert OUT.read_bytes() == unbroken
    assert len(snapshots()) == 2


@pytest.mark.parametrize(
    "loss", ["newest damaged", "all snapshots", "the whole folder", "an older folder", "torn line"]
)
def test_recovers_from_the_loss_of(feed, unbroken, loss):
    feed(LINES[:150])
    shutil.copytree("state", "backup")
    feed(LINES[150:300])
    if loss == "newest damaged":
        snapshots()[-1].write_bytes(snapshots()[-1].read_bytes()[:-9])
    elif loss == "all snapshots":
        for path in snapshots():
            path.unlink()
    elif loss == "torn line":
        OUT.write_bytes(OUT.read_bytes() + b'{"schema": 1, "pipel')
    else:
        shutil.rmtree("state")
        if loss == "an older folder":
            shutil.copytree("backup", "state")
    feed(LINES[300:])
    assert OUT.read_bytes() == unbroken


def test_a_snapshot_ahead_of_the_commit_is_passed_over(feed, unbroken):
    feed(LINES[:150])
    committed = {path: path.read_bytes() for path in (OUT, Path("state/risk/journal"))}
    feed(LINES[150:300])
    for path, content in committed.items():
        path.write_bytes(content)
    assert "ahead of the committed" in feed(LINES[300:]).err
    assert OUT.read_bytes() == unbroken


def test_the_output_may_be_moved_away_while_stopped(feed, unbroken):
    feed(LINES[:300])
    OUT.rename("old.jsonl")
    snapshots()[-1].unlink()
    feed(LINES[300:])
    assert Path("old.jsonl").read_bytes() + OUT.read_bytes() == unbroken


def test_waits_for_short_input_and_for_the_end_of_a_line(feed, unbroken):
    PRICES.write_text("")
    feed()
    feed([HEADER[:7]])
    feed([HEADER[7:]])
    assert "unfinished last line" in feed([*LINES[:-1], LINES[-1][:-3]]).err
    assert len(read_jsonl(OUT)) == unbroken.count(b"\n") - 2
    feed([LINES[-1][-3:]])
    assert OUT.read_bytes() == unbroken


def test_each_bad_line_is_one_dead_letter_and_changes_no_forecast(feed, unbroken):
    bad = [b"1990-03-02,A,abc", b"1990-03-02,A,-1", b"1985-01-01,A,5", b'1990-03-02,"A,5', b"1990-03-02,\xff,5"]
    feed(LINES[:120])
    PRICES.write_bytes(PRICES.read_bytes() + b"\n".join(bad) + b"\n\n")
    feed(LINES[120:])
    snapshots()[-1].unlink()
    feed()
    letters = read_jsonl("out.rejected.jsonl")
    assert [letter["cause"] for letter in letters] == ["bad-value", "not-positive", "late", "unreadable", "bad-series"]
    assert [letter["position"] for letter in letters] == [{"file": "prices.csv", "line": n} for n in range(122, 127)]
    assert [letter["original"] for letter in letters] == [line.decode() for line in bad[:4]] + [None]
    assert letters[-1]["original_base64"] == "MTk5MC0wMy0wMiz/LDU="
    assert OUT.read_bytes() == unbroken


def test_json_lines_and_several_pipelines_give_what_one_csv_does(tailcast, unbroken):
    rows = [dict(zip(("date", "symbol", "close"), line.split(","), strict=True)) for line in LINES]
    Path("p.jsonl").write_text("".join(json.dumps(row | {"close": float(row["close"])}) + "\n" for row in rows))
    PRICES.write_text(HEADER + "".join(LINES))
    write_config(".", pipeline(source='file = "p.jsonl"'), pipeline("../b", sink='file = "new/b.jsonl"'))
    tailcast("run", "tailcast.toml", "--until-idle")
    assert OUT.read_bytes() == unbroken
    assert Path("new/b.jsonl").read_bytes() == unbroken.replace(b'"risk"', b'"../b"')


def test_history_trains_silently_and_a_later_edit_changes_nothing(feed, unbroken, tailcast):
    write_config(".", pipeline(extra='history = "history.csv"'))
    Path("history.csv").write_text(HEADER + "".join(reversed(LINES[:240])))
    feed()
    Path("history.csv").write_text(HEADER + "".join(LINES[:100]))
    feed(LINES[200:])
    assert OUT.read_bytes().splitlines() == unbroken.splitlines()[-2 * 160 :]
    assert not Path("out.rejected.jsonl").exists()

    Path("history.csv").write_text(HEADER + "".join(LINES[:240]))
    tailcast("backtest", "tailcast.toml", "--out", "results")
    assert backtest_numbers("results") == record_numbers(read_jsonl(OUT))
    assert json.loads(Path("results/scores.json").read_text())["observations"]["covered"] == 40


def test_a_snapshot_of_a_later_release_is_refused_untouched(feed, monkeypatch):
    feed(LINES[:100])
    (path,) = snapshots()
    stored = codec.decode(path.read_bytes())
    with monkeypatch.context() as later:
        later.setattr(codec, "FORMAT_VERSION", codec.FORMAT_VERSION + 1)
        path.write_bytes(content := b"".join(codec.encode(stored)))
    assert "later release" in feed(LINES[100:], expect=1).err
    assert [path.read_bytes() for path in snapshots()] == [content]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read the input"),
        (HEADER + "".join(reversed(LINES)), "newest first"),
        ("date,symbol,clsoe\n", "did you mean 'clsoe'"),
        ("".join(LINES), "add a header"),
    ],
    ids=lambda value: "" if value and "\n" in value else value,
)
def test_wrong_input_is_refused_before_anything_is_published(tailcast, content, message):
    if content:
        PRICES.write_text(content)
    assert message in tailcast("run", write_config("."), "--until-idle", expect=2).err
    assert message in tailcast("backtest", "tailcast.toml", "--out", "results", expect=2).err
    assert not OUT.exists() or not OUT.read_bytes()


def test_a_live_daemon_is_monitored_locks_its_folder_and_stops_cleanly(tailcast, daemon, unbroken):
    write_config(".", top='http = "127.0.0.1:0"\nsnapshot_seconds = 3600')
    running = daemon("run", "tailcast.toml")
    running.wait_for_event("cannot read the input")
    assert (running.get("/healthz")[0], running.get("/readyz")[0]) == (200, 503)
    assert "locked by another" in tailcast("run", "tailcast.toml", expect=1).err

    def metrics():
        families = text_string_to_metric_families(running.get("/metrics")[1])
        return {(s.name, *sorted(s.labels.values())): s.value for family in families for s in family.samples}

    PRICES.write_text(HEADER + "".join([*LINES[:100], LINES[99], "nonsense\n"]))
    running.wait_until(lambda: metrics().get(("tailcast_series_warming_up", "garch", "risk")) == 2, "the first rows")
    with PRICES.open("a") as file:
        file.writelines(LINES[100:])
    running.wait_until(lambda: metrics()["tailcast_series_warming_up", "garch", "risk"] == 0, "the other rows")
    running.wait_until(lambda: metrics()["tailcast_forecasts_total", "ewma", "risk"] == 360, "the forecasts")
    found = metrics()
    assert found["tailcast_observations_total", "accepted", "risk"] == 400
    assert found["tailcast_observations_total", "repeated", "risk"] == 1
    assert found["tailcast_dead_letters_total", "risk", "unreadable"] == 1
    assert found["tailcast_refits_total", "garch", "risk"] == 8
    assert running.get("/readyz")[0] == 200

    assert not snapshots()
    assert running.terminate() == 0
    assert len(snapshots()) == 1
    assert OUT.read_bytes() == unbroken
    assert running.events("stopped")
