import json
import re
import shlex
from functools import partial
from pathlib import Path
from signal import SIGKILL

import pytest
from kafka import TopicPartition

from tests.harness.command import QUICK_MODELS, pipeline, write_config
from tests.harness.sabotage import arm
from tests.harness.series import HEADER
from tests.harness.unbroken import LINES, files_in, published, snapshots, unbroken_run, written

SLOW_EWMA = '[[pipeline.model]]\nkind = "ewma"\nname = "slow"\ndecay = 0.97\nwarmup = 20\n'
CHANGED = QUICK_MODELS.replace("window = 120", "window = 90")
CUT, LATER = 600, 50  # The change comes after 100 rows of each series, and 50 follow.


@pytest.fixture
def feed(run):
    Path("prices.csv").write_text(HEADER)

    def append_and_run(lines=(), *pipelines, expect=0, **keys):
        write_config(".", *pipelines or [pipeline(**keys)])
        with Path("prices.csv").open("a") as file:
            file.writelines(lines)
        return run(expect=expect).err

    return append_and_run


def only(model, output, rows=slice(None)):
    return {key: records[rows] for key, records in output.items() if key[1] == model}


def cure(message):
    return shlex.split(re.search(r"`tailcast (.*?)`", message)[1])


def test_an_added_model_learns_silently_and_the_others_keep_their_state(feed, unbroken):
    feed(LINES[:CUT])
    assert "restored a snapshot" in feed(LINES[CUT:], models=QUICK_MODELS + SLOW_EWMA)
    assert written() == unbroken | only("slow", unbroken_run(LINES, models=SLOW_EWMA), slice(-LATER, None))


def test_an_added_pipeline_starts_from_the_beginning_and_a_removed_model_is_dropped(feed, unbroken):
    feed(LINES[:CUT], models=QUICK_MODELS + SLOW_EWMA)
    err = feed(LINES[CUT:], pipeline(), pipeline("other", sink='file = "other.jsonl"'))
    assert "dropping the state" in err
    assert written() == unbroken | only("slow", unbroken_run(LINES[:CUT], models=SLOW_EWMA))
    assert written("other.jsonl") == unbroken_run(LINES, name="other")


@pytest.mark.parametrize("then_lost", [False, True])
@pytest.mark.parametrize("order", ["--rebuild", "--reset"])
def test_a_changed_model_is_refused_and_its_cure_touches_no_other(tailcast, feed, unbroken, order, then_lost):
    feed(LINES[:CUT])
    before = files_in("state"), written()
    message = feed(LINES[CUT:700], models=CHANGED, expect=2)
    assert "model.garch.window was 120 and is now 90" in message
    assert cure(message) == ["state", "tailcast.toml", "--rebuild", "--pipeline", "risk", "--model", "garch"]
    assert written() == before[1]
    assert {path: before[0][path] for path in snapshots()} == {path: path.read_bytes() for path in snapshots()}
    tailcast(*(order if word == "--rebuild" else word for word in cure(message)))
    assert written() == before[1]
    feed(models=CHANGED)
    for path in snapshots() if then_lost else ():
        path.unlink()
    feed(LINES[700:], models=CHANGED)
    # After a reset the model is still warming up when the input ends.
    later = only(
        "garch", unbroken_run(LINES, models=CHANGED), slice(-LATER, None) if order == "--rebuild" else slice(0)
    )
    assert written() == unbroken | {key: before[1][key] + records for key, records in later.items()}


def test_a_change_of_the_whole_pipeline_is_rebuilt_without_publishing_twice(tailcast, feed):
    feed(LINES[:CUT])
    before, levels = written(), "levels = [0.05, 0.1]"
    message = feed(LINES[CUT:], extra=levels, expect=2)
    assert "--model" not in message
    tailcast(*cure(message))
    feed(extra=levels)
    assert written() == {key: before[key] + rows[-LATER:] for key, rows in unbroken_run(LINES, extra=levels).items()}


def test_limits_may_change_freely(feed, unbroken):
    feed(LINES[:CUT])
    feed(LINES[CUT:], extra='max_series = 7\nmax_gap = "90d"')
    assert written() == unbroken


