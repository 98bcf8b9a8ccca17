"""Every benchmark, or those named, each in a process of its own; then one table. Their details go to standard error."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from _timing import ROWS

if __name__ == "__main__":
    scripts = {path.stem: path for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))}
    if unknown := set(sys.argv[1:]) - set(scripts):
        sys.exit(f"no benchmark is named {min(unknown)}; choose from {', '.join(scripts)}")
    failed = []
    with tempfile.NamedTemporaryFile("r") as rows:
        for name in sys.argv[1:] or scripts:
            print(f"== {name}", file=sys.stderr, flush=True)
            command = [sys.executable, scripts[name]]
            if subprocess.run(command, stdout=sys.stderr, env=os.environ | {ROWS: rows.name}).returncode:
                failed.append(name)
        print("| work | peer | result | aim |\n| --- | --- | --- | --- |")
        for line in rows:
            print("|", " | ".join(json.loads(line)), "|")
    sys.exit(f"these failed: {', '.join(failed)}" if failed else 0)
