from functools import partial
from pathlib import Path

import pytest

from tests.harness import bad_disk
from tests.harness.command import write_config
from tests.harness.sabotage import slow
from tests.harness.series import HEADER
from tests.harness.unbroken import LINES, files_in, published, snapshots, written


@pytest.fixture
def flag(tmp_path):
    return tmp_path / "disk"


def on_bad_disk(start, flag, under, *flags):
    return start(".", *flags, tamper=partial(bad_disk.obey, flag, Path(under).resolve()))


@pytest.mark.parametrize("fault", ["full", *slow("read-only")])
def test_kafka_goes_on_without_its_disk(confluent_first, topics, start, run, unbroken, flag, fault):
    topics.config(".", top="snapshot_seconds = 0.05")
    topics.send_lines(LINES[:400])
    run()
    before = files_in("state")
    flag.write_text(fault)
    topics.send_lines(LINES[400:700])
    running = on_bad_disk(start, flag, "state", "--until-idle")
    assert running.process.wait(120) == 0
    assert running.events("no snapshot was written")
    assert files_in("state") == before
    topics.send_lines(LINES[700:])
    assert '"start": 700,' in run().err  # The mirror has what the disk did not take.
    assert published(topics) == unbroken


@pytest.mark.parametrize("fault", bad_disk.FAULTS)
@pytest.mark.parametrize("under", ["state", "out.jsonl"])
def test_files_wait_for_their_disk_and_then_go_on(start, run, unbroken, flag, fault, under):
    write_config(".", top="snapshot_seconds = 0.05")
    Path("prices.csv").write_text(HEADER + "".join(LINES[:400]))
    run()
    running = on_bad_disk(start, flag, under)
    running.wait_for_event("running")
    flag.write_text(fault)
    with Path("prices.csv").open("a") as file:
        file.writelines(LINES[400:])
    assert "Free some space, or make it writable" in running.wait_for_event("cannot write")["event"]
    seen = Path("out.jsonl").read_bytes()
    flag.unlink()
    total = sum(map(len, unbroken.values()))
    running.wait_until(lambda: Path("out.jsonl").read_bytes().count(b"\n") >= total, "the rest")
    assert running.terminate() == 0
    assert written() == unbroken
    assert Path("out.jsonl").read_bytes().startswith(seen)


@pytest.mark.slow
def test_a_run_that_must_end_with_a_snapshot_fails_if_it_is_nowhere(topics, start, run, unbroken, flag):
    topics.config(".", kafka="mirror = false")
    topics.send_lines(LINES)
    flag.write_text("full")
    running = on_bad_disk(start, flag, "state", "--until-idle")
    assert running.process.wait(120) == 1
    assert "No space left on device. Free some space" in running.stderr
    assert not snapshots()
    run()
    assert published(topics) == unbroken
