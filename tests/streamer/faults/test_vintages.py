"""Releases through a real broker, across a kill."""

import shutil

from tests.harness.command import read_csv, write_config
from tests.harness.vintages import conditions, keyed, macro_pipeline, releases


def test_releases_and_news_give_the_output_of_their_files(topics, daemon, tailcast):
    table, weekly, side = releases(), conditions(), f"side-{topics.group}"
    keys = {"keys": ', vintage = "vintage"', "extra": 'grace = "1s"'}
    table.to_csv("gdp.csv", index=False)
    weekly.to_csv("x.csv")
    files = write_config(".", macro_pipeline(side='file = "x.csv"\nupdate = true', **keys), name="files.toml")
    tailcast("backtest", files, "--out", "files", "--no-report")

    def send(after, until):
        table[(table["vintage"] > after) & (table["vintage"] <= until)].to_csv("part.csv", index=False)
        tailcast("send", "part.csv", "--topic", topics.input, "--brokers", topics.address)
        weekly[after:until].to_csv("part.csv")
        tailcast("send", "part.csv", "--topic", side, "--brokers", topics.address)

    ends = f'topic = "{topics.input}"', f'topic = "{topics.output}"'
    top = f'[kafka]\nbrokers = "{topics.address}"\ngroup = "{topics.group}"\nsession_seconds = 6\n'
    config = write_config(".", macro_pipeline(*ends, side=f'topic = "{side}"\nupdate = true', **keys), top=top)
    send("1990-01-01", "2007-01-01")
    running = daemon("run", config)
    running.wait_for_event("running")
    running.wait_until(lambda: topics.records(topics.output), "forecasts")
    running.kill()
    shutil.rmtree("state")
    send("2007-01-01", "2011-01-01")
    tailcast("run", config, "--until-idle")
    tailcast("backtest", config, "--out", "topics", "--no-report")
    assert keyed(topics.records(topics.output)) == keyed(read_csv("topics/forecasts.csv"))
    assert keyed(topics.records(topics.output)) == keyed(read_csv("files/forecasts.csv"))
