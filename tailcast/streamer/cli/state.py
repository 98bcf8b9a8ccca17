"""`tailcast state`: listing and verifying snapshots."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich.console import Console

from tailcast.models.columns import as_loss, is_loss_level, level_name
from tailcast.streamer.cli.terminal import console, printable, table
from tailcast.streamer.core.errors import TailcastError
from tailcast.streamer.core.times import format_time
from tailcast.streamer.daemon.inventory import Entry, newest
from tailcast.streamer.daemon.snapshots import stored_engine
from tailcast.streamer.engine.engine import Engine

_MOST_SERIES = 50


def show_state(place: object, entries: Sequence[Entry]) -> None:
    screen = console()
    if rows := [[e.name, e.written, e.manifest["position"]["offset"], e.size] for e in entries if not e.fault]:
        screen.print(table(["snapshot", "written (UTC)"], ["input offset", "bytes"], rows))
    elif not entries:
        screen.print(f"{place} holds no snapshots.")
    for entry in newest(entries):
        if snapshot := entry.load():
            engine, partition = stored_engine(snapshot), entry.manifest["partition"]
            screen.print(
                f"\nPipeline {printable(engine.settings.name)}, partition {partition}: {len(engine.names)} series\n"
            )
            _show_series(screen, engine)
    raise_faults(entries)


def show_verdicts(place: object, entries: Sequence[Entry]) -> None:
    if not entries:
        raise TailcastError(f"{place} holds no snapshots to verify")
    for entry in entries:
        print("FAILED" if entry.fault else "ok    ", printable(entry.name))
    raise_faults(entries)


def show_json(entries: Sequence[Entry]) -> None:
    print(json.dumps([_described(entry) for entry in entries], indent=2))
    raise_faults(entries)


def raise_faults(entries: Sequence[Entry]) -> None:
    if faults := [f"{entry.place} cannot be used: {entry.fault}" for entry in entries if entry.fault]:
        raise TailcastError("\n".join(faults))


def _described(entry: Entry) -> dict[str, Any]:
    described = {"snapshot": entry.name, "written": entry.written or None, "bytes": entry.size, "fault": entry.fault}
    if entry.fault:
        return described
    manifest = entry.manifest
    return described | {
        **{key: manifest[key] for key in ("release", "pipeline", "partition")},
        "offset": manifest["position"]["offset"],
        "series": entry.series,
        "models": [model["name"] for model in manifest["settings"]["model"]],
    }


def _show_series(screen: Console, engine: Engine) -> None:
    level, rows = engine.settings.levels[0], []
    for slot, name in enumerate(engine.names[:_MOST_SERIES]):
        for model, forecaster in engine.models.items():
            bank = forecaster.bank
            latest, seen = forecaster.open[0].still_open(np.array([slot])), int(bank.state["seen"][slot])
            value = as_loss(latest.quantiles[0]) if is_loss_level(level) else latest.quantiles[0]
            shown = (
                f"{value[0]:#.4g}"
                if latest.given[0]
                else f"warming up, {seen}/{bank.warmup}"
                if seen < bank.warmup
                else ""
            )
            failed = bank.state["failed_fits"][slot] if "failed_fits" in bank.state else ""
            rows.append([name, model, format_time(int(latest.as_of[0])) if seen else "", seen, failed, shown])
    heading = f"{'VaR' if is_loss_level(level) else 'quantile'} {level_name(level)}"
    screen.print(table(["series", "model", "as of"], ["observed", "failed fits", heading], rows))
    if len(engine.names) > _MOST_SERIES:
        screen.print(f"... and {len(engine.names) - _MOST_SERIES} more series.")
