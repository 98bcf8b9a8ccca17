"""Store a snapshot of each kind and stage that has none yet, with the forecasts that follow it.

Arguments, if any, are a `tailcast` command to use, and the names to store with it.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tailcast.models.registry import KINDS
from tests.harness.command import read_jsonl
from tests.harness.daemon import COMMAND
from tests.harness.kinds import kind_config, kind_input
from tests.released.stages import STAGES

FOLDER = Path(__file__).parent
STORED_LINES, LATER_LINES = 210, 24
NAMES = (*KINDS, *STAGES)


def store(name, command):
    """The kinds share one input file. A stage has its own."""
    shared = {"prices.csv": (kind_input(STORED_LINES), kind_input(STORED_LINES + LATER_LINES))}
    config, files = STAGES[name]() if name in STAGES else (kind_config(name), shared)
    with tempfile.TemporaryDirectory() as scratch:
        work, kept = Path(scratch), FOLDER / name
        (work / "tailcast.toml").write_text(config)
        for is_later in (False, True):
            for file, texts in files.items():
                with (work / file).open("a") as growing:
                    growing.write(texts[1].removeprefix(texts[0]) if is_later else texts[0])
            subprocess.run([command, "run", work / "tailcast.toml", "--until-idle"], check=True)
            if not is_later:
                (work / "out.jsonl").unlink()
                shutil.copytree(work / "state", kept / "state", ignore=shutil.ignore_patterns(".lock"))
        for file in ("tailcast.toml", *(files if name in STAGES else ())):
            shutil.copy(work / file, kept)
        keys = ("series", "as_of", "step", "horizon", "quantiles")
        rows = [json.dumps([record[key] for key in keys]) + "\n" for record in read_jsonl(work / "out.jsonl")]
        (kept / "expected.jsonl").write_text("".join(rows))


if __name__ == "__main__":
    for name in sys.argv[2:] or NAMES:
        if not (FOLDER / name).exists():
            store(name, sys.argv[1] if sys.argv[1:] else COMMAND)