def test_a_kill_between_a_change_and_its_snapshot_is_made_good(start, feed, unbroken):
    feed(LINES[:CUT])
    write_config(".", pipeline(models=QUICK_MODELS + SLOW_EWMA))
    assert start(tamper=partial(arm, "mid-snapshot", SIGKILL)).process.wait(120) == -SIGKILL
    feed(LINES[CUT:], models=QUICK_MODELS + SLOW_EWMA)
    assert written() == unbroken | only("slow", unbroken_run(LINES, models=SLOW_EWMA), slice(-LATER, None))


@pytest.mark.slow
def test_a_rebuild_reaches_a_machine_whose_disk_has_the_old_model(tailcast, topics, machine, run, unbroken):
    topics.create(topics.input, partitions=2)
    topics.send_lines(LINES[:CUT])
    run(machine("first"))
    before, models = published(topics), CHANGED + SLOW_EWMA
    second = machine("second", models=models)
    tailcast("state", second / "tailcast.toml", "--rebuild", "--model", "garch")
    topics.delete(topics.state)
    topics.send_lines(LINES[CUT:])
    run(machine("first", models=models))
    later = {key: rows[-LATER:] for key, rows in unbroken_run(LINES, models=models).items()}
    assert published(topics) == {key: before.get(key, []) + rows for key, rows in later.items()}


def test_a_rebuild_is_refused_while_another_machine_serves(tailcast, topics, machine, start):
    topics.create(topics.input)
    start(machine("first")).wait_for_event("running")
    err = tailcast("state", machine("second") / "tailcast.toml", "--rebuild", expect=1).err
    assert "is being served from 127.0.0.1; stop every process first" in err


@pytest.mark.xdist_group("ssp-kf")
@pytest.mark.parametrize("then_lost", [False, True])
def test_a_model_with_a_new_field_joins_a_pipeline_that_waits_for_a_side_input(run, then_lost):
    rows = [f"{line.strip()},{number % 11}\n" for number, line in enumerate(LINES)]
    side = [f"{line[:10]},{day % 7}\n" for day, line in enumerate(LINES[::6])]
    old = '[[pipeline.model]]\nkind = "ssp-kf"\npredictors = ["x"]\nwarmup = 12\n'
    new = '[[pipeline.model]]\nkind = "ssp-kf"\nname = "new"\npredictors = ["x", "change"]\nwarmup = 12\n'
    extra = """history = "history.csv"
        features = { change = { field = "volume", transform = "difference" } }
        side = [{ file = "side.csv", fields = ["x"] }]"""

    def run_in(folder, models, days, side_days):
        Path(folder).mkdir(exist_ok=True)
        write_config(folder, pipeline(extra=extra, models=models))
        history = (f"{row.strip()},{number // 6 % 7}\n" for number, row in enumerate(rows[:120]))
        Path(folder, "history.csv").write_text("date,symbol,close,volume,x\n" + "".join(history))
        Path(folder, "prices.csv").write_text("date,symbol,close,volume\n" + "".join(rows[90 : 6 * days]))
        Path(folder, "side.csv").write_text("date,x\n" + "".join(side[:side_days]))
        run(folder)
        return written(Path(folder, "out.jsonl"))

    run_in("changed", old, days=100, side_days=80)
    run_in("changed", old + new, days=110, side_days=90)
    for path in snapshots("changed") if then_lost else ():
        path.unlink()
    always = run_in("always", old + new, days=150, side_days=150)
    assert len(always["A", "new"]) == 130
    assert run_in("changed", old + new, days=150, side_days=150) == always | only("new", always, slice(-70, None))


@pytest.mark.slow
def test_an_added_model_learns_from_what_retention_has_left(topics, run, unbroken):
    topics.config(".")
    topics.send_lines(LINES[:CUT])
    run()
    topics.admin.delete_records({TopicPartition(topics.input, 0): 300})
    topics.config(".", models=QUICK_MODELS + SLOW_EWMA)
    topics.send_lines(LINES[CUT:])
    assert "retention has removed the start of the input" in run().err
    found, shorter = published(topics), unbroken_run(LINES[300:], models=SLOW_EWMA)
    for key, records in shorter.items():
        assert [json.loads(r)["quantiles"] for r in found.pop(key)] == [
            json.loads(r)["quantiles"] for r in records[-LATER:]
        ]
    assert found == unbroken
