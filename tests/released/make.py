"""Store a snapshot of each kind that has none yet, with the forecasts that follow it."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from tailcast.models.registry import KINDS
from tests.harness.command import read_jsonl
from tests.harness.daemon import COMMAND
from tests.harness.kinds import kind_config, kind_input

FOLDER = Path(__file__).parent
STORED_LINES, LATER_LINES = 210, 24


def main():
    for kind in (kind for kind in KINDS if not (FOLDER / kind).exists()):
        with tempfile.TemporaryDirectory() as name:
            work, kept = Path(name), FOLDER / kind
            (work / "tailcast.toml").write_text(kind_config(kind))
            for lines in (STORED_LINES, STORED_LINES + LATER_LINES):
                (work / "prices.csv").write_text(kind_input(lines))
                subprocess.run([COMMAND, "run", work / "tailcast.toml", "--until-idle"], check=True)
                if lines == STORED_LINES:
                    (work / "out.jsonl").unlink()
                    shutil.copytree(work / "state", kept / "state", ignore=shutil.ignore_patterns(".lock"))
            shutil.copy(work / "tailcast.toml", kept)
            keys = ("series", "as_of", "step", "horizon", "quantiles")
            (kept / "expected.jsonl").write_text(
                "".join(json.dumps([r[k] for k in keys]) + "\n" for r in read_jsonl(work / "out.jsonl"))
            )
            if not (FOLDER / "prices.csv").exists():
                shutil.copy(work / "prices.csv", FOLDER)


if __name__ == "__main__":
    main()
