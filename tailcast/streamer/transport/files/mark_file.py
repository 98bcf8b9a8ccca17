"""The marks of a pipeline whose output is a file. They are lines of JSON beside its journal."""

import os
from collections.abc import Iterator
from pathlib import Path

from tailcast.state_store.durable import sync_folder


def mark_file(folder: Path, partition: int) -> Path:
    return folder / f"{partition}.marks"


def append_mark(path: Path, line: bytes) -> None:
    """It comes before the journal's commit, which says how many marks count."""
    is_new = not path.exists()
    with path.open("a+b") as file:
        file.seek(max(file.tell() - 1, 0))
        is_cut_short = file.read(1) not in (b"", b"\n")
        file.write(b"\n" * is_cut_short + line + b"\n")
        file.flush()
        os.fsync(file.fileno())
    if is_new:
        sync_folder(path.parent)


def newest_marks(path: Path) -> Iterator[bytes]:
    """The newest first."""
    if path.exists():
        yield from reversed(path.read_bytes().splitlines())
