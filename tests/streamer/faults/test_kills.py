from functools import partial
from pathlib import Path
from signal import SIGKILL

import pytest

from tests.harness.command import write_config
from tests.harness.sabotage import FILE_STAGES, KAFKA_STAGES, arm
from tests.harness.series import HEADER
from tests.harness.unbroken import LINES, published, snapshots, written


def kill_at(start, stage):
    """Something is always left to replay, and the stage is passed a few times before it kills."""
    if stage == "mid-recovery":
        assert start(tamper=partial(arm, "after-commit", SIGKILL, 5)).process.wait(120) == -SIGKILL
    passes = {"mid-snapshot": 1, "mid-mirror": 0}.get(stage, 3)
    assert start(tamper=partial(arm, stage, SIGKILL, passes)).process.wait(120) == -SIGKILL


def interval(stage):
    return f"snapshot_seconds = {3600 if stage == 'mid-recovery' else 0.01}"


@pytest.mark.parametrize(
    ("stage", "driver"),
    [
        pytest.param(stage, driver, marks=[pytest.mark.slow] * ((i + j) % 2))
        for i, stage in enumerate(KAFKA_STAGES)
        for j, driver in enumerate(("confluent-kafka", "kafka-python"))
    ],
)
def test_a_kill_with_kafka(topics, start, run, unbroken, stage, driver):
    topics.driver = driver
    topics.create(topics.input, partitions=2)
    # A restart that waited for the dead process's session to end would not finish in time.
    topics.config(".", top=interval(stage), kafka="session_seconds = 900")
    topics.send_lines(LINES)
    kill_at(start, stage)
    run()
    assert published(topics) == unbroken


@pytest.mark.parametrize("stage", FILE_STAGES)
def test_a_kill_with_files(start, run, unbroken, stage):
    write_config(".", top=interval(stage))
    Path("prices.csv").write_text(HEADER + "".join(LINES[:400]))
    run()
    with Path("prices.csv").open("a") as file:
        file.writelines(LINES[400:])
    kill_at(start, stage)
    seen = Path("out.jsonl").read_bytes()
    run()
    assert written() == unbroken
    assert Path("out.jsonl").read_bytes().startswith(seen)


@pytest.mark.slow
def test_a_mirror_cut_off_by_a_kill_leaves_the_one_before(each_driver, topics, machine, start, run, unbroken):
    topics.send_lines(LINES[:400])
    run(first := machine("first", kafka="session_seconds = 1"))
    topics.send_lines(LINES[400:])
    assert start(first, tamper=partial(arm, "mid-mirror", SIGKILL)).process.wait(120) == -SIGKILL
    assert '"start": 400,' in run(second := machine("second")).err
    assert published(topics) == unbroken
    assert snapshots(second)
    assert '"start": 900,' in run(machine("third")).err
