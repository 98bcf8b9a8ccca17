"""Environments of their own for the peers that need other versions of our dependencies, and for the last release."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "b47beb2"
_FOLDER = ROOT / ".bench"


def environment(name: str, *requirements: object) -> Path:
    """Its folder of programs. It is made on first use."""
    folder = _FOLDER / name
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--upgrade-deps", folder], check=True, stdout=subprocess.DEVNULL)
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", *map(str, requirements)], check=True)
        (folder / "ready").touch()
    return folder / "bin"


def quix_python() -> Path:
    return environment("quix", "quixstreams>=3.20", "river>=0.22") / "python"


def release() -> Path:
    """The programs of the release that speed is measured against, which comes from this repository's history."""
    with tempfile.TemporaryDirectory() as source:
        archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        return environment("release", f"{source}[demo,fast]")
