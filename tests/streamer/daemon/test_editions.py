"""A default that gets better leaves a running pipeline alone, until it is rebuilt."""

import shutil
from pathlib import Path

from tests.harness.command import read_jsonl
from tests.harness.series import price_lines
from tests.released.make import FOLDER

NEW_MEMBER = "pooled-volatility"


def members():
    return set(read_jsonl("out.jsonl")[-1]["details"]["weights"]["0.01"])


def test_the_first_releases_default_goes_on_until_it_is_rebuilt(tailcast):
    shutil.copytree(FOLDER / "default-1", ".", dirs_exist_ok=True)
    tailcast("run", "tailcast.toml", "--until-idle")
    before = members()
    assert NEW_MEMBER not in before
    assert "--rebuild" in tailcast("check", "tailcast.toml").out

    tailcast("state", "tailcast.toml", "--rebuild")
    lines = Path("prices.csv").read_text().count("\n") - 1
    with Path("prices.csv").open("a") as file:
        file.writelines(price_lines(600, "A")[lines : lines + 4])
    tailcast("run", "tailcast.toml", "--until-idle")
    assert members() == before | {NEW_MEMBER}
    assert read_jsonl("out.jsonl")[-1]["model"] == "ensemble"
    assert "--rebuild" not in tailcast("check", "tailcast.toml").out
