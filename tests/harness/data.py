"""Real data, which is kept outside the project."""

import os
from pathlib import Path

FOLDER = Path(os.environ.get("TAILCAST_DATA", Path(__file__).resolve().parents[3] / "shared" / "data")).resolve()


def data_file(name):
    if not (FOLDER / name).exists():
        raise FileNotFoundError(f"needs the real data file {name}; set TAILCAST_DATA (see docs/development.md)")
    return FOLDER / name
