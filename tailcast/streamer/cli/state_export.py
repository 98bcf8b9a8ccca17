"""`tailcast state --export`: snapshots in forms that other tools read."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tailcast.state_store.folder import pipeline_folder
from tailcast.streamer.cli.state import raise_faults
from tailcast.streamer.cli.terminal import printable
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.daemon.inventory import Entry, newest
from tailcast.streamer.outputs.results import staged


def export_state(place: object, entries: Sequence[Entry], out: Path) -> None:
    if not (chosen := newest(entries)):
        raise_faults(entries)
        raise TailcastError(f"{place} holds no snapshots to export")
    with staged(out) as folder:
        for entry in chosen:
            if (snapshot := entry.load()) is None:
                raise TailcastError(f"the running daemon replaced {entry.place} meanwhile; try again")
            manifest, arrays = snapshot.manifest, dict(snapshot.arrays)
            stem = f"{pipeline_folder(out, manifest['pipeline'], create=False).name}-{manifest['partition']}"
            described = {**manifest, "series": json.loads(arrays.pop("names").tobytes())}
            (folder / f"{stem}.json").write_text(json.dumps(described, indent=2) + "\n")
            np.savez(folder / f"{stem}.npz", **arrays)  # type: ignore[arg-type]
            print(printable(f"{entry.name}: {out / stem}.json and {out / stem}.npz"))
    raise_faults(entries)
