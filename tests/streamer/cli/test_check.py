from pathlib import Path

from deploy.broker.local_broker import free_port
from tests.harness.command import pipeline, write_config
from tests.harness.series import HEADER
from tests.harness.unbroken import LINES


def test_files_are_checked_without_writing_anything(tailcast):
    write_config(".")
    assert "cannot read the input" in tailcast("check", "tailcast.toml", expect=2).out
    Path("prices.csv").write_text(HEADER + "".join(LINES) + "1999-01-01,A,abc\n")
    shown = tailcast("check", "tailcast.toml").out
    assert "has 1 dead letters among its first 901 records" in shown
    assert "has not run yet" in shown
    assert sorted(path.name for path in Path().iterdir()) == ["prices.csv", "tailcast.toml"]

    tailcast("run", "tailcast.toml", "--until-idle")
    write_config(".", pipeline().replace("window = 120", "window = 90"))
    assert (
        "state tailcast.toml --rebuild --pipeline risk --model garch"
        in tailcast("check", "tailcast.toml", expect=2).out
    )


def test_missing_outputs_are_created_with_their_settings(tailcast, topics):
    topics.config(".")
    assert "does not exist" in tailcast("check", "tailcast.toml", expect=2).out
    assert topics.output not in topics.admin.list_topics()
    topics.create(topics.input, partitions=3)
    topics.send_lines(LINES[:60])
    shown = tailcast("check", "tailcast.toml").out
    assert [line for line in shown.splitlines() if not line.startswith("ok")] == []
    made = {
        topic["name"]: (len(topic["partitions"]), topics.settings(topic["name"])["cleanup.policy"])
        for topic in topics.admin.describe_topics([topics.output, f"{topics.output}.rejected", topics.state])
    }
    assert made == {
        topics.output: (3, "delete"),
        f"{topics.output}.rejected": (1, "delete"),
        topics.state: (3, "compact"),
    }
    assert topics.committed_offsets() == {}


def test_retention_is_held_against_the_snapshot_interval(tailcast, topics):
    topics.create(topics.input, **{"retention.ms": "600000"})
    topics.config(".", top="snapshot_seconds = 30")
    assert "retention of 10 minutes; a longer outage loses input" in tailcast("check", "tailcast.toml").out
    topics.config(".", top="snapshot_seconds = 600")
    assert "a recovery may need the last 20.17 minutes" in tailcast("check", "tailcast.toml", expect=1).err


def test_a_broker_that_is_not_there_fails_it(tailcast):
    write_config(".", pipeline(source='topic = "a"'), top=f'[kafka]\nbrokers = "127.0.0.1:{free_port()}"')
    assert "FAILED  cannot reach a Kafka broker" in tailcast("check", "tailcast.toml", expect=1).out
