import json
import shutil
import time
from functools import partial
from pathlib import Path
from signal import SIGKILL

import pytest

from tailcast.models.kinds.garch.bank import Garch
from tailcast.streamer.monitoring.monitor import Monitor
from tailcast.streamer.transport.interfaces import BATCH_RECORDS
from tests.harness.command import write_config
from tests.harness.sabotage import arm
from tests.harness.series import HEADER, days, prices
from tests.harness.topics import observation
from tests.harness.unbroken import LINES, published, unbroken_run, written


def test_bad_messages_become_dead_letters_and_aborted_ones_are_never_read(each_driver, topics, run, unbroken):
    topics.config(".", kafka="mirror = false")
    topics.send_lines(LINES[:500])
    bad = [b"\xff", None, b"7", observation("2999-01-01,A,5"), observation("1980-01-01,A,5"), b"\0" * 900_000]
    topics.produce(bad)
    with topics.producer(transactional_id=topics.group) as producer:
        producer.init_transactions()
        for lines, end in (
            (["1990-03-26,A,1"], producer.abort_transaction),
            (LINES[500:], producer.commit_transaction),
            (["1990-06-01,A,1"], producer.abort_transaction),
        ):
            producer.begin_transaction()
            for line in lines:
                producer.send(topics.input, observation(line), b"A")
            producer.flush()
            end()
    assert len(topics.messages(topics.input)) == len(LINES) + len(bad)
    run()
    shutil.rmtree("state")
    assert '"start": 0,' in run().err  # This replay ends on a transaction marker.
    assert published(topics) == unbroken
    letters = topics.records(f"{topics.output}.rejected")
    assert [letter["cause"] for letter in letters] == ["unreadable"] * 3 + ["future", "late", "unreadable"]
    assert letters[3]["position"] == {"topic": topics.input, "partition": 0, "offset": 503}
    assert (letters[3]["original"].encode(), letters[5]["original_size"]) == (bad[3], 900_000)


def test_a_hot_key_that_runs_far_ahead_loses_nothing_and_makes_no_other_late(
    confluent_first, topics, start, run, unbroken, monkeypatch
):
    hot = [f"{day},HOT,{price}\n" for day, price in zip(days(9000), prices(9000, seed=9), strict=True)]
    lines = hot[:7000] + LINES[:450] + hot[7000:] + LINES[450:]
    topics.create(topics.input, partitions=2)
    topics.config(".", top="snapshot_seconds = 0.01")
    topics.send_lines(lines)
    assert start(tamper=partial(arm, "mid-transaction", SIGKILL, 2), batch=500).process.wait(120) == -SIGKILL
    sizes, committed = [], Monitor.committed
    with monkeypatch.context() as watching:
        watching.setattr(Monitor, "committed", lambda *given: (sizes.append(len(given[6])), committed(*given)))
        run()
    assert published(topics) == unbroken | unbroken_run(hot)
    assert not topics.messages(f"{topics.output}.rejected")
    assert max(sizes) <= 2 * BATCH_RECORDS < sum(sizes) / 3  # However long the backlog, a batch is bounded.


@pytest.mark.slow
def test_clocks_that_step_backwards_change_nothing(each_driver, topics, run, unbroken, monkeypatch):
    topics.config(".", top="snapshot_seconds = 0.01")
    real = time.time
    for hours, start in enumerate(range(0, len(LINES), 300)):
        topics.produce(map(observation, LINES[start : start + 300]), timestamp_ms=int(1000 * (real() - 3600 * hours)))
        with monkeypatch.context() as clock:
            clock.setattr(time, "time", lambda hours=hours: real() - 3600 * hours)
            assert f'"start": {start},' in run().err
    assert published(topics) == unbroken


def test_a_model_that_raises_for_one_series_stops_no_other(tailcast, unbroken, monkeypatch):
    fit = Garch._fit

    def fit_or_raise(bank, slot, sample):
        if slot == 2 and len(sample) == 100:  # The second of the three fits of series C.
            bank.state["parameters"][slot] = 1e9
            raise ZeroDivisionError("made to fail")
        return fit(bank, slot, sample)

    monkeypatch.setattr(Garch, "_fit", fit_or_raise)
    write_config(".")
    Path("prices.csv").write_text(HEADER + "".join(LINES[:700]))
    (line,) = (line for line in tailcast("run", "tailcast.toml", "--until-idle").err.split("\n") if "failed" in line)
    assert json.loads(line).items() >= {"model": "garch", "series": "C", "level": "error"}.items()
    for path in Path("state").glob("*/*.snapshot"):
        path.unlink()
    Path("prices.csv").write_text(HEADER + "".join(LINES))
    tailcast("run", "tailcast.toml", "--until-idle")
    found = written()
    assert found == unbroken_run(LINES)
    assert [json.loads(record)["step"] for record in found.pop(("C", "garch"))] == [*range(60, 101), *range(140, 150)]
    assert found == {key: records for key, records in unbroken.items() if key != ("C", "garch")}
