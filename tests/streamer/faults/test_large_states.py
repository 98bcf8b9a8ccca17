"""A large state is written without a copy, and read through a map of its file."""

import shutil

from tests.harness.command import backtest_numbers, record_numbers
from tests.harness.series import price_lines


def test_it_recovers_from_the_disk_and_from_the_mirror(topics, tailcast, monkeypatch):
    for module in ("tailcast.state_store.folder", "tailcast.streamer.daemon.snapshots"):
        monkeypatch.setattr(f"{module}.LARGE_BYTES", 1)
    config, lines = topics.config("."), price_lines(120)
    for start in (0, 80, 160):
        topics.send_lines(lines[start : start + 80])
        assert f'"start": {start},' in tailcast("run", config, "--until-idle").err
        if start == 80:
            shutil.rmtree("state")
    tailcast("backtest", config, "--out", "out", "--no-report")
    assert record_numbers(topics.records(topics.output)) == backtest_numbers("out")
