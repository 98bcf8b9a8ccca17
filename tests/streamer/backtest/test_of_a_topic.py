from pathlib import Path

from tests.harness.command import backtest_numbers, write_config
from tests.harness.series import HEADER, price_lines


def test_a_topic_is_replayed_whole_and_the_live_group_is_left_as_it_was(tailcast, topics):
    lines, group = price_lines(150, "ABCDEF"), f"{topics.group}.risk"

    def send(part):
        Path("part.csv").write_text(HEADER + "".join(part))
        tailcast("send", "part.csv", "--topic", topics.input, "--brokers", topics.address)

    def live():
        state = {path: path.read_bytes() for path in Path("state").rglob("*") if path.is_file()}
        return topics.admin.list_group_offsets(group)[group], state, len(topics.messages(topics.output))

    topics.create(topics.input, partitions=3)
    topics.config(".")
    send(lines[:600])
    tailcast("run", "tailcast.toml", "--until-idle")
    send(lines[600:])
    before = live()
    assert all(before)
    tailcast("backtest", "tailcast.toml", "--out", "replayed")
    assert live() == before

    Path("prices.csv").write_text(HEADER + "".join(lines))
    tailcast("backtest", write_config(".", name="files.toml"), "--out", "expected", "--no-report")
    assert backtest_numbers("replayed") == backtest_numbers("expected")
