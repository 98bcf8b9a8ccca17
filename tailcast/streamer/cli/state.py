"""`tailcast state`."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from rich.console import Console

from tailcast.models.columns import as_loss, is_loss_level, level_name
from tailcast.state_store.codec import DamagedError, NewerFormatError, Snapshot
from tailcast.state_store.folder import load
from tailcast.streamer.cli.terminal import console, printable, table
from tailcast.streamer.daemon.checkpoints import stored_engine
from tailcast.streamer.engine.engine import Engine
from tailcast.streamer.errors import TailcastError, UsageError
from tailcast.streamer.inputs.times import format_time

_MOST_SERIES = 50


def show_state(folder: Path) -> None:
    if not folder.is_dir():
        raise UsageError(f"{folder} is not a folder; give the one that the config names as `state`")
    paths = sorted([*folder.glob("*.snapshot"), *folder.glob("*/*.snapshot")])
    screen, rows, unreadable = console(), [], []
    newest: dict[tuple[str, int], Snapshot] = {}
    for path in paths:
        try:
            status, snapshot = path.stat(), load(path)
        except FileNotFoundError:  # A running daemon has replaced it.
            continue
        except (DamagedError, NewerFormatError) as error:
            unreadable.append(f"{path} cannot be used: {error}")
            continue
        manifest = snapshot.manifest
        newest[manifest["pipeline"], manifest["partition"]] = snapshot
        written = f"{datetime.fromtimestamp(status.st_mtime, UTC):%Y-%m-%d %H:%M:%S}"
        rows.append([path.relative_to(folder), written, manifest["position"]["offset"], status.st_size])

    if rows:
        screen.print(table(["snapshot", "written (UTC)"], ["input offset", "bytes"], rows))
    elif not unreadable:
        screen.print(f"{folder} holds no snapshots.")
    for (pipeline, partition), snapshot in newest.items():
        engine = stored_engine(snapshot)
        screen.print(f"\nPipeline {printable(pipeline)}, partition {partition}: {len(engine.names)} series\n")
        _show_series(screen, engine)
    if unreadable:
        raise TailcastError("\n".join(unreadable))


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
                else f"warming up, {seen}/{bank.options.warmup}"
                if seen < bank.options.warmup
                else ""
            )
            failed = bank.state["failed_fits"][slot] if "failed_fits" in bank.state else ""
            rows.append([name, model, format_time(int(latest.as_of[0])) if seen else "", seen, failed, shown])
    heading = f"{'VaR' if is_loss_level(level) else 'quantile'} {level_name(level)}"
    screen.print(table(["series", "model", "as of"], ["observed", "failed fits", heading], rows))
    if len(engine.names) > _MOST_SERIES:
        screen.print(f"... and {len(engine.names) - _MOST_SERIES} more series.")
